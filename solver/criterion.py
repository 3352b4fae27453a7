"""From results to scores. The search, the standings, the ledger, MLflow, the report and the verdict all go by this.

- A run's *cost* is the study's objective of its values. Less is always better, so a maximised value is negated.
- A run that did not end `OK` has no cost. It ranks below every result, and is in no mean.
- *RPD* is a cost's distance from its instance's reference, in per cent.
- A *mean RPD* gives each instance the same weight, however many of its runs succeeded.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solver.problems.problem import Problem
from solver.problems.shop import SHOP
from solver.results import Outcome
from solver.schedules.objectives import MAKESPAN, Objective

# A solver may give the largest float for "infeasible". An RPD beyond this could not be squared, nor summed.
LARGEST_RPD = 1e100
INFEASIBLE = 1e100  # no cost from here on is frozen as a reference: all true results would have one RPD against it
_SHRINK = 2.0**-10  # a power of two changes no digit, and keeps a hundred times any difference finite
_UNIT_BITS = 1074  # the smallest float is 2 to the minus this
_NOISE = 1e-10  # points of RPD that summing in another order can make


@dataclass(frozen=True)
class Criterion:
    """What is better in a study: less of its `objective`, which weighs values of its `problem`."""

    problem: Problem[Any] = SHOP
    objective: Objective = MAKESPAN

    def cost(self, values: Mapping[str, float]) -> float | None:
        """Of a run with these `values`. None if it failed; or if it is of ledger format 1, which kept only one."""
        try:
            return self.objective.value(values)
        except KeyError:
            return None

    def shown(self, costs: Any) -> Any:
        """A cost or a column of `costs`, with the sign that the solver gave it."""
        return self.objective.sign * costs + 0.0  # the sum turns -0.0 into 0.0

    def cost_of_shown(self, value: float) -> float:
        """The reverse of `shown`, for a number that the user gives."""
        return self.objective.sign * value

    @property
    def is_default(self) -> bool:
        """Whether it is a shop's makespan, which goes without saying."""
        return self == Criterion()

    @property
    def is_main_value(self) -> bool:
        """Whether the problem's main value alone gives the cost. Published and printed numbers are that value."""
        (name, weight), *others = self.objective.weights
        return not others and name == self.problem.value_names[0] and abs(weight) == 1

    @property
    def better(self) -> str:
        """Which way: "higher" or "lower"."""
        return "higher" if self.objective.sign < 0 else "lower"

    @property
    def formula(self) -> str:
        """Of RPD, for readers."""
        loss = f"reference - {self.objective}" if self.objective.sign < 0 else f"{self.objective} - reference"
        if self.problem.has_known_scale:
            return f"RPD = 100 ({loss}) / reference"
        return f"RPD = 100 ({loss}) / |reference|, where a reference of 0 divides as 1"

    def number_format(self, if_known: str, otherwise: str = ".7g") -> str:
        """For a column of values: fixed decimals suit only a known scale."""
        return if_known if self.problem.has_known_scale else otherwise

    def __str__(self) -> str:
        if self.problem.has_known_scale:
            return str(self.objective)
        return f"{self.objective} ({self.better} is better)"


def rpd(cost: float, reference: float) -> float:
    """Relative percentage deviation, by the size of the reference. Against 0, one unit counts as 100%."""
    scale = _SHRINK if abs(reference) > 1 else 1.0
    deviation = 100 * (cost * scale - reference * scale) / (abs(reference * scale) or 1)
    return deviation if not abs(deviation) > LARGEST_RPD else LARGEST_RPD * (1 if deviation > 0 else -1)


def rpds(costs: Any, references: Any) -> Any:
    """As `rpd`, to the bit, for whole arrays or columns. Where a cost or a reference is NaN, so is the result."""
    scale = np.where(np.abs(references) > 1, _SHRINK, 1.0)
    with np.errstate(over="ignore"):
        deviations = 100 * (costs * scale - references * scale) / (np.abs(references * scale) + (references == 0))
    return np.clip(deviations, -LARGEST_RPD, LARGEST_RPD)


def exact_units(cost: float) -> int:
    """`cost` as a multiple of the smallest float. A sum of these depends on no order, and cannot overflow."""
    numerator, denominator = cost.as_integer_ratio()
    return numerator << (_UNIT_BITS + 1 - denominator.bit_length())


def mean_of_units(total: int, count: int) -> float:
    """Of `count` costs, whose `exact_units` have this `total`."""
    return total / (count << _UNIT_BITS)


def mean_cost(costs: Sequence[float]) -> float:
    """Of the runs on one instance. It is NaN if any of them is."""
    if any(map(math.isnan, costs)):
        return math.nan
    return mean_of_units(sum(map(exact_units, costs)), len(costs))


def mean_rpds(costs: np.ndarray, references: np.ndarray) -> np.ndarray:
    """For each row of `costs`, which has a configuration's `mean_cost` on each instance."""
    return rpds(costs, references).mean(axis=-1)


def tie_groups(means: np.ndarray) -> np.ndarray:
    """A number for each of these mean RPDs, rising with them, and the same for those that differ only by noise."""
    order = np.argsort(means, kind="stable")
    is_apart = ~(np.diff(means[order]) <= _NOISE)
    groups = np.zeros(len(means), dtype=int)
    groups[order[1:]] = np.cumsum(is_apart)
    return groups


def rpd_text(percent: float) -> str:
    """With two decimals, unless those would hide that it is not 0, or would follow many digits."""
    if _NOISE < abs(percent) < 0.005 or abs(percent) >= 1e9:
        return f"{percent:.2g}%"
    return f"{round(percent, 2) + 0.0:.2f}%"


class _Best(NamedTuple):
    """Less is better."""

    is_unchecked: bool
    cost: float


class BestRuns:
    """The best cost so far on each instance, which is its reference if none is known.

    A run that was checked beats any that only gave a number.
    """

    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion
        self._best: dict[str, _Best] = {}

    def add(self, instance: str, outcome: Outcome) -> bool:
        """Returns whether the run is the best so far."""
        cost = self._criterion.cost(outcome.values)
        return cost is not None and self.add_cost(instance, cost, outcome.checked)

    def add_cost(self, instance: str, cost: float, checked: bool) -> bool:
        """As `add`, for a run that succeeded."""
        run = _Best(not checked, cost)
        is_best = instance not in self._best or run < self._best[instance]
        if is_best:
            self._best[instance] = run
        return is_best

    def costs(self, instances: Iterable[str] | None = None) -> dict[str, float]:
        """By instance: of all on which a run has succeeded, or of these `instances`."""
        return {name: self._best[name].cost for name in (self._best if instances is None else instances)}
