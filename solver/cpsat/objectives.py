"""The objectives besides the makespan as terms of the model. They are exact, or refused."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from instances.errors import InputError
from instances.model import Instance
from solver.schedules.objectives import Objective
from solver.schedules.objectives.definition import Expression

MOST_TICKS = 1e12  # so that no sum in the model overflows
MOST_DECIMALS = 6
_MOST_SQUARED = 2**52  # beyond, a float no longer holds a sum of squares exactly


def check_objective(instance: Instance, objective: Objective) -> None:
    """Raises InputError unless the model can hold the objective exactly."""
    for definition in objective.definitions:
        if definition.cpsat is None:
            raise InputError(f"cpsat has no model of the objective {definition.name}; use memetic")
    exact_scale(instance, objective)


def horizon(instance: Instance) -> float:
    """Some optimal schedule has ended by then, and none of its jobs is later than by that much."""
    longest = np.maximum.reduceat(instance.option_time, instance.option_start[:-1])
    work = float(longest.sum())
    if setups := instance.setups:
        longest_before = np.maximum(setups.times.max(axis=(0, 1)), setups.initial.max(axis=0))
        work += float(longest_before[setups.family_of].sum())
    return work + max([0.0, *instance.data.due, *instance.release]) - min([0.0, *instance.data.due])


def listed_times(instance: Instance) -> np.ndarray:
    """Of options, releases and setups."""
    times = np.r_[instance.option_time, instance.release]
    if setups := instance.setups:
        times = np.r_[times, np.unique(setups.times), np.unique(setups.initial)]
    return times


def exact_scale(instance: Instance, objective: Objective) -> float:
    """Ticks to one unit of time, so that all times and due dates are whole."""
    if instance.learns:
        raise _inexact(instance, objective, "which has learning")
    most = MOST_TICKS
    if any(definition.squares_times for definition in objective.definitions):
        most = _MOST_SQUARED**0.5 / max(1, instance.workers)
    times = np.r_[listed_times(instance), instance.data.due]
    for digits in range(MOST_DECIMALS + 1):
        if horizon(instance) * 10**digits <= most and are_whole(times * 10**digits):
            return 10.0**digits
    raise _inexact(instance, objective, "whose times have too many digits")


def are_whole(values: np.ndarray) -> bool:
    """But for the rounding of floats."""
    return np.allclose(values, values.round(), rtol=5e-16, atol=0)


def _inexact(instance: Instance, objective: Objective, reason: str) -> InputError:
    return InputError(f"cpsat cannot minimise {objective} exactly on {instance.name}, {reason}; use memetic")


class ModelVariables:
    """The `Variables` from which the objectives build their terms. `most` is the horizon in ticks."""

    def __init__(
        self, model: Any, instance: Instance, operations: Sequence[Any], makespan: Expression, scale: float, most: int
    ) -> None:
        self._model = model
        self._most = most
        self.instance = instance
        self.scale = scale
        self.makespan = makespan
        self.job_ends = [operations[end - 1].end for end in instance.job_start[1:].tolist()]
        self.choices = [choice for operation in operations for choice in operation.chosen.items()]

    def weighted(self, objective: Objective) -> Expression:
        """Of an objective that `check_objective` has accepted."""
        total: Expression = 0
        for definition, (_, weight) in zip(objective.definitions, objective.weights, strict=True):
            assert definition.cpsat
            total = total + weight * definition.cpsat(self)
        return total

    def machine_loads(self) -> list[Expression]:
        return self._loads("machine", self.instance.machines)

    def worker_loads(self) -> list[Expression]:
        return self._loads("worker", self.instance.workers)

    def largest(self, values: Sequence[Expression]) -> Expression:
        largest = self._model.new_int_var(0, self._most, "")
        self._model.add_max_equality(largest, values)
        return largest

    def square(self, value: Expression) -> Expression:
        square = self._model.new_int_var(0, self._most**2, "")
        self._model.add_multiplication_equality(square, [value, value])
        return square

    def _loads(self, resource: str, count: int) -> list[Expression]:
        work = defaultdict(list)
        for option, taken in self.choices:
            work[getattr(option, resource)].append(round(option.time * self.scale) * taken)
        return [sum(work[index]) for index in range(count)]
