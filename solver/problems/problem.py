"""What every problem can do: read and store its instances, check a solver's answer, and show a solution."""

import json
import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

from instances.errors import InputError, unknown
from instances.files.access import write_text
from instances.files.suffixes import safe_stem
from instances.interface import AnyInstance, Attachment
from solver.custom.answers import Answer
from solver.custom.checkers import Checker
from solver.custom.dialect import Dialect
from solver.interface import Solver, Task
from solver.results import Effort, Ending, Result, RunError
from solver.schedules.front import Front
from solver.schedules.objectives import Objective
from solver.schedules.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Solved = TypeVar("Solved", bound=AnyInstance)


@dataclass(frozen=True)
class InstanceSource:
    """An entry of a study's `instances`. docs/studies.md explains the keys."""

    path: str | None
    format: str | None
    columns: Mapping[str, str]
    text: str | None
    arguments: Sequence[str]
    number: int | str | None


class Reference(NamedTuple):
    """The cost that RPD is measured against on one instance. Without a value, it is the best of the study's runs."""

    value: float | None = None
    source: str = "study"
    lower_bound: float | None = None  # on the problem's main value


class Evaluation(NamedTuple):
    """What a valid answer is worth, and its solution in a form of the problem's choice."""

    values: Mapping[str, float]  # the main value first
    solution: bytes = b""

    @property
    def packed_solution(self) -> bytes:
        """As a `Result` holds it."""
        return zlib.compress(self.solution, 1) if self.solution else b""


@dataclass(frozen=True)
class Plot:
    """A figure, before it is drawn."""

    name: str  # of its file
    caption: str
    draw: Callable[[], "Figure"]


