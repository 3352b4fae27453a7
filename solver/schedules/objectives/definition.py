"""How an objective is declared, and what each of its three forms is given.

The forms share no code, so the checker's is an independent test of the other two.
None of them imports Numba or OR-Tools.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from instances.model import Instance, Option
from solver.compiler.records import Struct

Expression = Any  # a linear expression of CP-SAT's variables, or a number


class Totals(NamedTuple):
    """What the checker's form is given: a valid schedule, summed up by job, machine and worker."""

    instance: Instance
    job_ends: list[float]
    machine_loads: list[float]
    worker_loads: list[float]
    inefficiencies: list[float]  # by worker: the sum of 1 / efficiency over their operations


class Scoring(Struct):
    """What the kernels' form is given: a decoded solution, in arrays that `solver.kernels.scoring` makes."""

    weights: Any  # one record: each objective's weight under its name, and the instance's number of `workers`
    jobs: np.ndarray  # records of `last_operation`, `due` and `weight`
    machines: np.ndarray  # records of `rate` and `load`, for those that some operation can use
    workers: np.ndarray  # likewise, of `wage`, `defect_rate`, `load` and `inefficiency`
    starts: np.ndarray  # by operation
    ends: np.ndarray  # by operation
    steps: np.ndarray  # by position in the sequence: records of `operation`, `job`, `machine`, `worker`, `setup`


class Variables(Protocol):
    """What CP-SAT's form is given. Times are whole ticks here, and the form's result is in the instance's units."""

    instance: Instance
    scale: float  # ticks to one unit of time
    makespan: Expression
    job_ends: list[Expression]
    choices: list[tuple[Option, Expression]]  # every option of every operation, with 1 if it is taken and else 0

    def machine_loads(self) -> list[Expression]: ...

    def worker_loads(self) -> list[Expression]: ...

    def largest(self, values: Sequence[Expression]) -> Expression:
        """Their maximum, which must lie between 0 and the horizon."""

    def square(self, value: Expression) -> Expression:
        """Of a result of `largest`. The objective's definition must say that it `squares_times`."""


class Detail(IntEnum):
    """How much of a `Scoring` is filled in. Each level includes those before it, and makes an evaluation slower."""

    TIMES = 0  # `starts` and `ends`
    LOADS = 1  # `steps`, and each `load`
    EFFICIENCIES = 2  # each `inefficiency`


@dataclass(frozen=True, kw_only=True)
class Definition:
    """One objective.

    Attributes:
        name: What users call it, and its column in the table of runs.
        needs: Fields of `ObjectiveData`, or "workers". An instance must have one of them.
        checker: Its value in plain Python. This is the value that is stored and reported.
        kernel: Its value for the heuristics. Numba compiles it, so it must allocate nothing and call none of our
            functions. It is called only when the objective has a weight.
        kernel_reads: What `kernel` needs filled in.
        cpsat: Its exact value in the constraint model. With None, `cpsat` refuses the objective.
        squares_times: Whether `cpsat` multiplies times, which leaves them half as many digits.
    """

    name: str
    needs: tuple[str, ...] = ()
    checker: Callable[[Totals], float]
    kernel: Callable[[Scoring], float]
    kernel_reads: Detail
    cpsat: Callable[[Variables], Expression] | None
    squares_times: bool = False
