"""Run requests and results: all that studies, workers and the ledger say to each other."""

import hashlib
import json
import math
import resource
import time
import traceback
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from instances.bounds.makespan import best_lower_bound
from instances.errors import InputError, ShoptuneError
from instances.opaque import OpaqueInstance
from instances.problem import Problem
from solver.budget import Budget
from solver.interface import Solver, Task
from solver.keys import instance_identity
from solver.parameters.ranges import Params
from solver.rejection import RejectedError
from solver.schedules.checker import check_schedule
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.schedule import Assignment, Point, Schedule

_HISTORY_POINTS = 40
_ERROR_CHARACTERS = 7500
_CANONICAL = json.JSONEncoder(sort_keys=True, check_circular=False).encode


def stable_hash(*parts: Any) -> str:
    return hashlib.sha256(_CANONICAL(parts).encode()).hexdigest()[:32]


def storable(message: str) -> str:
    """An error as any database or terminal takes it: lone surrogates and NULs spelled out, and a huge middle cut."""
    text = message.encode(errors="backslashreplace").decode().replace("\0", "\\x00")
    if len(text) <= _ERROR_CHARACTERS:
        return text
    kept = _ERROR_CHARACTERS // 2 - 10
    return f"{text[:kept]} [...] {text[-kept:]}"


def run_seed(study_seed: int, instance: Problem, repeat: int) -> int:
    """The same for every solver. Below 2**31, so that any language can take it; distinct for each repeat."""
    return (_first_seed(study_seed, instance.fingerprint) + repeat) % 2**31


@lru_cache(maxsize=4096)
def _first_seed(study_seed: int, fingerprint: str) -> int:
    return int(stable_hash(study_seed, fingerprint), 16)


def rpd(value: float, reference: float) -> float:
    """Relative percentage deviation, by the size of the reference. Against 0, one unit counts as 100%.

    It has no branch, so that it also takes two whole columns.
    """
    return 100 * (value - reference) / (abs(reference) + (reference == 0))


@dataclass(frozen=True)
class RunRequest:
    instance: Problem
    solver: Solver
    params: Params
    budget: Budget
    seed: int
    objective: Objective = MAKESPAN

    @cached_property
    def key(self) -> str:
        solver = self.solver.name, self.solver.version
        aim = () if self.objective == MAKESPAN else (self.objective.weights,)
        instance = instance_identity(self.instance, self.solver, self.objective)
        return stable_hash(instance, solver, self.params, self.budget.as_dict(), self.seed, *aim)


class Outcome(NamedTuple):
    """What a study learns of a run. `makespan` is None if it failed."""

    makespan: float | None
    seconds: float
    objectives: str | None = None  # the others, as JSON; it is read only by a study that has another objective
    checked: bool = True


@dataclass(frozen=True)
class RunResult:
    makespan: float | None = None
    error: str | None = None
    evaluations: int = 0
    generations: int = 0
    seconds: float = 0.0  # of search
    busy_seconds: float = 0.0  # of the worker, with setting up and checking
    cpu_seconds: float = 0.0  # of the same span
    started: float = field(default_factory=time.time)
    host: dict[str, Any] = field(default_factory=dict)  # filled in by the worker
    history: tuple[Point, ...] = ()
    pace: tuple[int, ...] = ()
    schedule: bytes = b""  # see `pack`
    lower_bound: float | None = None  # on the makespan
    objectives: str | None = None  # as in `Outcome`
    checked: bool = True  # False if the solver gave only a number
    measurements: str | None = None  # the solver's own numbers by name, as JSON

    def __post_init__(self) -> None:
        if self.error is not None:
            object.__setattr__(self, "error", storable(self.error))

    @property
    def outcome(self) -> Outcome:
        return Outcome(self.makespan, self.seconds, self.objectives, self.checked)


class InvalidScheduleError(ShoptuneError):
    pass


