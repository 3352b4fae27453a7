"""From what a solver answered to the value of its run."""

import math
from dataclasses import dataclass, replace
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from instances.errors import ShoptuneError
from instances.opaque import OpaqueInstance
from solver.custom.opaque.improvements import Improvements
from solver.interface import Solver
from solver.runs import stable_hash
from solver.schedules.schedule import Point, Schedule

_SHOWN_FAULTS = 3
_ROUNDING = 1e-5  # relative; C's %g prints six digits


class OutputFile(NamedTuple):
    """A command's output."""

    path: Path


class Check(Protocol):
    """A user's checker, as it runs on a node."""

    def warm_up(self) -> None:
        """Imports what it needs."""

    def judge(self, instance: OpaqueInstance, output: Any) -> float | list[str]:
        """The value of `output`, or its faults. Raises if the checker itself fails."""


@dataclass(frozen=True)
class Checker:
    """A `check`, and what it adds to the fields of a `Solver` that have these names."""

    check: Check
    version: str
    files: dict[str, tuple[bytes, bool]]
    outside: tuple[str, ...]
    uncovered: tuple[str, ...]


@dataclass(frozen=True)
class Answer:
    """What a solver left. `claimed` is the value that it gave, which it need not where a checker works it out."""

    output: Any  # an `OutputFile`, or what a function returned
    claimed: float | None
    seconds: float
    improvements: Improvements
    measurements: dict[str, float]
    evaluations: int = 0

    def as_schedule(self, instance: OpaqueInstance, check: Check | None) -> Schedule:
        """With the value as its makespan. Raises if `check` finds a fault."""
        value = self._checked_value(instance, check) if check else self.claimed
        assert value is not None
        evaluations = max(self.evaluations, self.improvements.evaluations)
        history = self.improvements.ending_in(Point(evaluations, self.seconds, value))
        return Schedule((), value, evaluations, self.seconds, history=history, measurements=self.measurements)

    def _checked_value(self, instance: OpaqueInstance, check: Check) -> float:
        instance.check_here()  # the solver may have written through its link
        verdict = check.judge(instance, self.output)
        if isinstance(verdict, list):
            unshown = len(verdict) - _SHOWN_FAULTS
            more = f" (and {unshown} more)" if unshown > 0 else ""
            raise ShoptuneError(f"the checker rejects the solution: {'; '.join(verdict[:_SHOWN_FAULTS])}{more}")
        if self.claimed is not None and not _agree(self.claimed, verdict):
            raise ShoptuneError(f"the solver claims {self.claimed:.15g}, but the checker finds {verdict:.15g}")
        return verdict


def _agree(claimed: float, found: float) -> bool:
    if claimed.is_integer() and found.is_integer():
        return claimed == found
    return math.isclose(claimed, found, rel_tol=_ROUNDING, abs_tol=1e-9)


def as_number(value: Any) -> float | None:
    """Of Python's or NumPy's number; None of anything else, and of a bool."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if not isinstance(value, Number) or isinstance(value, bool | complex | np.complexfloating):
        return None
    try:
        return float(value)  # type: ignore[arg-type]
    except OverflowError:
        return math.inf


def checked_by(solver: Solver, checker: Checker | None) -> Solver:
    """Marks `solver` as one for opaque instances, whose runs are checked if there is a `checker`."""
    solver = replace(solver, is_opaque=True, gives_schedule=checker is not None, check_problem=None)
    if checker is None:
        return solver
    return replace(
        solver,
        version=stable_hash(solver.version, {"checker": checker.version})[:16],
        files={**solver.files, **checker.files},
        outside=tuple(dict.fromkeys(solver.outside + checker.outside)),
        uncovered=tuple(dict.fromkeys(solver.uncovered + checker.uncovered)),
    )
