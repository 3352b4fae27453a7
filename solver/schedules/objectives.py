"""What a search may minimise, as the checker computes it from a schedule's own times.

A new objective is one function and one line of `OBJECTIVES` here, and the same in `solver.kernels.objectives`.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from instances.errors import InputError, quote, unknown
from instances.model import Instance
from solver.parameters.ranges import as_argument
from solver.schedules.schedule import Assignment


class Timed(NamedTuple):
    """What the objectives need to know of a valid schedule."""

    instance: Instance
    job_ends: list[float]
    machine_loads: list[float]
    worker_loads: list[float]
    clumsiness: list[float]  # by worker: the sum of 1 / efficiency over their operations


def _lateness(timed: Timed) -> Iterator[tuple[float, float]]:
    """Each job's weight, and how long after its due date it ends."""
    data = timed.instance.data
    for job, (end, due) in enumerate(zip(timed.job_ends, data.due, strict=True)):
        yield data.weights[job] if data.weights else 1.0, end - due


def _priced(rates: Sequence[float], amounts: Sequence[float]) -> float:
    return sum(rate * amount for rate, amount in zip(rates, amounts, strict=False))  # a missing list costs nothing


def _cost(timed: Timed) -> float:
    data = timed.instance.data
    return _priced(data.machine_rates, timed.machine_loads) + _priced(data.wages, timed.worker_loads)


def _worker_balance(timed: Timed) -> float:
    mean = sum(timed.worker_loads) / len(timed.worker_loads)
    return sum((load - mean) ** 2 for load in timed.worker_loads)


class Definition(NamedTuple):
    value: Callable[[Timed], float]
    needs: tuple[str, ...] = ()  # the instance must have one of these


OBJECTIVES = {
    "makespan": Definition(lambda timed: max(timed.job_ends)),
    "tardiness": Definition(lambda timed: sum(w * max(0.0, late) for w, late in _lateness(timed)), ("due",)),
    "earliness_tardiness": Definition(lambda timed: sum(w * abs(late) for w, late in _lateness(timed)), ("due",)),
    "cost": Definition(_cost, ("machine_rates", "wages")),
    "defects": Definition(lambda timed: _priced(timed.instance.data.defect_rates, timed.clumsiness), ("defect_rates",)),
    "max_load": Definition(lambda timed: max(timed.machine_loads)),
    "total_load": Definition(lambda timed: sum(timed.machine_loads)),
    "worker_balance": Definition(_worker_balance, ("workers",)),
}


def has_data(instance: Instance, name: str) -> bool:
    needs = OBJECTIVES[name].needs
    return not needs or any(getattr(instance if need == "workers" else instance.data, need) for need in needs)


def objective_values(instance: Instance, rows: Sequence[Assignment], efficiencies: Sequence[float]) -> dict[str, float]:
    """Every objective that the instance has data for. Each job's rows are in their order."""
    counts = instance.jobs, instance.machines, instance.workers, instance.workers
    ends, machines, workers, clumsiness = ([0.0] * count for count in counts)
    for (job, _, machine, worker, start, end), efficiency in zip(rows, efficiencies, strict=True):
        ends[job] = end
        machines[machine] += end - start
        if worker is not None:
            workers[worker] += end - start
            clumsiness[worker] += 1 / efficiency
    timed = Timed(instance, ends, machines, workers, clumsiness)
    return {name: objective.value(timed) for name, objective in OBJECTIVES.items() if has_data(instance, name)}


@dataclass(frozen=True)
class Objective:
    """A weighted sum of objectives, in the order of `OBJECTIVES`."""

    weights: tuple[tuple[str, float], ...] = (("makespan", 1.0),)

    @classmethod
    def of(cls, given: Any) -> "Objective":
        """From a name, or from a table of weights."""
        if isinstance(given, Objective):
            return given
        table = {given: 1} if isinstance(given, str) else given
        if not isinstance(table, Mapping):
            raise InputError(f"expected an objective's name or a table of weights, found {quote(given)}")
        for name, weight in table.items():
            if name not in OBJECTIVES:
                raise InputError(unknown("objective", str(name), OBJECTIVES))
            if isinstance(weight, bool) or not isinstance(weight, int | float) or not 0 <= weight <= 1e12:
                raise InputError(f"the weight of {name} must be a number from 0 to 1e12, not {quote(weight)}")
        if not any(table.values()):
            raise InputError("an objective needs a weight above 0")
        return cls(tuple((name, float(table[name])) for name in OBJECTIVES if table.get(name)))

    @classmethod
    def stored_in(cls, description: Mapping[str, Any]) -> "Objective":
        """Of a study's definition, or of a solver in it."""
        return cls.of(description.get("objective", "makespan"))

    def value(self, values: Mapping[str, float]) -> float:
        return math.fsum(weight * values[name] for name, weight in self.weights)

    def of_run(self, makespan: float | None, objectives: str | None) -> float | None:
        """From a run's stored makespan and its other values, as JSON. None if it failed, or lacks those."""
        if makespan is None or self == MAKESPAN:
            return makespan
        return self.value(json.loads(objectives) | {"makespan": makespan}) if objectives else None

    def check(self, instance: Instance) -> None:
        for name, _ in self.weights:
            if not has_data(instance, name):
                needs = " or ".join(map(repr, OBJECTIVES[name].needs))
                raise InputError(f"the objective {name} needs {needs}, which the instance {instance.name} lacks")

    def as_argument(self) -> str:
        """As `shoptune solve --objective` takes it."""
        (name, weight), *others = self.weights
        return name if weight == 1 and not others else ",".join(f"{n}={as_argument(w)}" for n, w in self.weights)

    def __str__(self) -> str:
        return " + ".join(name if weight == 1 else f"{weight:.12g} {name}" for name, weight in self.weights)


MAKESPAN = Objective()