class Problem(ABC, Generic[Solved]):
    """A class of instances, and all that depends on it. A further problem needs only what has no default here."""

    name: ClassVar[str]  # the `format` of its instances in a study file
    instance_type: ClassVar[type]
    stored_format: ClassVar[str]  # the key "format" of a stored instance
    value_names: ClassVar[tuple[str, ...]]  # of a result's values; the first is its main value
    solution_name: ClassVar[str] = ""  # what users call a solution, if the problem can save and draw one
    has_known_scale: ClassVar[bool] = False  # whether its values are never negative, and of a size that reads well
    has_bounds: ClassVar[bool] = False  # whether `reference` gives lower bounds
    needs_budget: ClassVar[bool] = False
    # The keys of a study file that it has no use for, each with the reason.
    refused_keys: ClassVar[Mapping[str, str]] = {
        "checker": "this is for opaque instances",
        "instance_format": "this is for shops",
        "use_best_found": "this is for shops",
    }

    # Instances

    @abstractmethod
    def load(self, source: InstanceSource, folder: Path) -> Sequence[tuple[Solved, Path | None]]:
        """The instances of a `source` whose path starts at `folder`, each with the user's file that it is from.

        It must also read what `stored_text` has written, since that is what a copy of the study holds.
        """

    @abstractmethod
    def stored_text(self, instance: Solved) -> str:
        """All of `instance` but its attachment, as a JSON object whose "format" is `stored_format`."""

    @abstractmethod
    def from_stored(self, document: dict[str, Any], folder: Path) -> Solved:
        """From the JSON of `stored_text`, with the key "name". Attachments lie in `folder`, named for their content."""

    def source_keys(self, instance: Solved) -> dict[str, Any]:
        """The entry under `instances` in a copy of its study. Its path differs for different instances of one name."""
        path = f"{safe_stem(instance.name)}-{instance.edition[:12]}.json"
        return {"path": path, "name": instance.name, "format": self.name}

    def attachment(self, instance: Solved) -> Attachment | None:
        """The file that must go wherever `instance` goes."""
        return None

    def with_attachment_at(self, instance: Solved, path: Path) -> Solved:
        """`instance` on a machine that has its attachment at `path`."""
        return instance

    def further_identity(self, instance: Solved, solver: Solver) -> dict[str, object]:
        """What the digest of `instance` leaves out, though `solver` can see it."""
        return {}

    def size(self, instance: Solved) -> int:
        """Only its order counts: a larger instance takes longer."""
        return 0

    def factors(self, instance: Solved) -> dict[str, float]:
        """Numbers that describe it, by which results can be broken down."""
        return {}

    def core(self, instance: Solved) -> Hashable:
        """What variants of one instance have in common; None if that cannot be seen."""
        return None

    # What is better

    def objective(self, given: Any, maximise: bool) -> Objective:
        """From a study's keys `objective`, which may be None, and `maximise`."""
        name = self.value_names[0] if given is None else given
        if name not in self.value_names:
            raise InputError(unknown("objective", str(name), self.value_names))
        return Objective(((name, -1.0 if maximise else 1.0),))

    def front(self, given: Any) -> Objective:
        """From a study's key `front`."""
        raise InputError(f"{self.name} instances have no fronts")

    def check_objective(self, instance: Solved, objective: Objective) -> None:
        """Raises `InputError` if `instance` lacks what `objective` needs."""

    def reference(self, instance: Solved, objective: Objective, use_best_found: bool) -> Reference:
        """What is known of `instance` before any run."""
        return Reference()

    # Solvers

    @property
    def program_keys(self) -> dict[str, Any]:
        """What a stored solver's table says to be made again for this problem."""
        return {"problem": self.name}

    def dialect(self, instance_format: str = "json", checker: Checker | None = None) -> Dialect:
        """How a user's solver gets an instance and answers. The arguments are the study's keys of those names."""
        return Dialect(self.name, self.stored_text)

    def variant(self, instance: Solved, objective: Objective) -> Hashable:
        """Equal for all runs for which `prepared` does the same."""
        return None

    def prepared(self, solver: Solver, instance: Solved, objective: Objective) -> Solver:
        """`solver`, with a `prepare` that leaves nothing to compile in a run on `instance`."""
        return solver

    @abstractmethod
    def evaluate(self, instance: Solved, output: Any) -> Evaluation:
        """Checks what a function returned, or the text that a command wrote. A fault is a `RunError` with `INVALID`."""

    def claimed(self, value: Any) -> Evaluation:
        """Of an answer that is only its main `value`."""
        return Evaluation({self.value_names[0]: value})

    def result(self, solver: Solver, task: Task[Any], answer: Answer) -> Result:
        """From the `answer` of `solver` to `task`."""
        evaluation = self.evaluate(task.instance, answer.output) if solver.is_checked else self.claimed(answer.value)
        for value in evaluation.values.values():
            if not math.isfinite(value):
                raise RunError(f"{solver.name} gave {value}, which is not a finite number", Ending.INVALID)
        cost = task.objective.value(evaluation.values)
        return Result(
            values=evaluation.values,
            solution=evaluation.packed_solution,
            effort=Effort(answer.evaluations, seconds=answer.seconds),
            history=answer.history_to(cost),
            measurements=answer.measurements,
        )

    # Solutions

    def solution_text(self, result: Result, **details: Any) -> str:
        """The JSON file of a solution, with further `details`. Only a problem with a `solution_name` is asked."""
        solution = {self.solution_name: result.unpacked_solution().decode()}
        return json.dumps(details | dict(result.values) | solution) + "\n"

    def save_solution(
        self, instance: Solved, result: Result, path: Path, chart: Path, details: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Writes a replayed solution, and its `chart` if it has one. Returns what to tell the user of these files."""
        if not result.solution:
            return {}
        write_text(path, self.solution_text(result, **details))
        return {self.solution_name: str(path)}

    def plots(self, instance: Solved, result: Result, run: str) -> list[Plot]:
        """The figures of a solution. `run` names its run, for the captions."""
        return []

    def as_schedule(self, instance: Solved, result: Result) -> Schedule:
        """For `Replay`, which gives its users a `Schedule` whatever the problem."""
        return bare_schedule(result)

    def as_front(self, instance: Solved, result: Result) -> Front:
        """Of a `result` that is a front. Unless the problem has schedules, those have only the points' values."""
        return bare_front(result)

    def is_same(self, instance: Solved, again: Schedule, recorded: Schedule) -> bool:
        """Whether a replay has reached the recorded values. Both are from `as_schedule`."""
        values = [(again.makespan, recorded.makespan)]
        values += [(again.objectives[name], value) for name, value in recorded.objectives.items()]
        return all(math.isclose(one, other, rel_tol=1e-12) for one, other in values)


def bare_schedule(result: Result) -> Schedule:
    """All of `result` but its solution, with its main value as the makespan."""
    main, *others = result.values.values()
    return Schedule(
        (),
        main,
        evaluations=result.effort.evaluations,
        seconds=result.effort.seconds,
        generations=result.effort.generations,
        history=result.history,
        pace=result.pace,
        lower_bound=result.lower_bound,
        objectives=dict(result.values) if others else {},
        measurements=dict(result.measurements),
    )


def bare_front(result: Result) -> Front:
    """All of a `result` that is a front, but its solutions."""
    values = [dict(zip(result.front, point, strict=True)) for point in zip(*result.front.values(), strict=True)]
    schedules = tuple(Schedule((), next(iter(own.values())), objectives=own) for own in values)
    effort = result.effort
    made = effort.evaluations, effort.seconds, effort.generations, result.pace, dict(result.measurements)
    return Front(schedules, tuple(result.front), *made)