def solve_checked(solver: Solver, task: Task[Any]) -> Schedule:
    """A schedule that has passed the checker. Its times are exact, whatever the solver claimed.

    From a solver that gives only a number, it has no operations.
    """
    if solver.built_in and len(task.params) < len(solver.parameters):  # a study has made some inactive
        task = replace(task, params={name: p.default for name, p in solver.parameters.items()} | task.params)
    task.objective.check(task.instance)
    if isinstance(task.instance, OpaqueInstance):
        return _opaque_value(solver, task)
    if solver.is_opaque:
        raise InputError(f"{solver.name} was set up for opaque instances, so it runs only in a study that has those")
    if not solver.gives_schedule:
        return _plausible(solver, task)
    faults, schedule = check_schedule(task.instance, solver.solve(task))
    if faults:
        more = f" (and {len(faults) - 3} more)" if len(faults) > 3 else ""
        raise InvalidScheduleError(f"{solver.name} returned an invalid schedule: {'; '.join(faults[:3])}{more}")
    return schedule


def _opaque_value(solver: Solver, task: Task[OpaqueInstance]) -> Schedule:
    """Its history is turned so that less is better, as every history is."""
    task.instance.check_here()
    answer = solver.solve(task)
    if not math.isfinite(answer.makespan):
        raise ShoptuneError(f"{solver.name} gave {answer.makespan}, which is not a finite number")
    history = tuple(point._replace(makespan=task.objective.sign * point.makespan) for point in answer.history)
    return replace(answer, history=history)


def _plausible(solver: Solver, task: Task) -> Schedule:
    schedule, bound = solver.solve(task), best_lower_bound(task.instance)
    if schedule.makespan < bound * (1 - 1e-9):
        raise InvalidScheduleError(
            f"{solver.name} claims a makespan of {schedule.makespan:.10g}, below the proved lower bound of {bound:.10g}"
        )
    return schedule


def perform(request: RunRequest) -> RunResult:
    """Solves and checks. Whatever the solver does wrong becomes a failed result."""
    started, clock, cpu = time.time(), time.perf_counter(), _cpu_time()
    try:
        task = Task(request.instance, request.params, request.budget, request.seed, objective=request.objective)
        schedule = solve_checked(request.solver, task)
        others = {name: value for name, value in schedule.objectives.items() if name != "makespan"}
        result = RunResult(
            makespan=schedule.makespan,
            evaluations=schedule.evaluations,
            generations=schedule.generations,
            seconds=schedule.seconds,
            history=thin(schedule.history, _HISTORY_POINTS),
            pace=schedule.pace,
            schedule=pack(schedule.operations),
            lower_bound=schedule.lower_bound if request.objective == MAKESPAN else None,
            objectives=json.dumps(others, separators=(",", ":")) if others else None,
            measurements=json.dumps(schedule.measurements) if schedule.measurements else None,
        )
    except RejectedError as error:
        result = RunResult(error=str(error), seconds=error.seconds)
    except ShoptuneError as error:
        result = RunResult(error=str(error))
    except Exception as error:
        result = RunResult(error="".join([*traceback.format_exception_only(error), traceback.format_exc(limit=-5)]))
    busy, cpu = time.perf_counter() - clock, _cpu_time() - cpu
    return replace(result, started=started, busy_seconds=busy, cpu_seconds=cpu, checked=request.solver.gives_schedule)


def thin(history: Sequence[Point], count: int) -> tuple[Point, ...]:
    """At most `count` points with the first and last, half evenly spaced in evaluations and half in their logarithm.

    Where no evaluations were counted, microseconds take their place.
    """
    if len(history) <= count:
        return tuple(history)
    efforts = [point.evaluations for point in history]
    if not any(efforts):
        efforts = [round(point.seconds * 1e6) for point in history]
    spent = np.maximum.accumulate(np.maximum(1, efforts))
    marks = np.r_[np.linspace(spent[0], spent[-1], count // 2), np.geomspace(spent[0], spent[-1], count // 2)]
    kept = {0, len(history) - 1, *(np.searchsorted(spent, marks, side="right") - 1).clip(0).tolist()}
    return tuple(history[index] for index in sorted(kept))


def pack(operations: Sequence[Assignment]) -> bytes:
    """A stored format: zlib over the six columns as little-endian doubles, NaN for no worker."""
    return zlib.compress(np.array(operations, dtype="<f8").T.tobytes(), 1)


def unpack(packed: bytes) -> tuple[Assignment, ...]:
    rows = np.frombuffer(zlib.decompress(packed), dtype="<f8").reshape(6, -1).T.tolist()
    return tuple(Assignment(int(j), int(o), int(m), int(w) if w >= 0 else None, s, e) for j, o, m, w, s, e in rows)


def _cpu_time() -> float:
    """Of this process and of the commands that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime
