"""A Python function as the solver of opaque instances."""

import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from instances.errors import InputError, ShoptuneError, quote
from instances.opaque import OpaqueInstance
from solver.custom.opaque.answer import Answer, Check, Checker, as_number, checked_by
from solver.custom.opaque.improvements import Improvements
from solver.custom.opaque.links import linked
from solver.interface import Solver, Task, UserFunction
from solver.schedules.measurements import checked_measurements, measurements_in
from solver.schedules.schedule import Schedule

_MOST_EVALUATIONS = 10**18  # the ledger holds 64 bits


def opaque_function(solver: Solver, function: UserFunction, checker: Checker | None) -> Solver:
    """The `solver` that was made of `function`, for opaque instances. It needs no compiled code of ours."""
    runs = _Runs(function, checker.check if checker else None)
    return checked_by(replace(solver, solve=runs.solve, prepare=runs.prepare), checker)


@dataclass(frozen=True)
class _Runs:
    function: UserFunction
    check: Check | None

    def prepare(self) -> None:
        self.function.warm_up()
        if self.check:
            self.check.warm_up()

    def solve(self, task: Task[OpaqueInstance]) -> Schedule:
        with linked(task.instance) as instance, self.function.opened() as function:
            answer = _call(function, replace(task, instance=instance))
        if answer.claimed is None and self.check is None:
            raise ShoptuneError(
                f"the solver must return a number, not {quote(answer.output)}; to return a solution, name a `checker`"
            )
        return answer.as_schedule(task.instance, self.check)


def _call(function: Callable[..., Any], task: Task[OpaqueInstance]) -> Answer:
    improvements = Improvements(task.objective.sign)

    def report(value: float, evaluations: int = 0) -> None:
        number = as_number(value)
        if number is None:
            raise ShoptuneError(f"report takes a number, not {quote(value)}")
        improvements.add(number, time.perf_counter() - started, _count(evaluations))

    keywords = {"report": report} if _takes_report(function) else {}
    started = time.perf_counter()
    returned = function(task.instance, dict(task.params), task.budget, task.seed, **keywords)
    seconds = time.perf_counter() - started
    output, measurements = _apart_from_measurements(returned)
    if isinstance(output, dict):
        evaluations = _count(output.get("evaluations"))
        return Answer(output, as_number(output.get("value")), seconds, improvements, measurements, evaluations)
    return Answer(output, as_number(output), seconds, improvements, measurements)


def _takes_report(function: Callable[..., Any]) -> bool:
    parameter = inspect.signature(function).parameters.get("report")
    return bool(parameter and parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD))


def _count(evaluations: Any) -> int:
    number = 0.0 if evaluations is None else as_number(evaluations)
    if number is None or not number.is_integer() or not 0 <= number <= _MOST_EVALUATIONS:
        raise ShoptuneError(f"evaluations must be a whole number from 0, not {quote(evaluations)}")
    return int(number)


def _apart_from_measurements(returned: Any) -> tuple[Any, dict[str, float]]:
    """They may be the second of a pair, or be in a dict. Its other numbers count only if they stand beside a value."""
    try:
        if type(returned) is tuple and len(returned) == 2 and isinstance(returned[1], Mapping):
            output, inside = _apart_from_measurements(returned[0])
            return output, inside | checked_measurements(returned[1])
        if isinstance(returned, dict) and "value" in returned:
            return returned, measurements_in(returned)
        if isinstance(returned, dict):
            return returned, checked_measurements(returned.get("measurements", {}))
    except InputError as error:
        raise ShoptuneError(f"the solver returned invalid {error}") from None
    return returned, {}
