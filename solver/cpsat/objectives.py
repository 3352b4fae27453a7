"""The objectives besides the makespan as terms of the model. They are exact, or refused."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from instances.errors import InputError
from instances.model import Instance
from solver.schedules.objectives import Objective

_MOST_TICKS = 1e12
_MOST_SQUARED = 2**52  # beyond, a float no longer holds a sum of squares exactly


def horizon(instance: Instance) -> float:
    """Some optimal schedule has ended by then."""
    longest = np.maximum.reduceat(instance.option_time, instance.option_start[:-1])
    return float(longest.sum()) + max(instance.data.due, default=0.0)


def exact_scale(instance: Instance, objective: Objective) -> float:
    """Ticks to one unit of time, so that all times and due dates are whole."""
    refusal = f"cpsat cannot minimise {objective} exactly on {instance.name}, {{}}; use memetic"
    if instance.learns:
        raise InputError(refusal.replace("{}", "which has learning"))
    most = _MOST_SQUARED**0.5 / max(1, instance.workers) if "worker_balance" in dict(objective.weights) else _MOST_TICKS
    for digits in range(7):
        scaled = np.r_[instance.option_time, instance.data.due] * 10**digits
        if horizon(instance) * 10**digits <= most and np.allclose(scaled, scaled.round(), rtol=5e-16, atol=0):
            return 10.0**digits
    raise InputError(refusal.replace("{}", "whose times have too many digits"))


class Terms:
    """Each objective is the method of its name, in units of time."""

    def __init__(self, model: Any, instance: Instance, operations: Sequence[Any], scale: float, most: int) -> None:
        self._model, self._instance, self._scale, self._most = model, instance, scale, most
        self._ends = [operations[end - 1].end for end in instance.job_start[1:].tolist()]
        self._chosen = [pair for operation in operations for pair in operation.chosen.items()]

    def weighted(self, objective: Objective, makespan: Any) -> Any:
        terms = (
            (w, makespan * (1 / self._scale) if n == "makespan" else getattr(self, n)()) for n, w in objective.weights
        )
        return sum(weight * term for weight, term in terms)

    def tardiness(self) -> Any:
        return self._lateness(lambda late: [late, 0])

    def earliness_tardiness(self) -> Any:
        return self._lateness(lambda late: [late, -late])

    def cost(self) -> Any:
        data = self._instance.data
        priced = [*zip(data.machine_rates, self._loads("machine"), strict=False)]
        priced += zip(data.wages, self._loads("worker"), strict=False)
        return sum(rate / self._scale * load for rate, load in priced)

    def defects(self) -> Any:
        return sum(self._instance.data.defect_rates[option.worker] * chosen for option, chosen in self._chosen)

    def max_load(self) -> Any:
        return self._largest(self._loads("machine")) * (1 / self._scale)

    def total_load(self) -> Any:
        return sum(self._loads("machine")) * (1 / self._scale)

    def worker_balance(self) -> Any:
        """The sum over all pairs of their squared difference, which is the number of workers times it."""
        loads, squares = self._loads("worker"), []
        for first, one in enumerate(loads):
            for other in loads[:first]:
                gap, square = self._largest([one - other, other - one]), self._model.new_int_var(0, self._most**2, "")
                self._model.add_multiplication_equality(square, [gap, gap])
                squares.append(square)
        return sum(squares) * (1 / (len(loads) * self._scale**2))

    def _lateness(self, sides: Any) -> Any:
        data = self._instance.data
        weights = data.weights or [1.0] * len(data.due)
        late = [end - round(due * self._scale) for end, due in zip(self._ends, data.due, strict=True)]
        return sum(weight / self._scale * self._largest(sides(by)) for weight, by in zip(weights, late, strict=True))

    def _largest(self, values: Sequence[Any]) -> Any:
        largest = self._model.new_int_var(0, self._most, "")
        self._model.add_max_equality(largest, values)
        return largest

    def _loads(self, resource: str) -> list[Any]:
        work = defaultdict(list)
        for option, chosen in self._chosen:
            work[getattr(option, resource)].append(round(option.time * self._scale) * chosen)
        return [sum(work[index]) for index in range(getattr(self._instance, resource + "s"))]
