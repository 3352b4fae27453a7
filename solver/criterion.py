"""From results to scores. The search, the standings, the ledger, MLflow, the report and the verdict all go by this.

- A run's *cost* is the study's objective of its values, or its time. Less is better, so a maximised value is negated.
- With a front, that value is its hypervolume in the box of its instance. The ledger works it out from the points.
- A run that did not end `OK` has no cost, unless a penalty gives it one. It ranks last, and is in no mean.
- *RPD* is a cost's distance from its instance's reference, in per cent.
- A run's *score* is its RPD, or in some studies its plain cost. Names with `rpd` in the search and in stored records
  stand for the score.
- A *mean score* gives each instance the same weight, however many of its runs succeeded.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from solver.fronts import Box
from solver.needs import Needs
from solver.problems.problem import Problem
from solver.problems.shop import SHOP
from solver.results import Ending, Outcome
from solver.schedules.objectives import MAKESPAN, Objective

# A solver may give the largest float for "infeasible". An RPD beyond this could not be squared, nor summed.
LARGEST_RPD = 1e100
INFEASIBLE = 1e100  # no cost from here on is frozen as a reference: all true results would have one RPD against it
RUN_TIMES = {"seconds": "time", "cpu_seconds": "CPU time"}  # the objectives of any problem, with their words
_SHRINK = 2.0**-10  # a power of two changes no digit, and keeps a hundred times any difference finite
_UNIT_BITS = 1074  # the smallest float is 2 to the minus this
_NOISE = 1e-10  # points of RPD that summing in another order can make


@dataclass(frozen=True)
class Score:
    """What is averaged over instances, and how it reads: RPD, or the plain cost under a `name` of its own."""

    name: str = "RPD"
    unit: str = "%"
    failure: float | None = None  # what a failed run counts as in a mean; as a rule it is left out

    @property
    def is_plain(self) -> bool:
        return self.unit != "%"

    def of(self, costs: Any, references: Any) -> Any:
        """Of whole arrays or columns."""
        return np.clip(costs, -LARGEST_RPD, LARGEST_RPD) if self.is_plain else rpds(costs, references)

    def of_run(self, cost: float, reference: float) -> float:
        return max(-LARGEST_RPD, min(cost, LARGEST_RPD)) if self.is_plain else rpd(cost, reference)

    def cost_of(self, score: float, reference: float) -> float:
        """The reverse of `of_run`, without the digits that rounding has spoilt."""
        return score if self.is_plain else float(f"{reference + score / 100 * (abs(reference) or 1):.12g}")

    def means(self, costs: np.ndarray, references: np.ndarray) -> np.ndarray:
        """For each row of `costs`, which has a configuration's `mean_cost` on each instance."""
        return self.of(costs, references).mean(axis=-1)

    @property
    def label(self) -> str:
        """For an axis or a column."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def title(self) -> str:
        """The `label`, where it comes first."""
        return self.label[0].upper() + self.label[1:]

    @property
    def digits(self) -> str:
        """The format of a column. Fixed decimals suit only per cent."""
        return ".5g" if self.is_plain else ".2f"

    def text(self, score: float) -> str:
        """With its unit."""
        return f"{score:{self.digits}} {self.unit}".strip() if self.is_plain else rpd_text(score)

    @property
    def failure_rule(self) -> str:
        """Ends a sentence on how a failed run ranks."""
        return f"and counts as {self.text(self.failure)} in the means" if self.failure else "but is in no mean"

    def gap_text(self, difference: float) -> str:
        """Of a `difference` between two scores."""
        return self.text(difference) if self.is_plain else f"{difference:.2f} points"


RPD = Score()


@dataclass(frozen=True)
class Criterion:
    """What is better in a study: less of its `objective`, which weighs values of its `problem` or is a run's time."""

    problem: Problem[Any] = SHOP
    objective: Objective = MAKESPAN
    is_plain: bool = False  # whether it is scored by the plain mean, and not by RPD
    time_limit: float | None = None  # of a run, if it `is_timed`
    penalty: float | None = None  # a run that reaches a limit costs so many times the `time_limit`
    boxes: Mapping[str, Box] = field(default_factory=dict, compare=False)  # for a front: by the instance's digest

    def cost(self, outcome: Outcome) -> float | None:
        """Of a run. None if it failed; or if it is of ledger format 1, which kept only one value."""
        if self.is_timed:
            if outcome.ending is Ending.OK:
                return getattr(outcome, str(self.objective))
            return self.cost_of_limit if outcome.ending.is_limit else None
        try:
            return self.objective.value(outcome.values)
        except KeyError:
            return None

    @cached_property
    def is_timed(self) -> bool:
        """Whether what counts is the time that a run needs."""
        return self.objective.weights[0][0] in RUN_TIMES

    @property
    def cost_of_limit(self) -> float | None:
        """Of a run that reaches its time or memory limit; None if that is a failure."""
        return self.penalty * self.time_limit if self.penalty and self.time_limit else None

    @property
    def limits(self) -> Needs:
        """What it makes part of each solver's version."""
        return Needs(timeout=self.time_limit, is_timed=self.is_timed)

    def is_fault(self, ending: Ending) -> bool:
        """Whether something went wrong in a run with this `ending`, so that running the study again makes it again."""
        return ending not in (Ending.OK, Ending.REJECTED) and not (self.penalty and ending.is_limit)

    @cached_property
    def score(self) -> Score:
        if not self.is_plain:
            return RPD
        if self.is_timed:
            return Score("penalised " * bool(self.penalty) + RUN_TIMES[str(self.objective)], "s", self.cost_of_limit)
        return Score("negated " * (self.objective.sign < 0) + str(self.objective), "")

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
    def has_known_scale(self) -> bool:
        """Whether its costs are never negative, and of a size that reads well."""
        return self.problem.has_known_scale and not self.objective.front

    @property
    def better(self) -> str:
        """Which way: "higher" or "lower"."""
        return "higher" if self.objective.sign < 0 else "lower"

    @property
    def formula(self) -> str:
        """Of RPD, for readers."""
        loss = f"reference - {self.objective}" if self.objective.sign < 0 else f"{self.objective} - reference"
        if self.has_known_scale:
            return f"RPD = 100 ({loss}) / reference"
        return f"RPD = 100 ({loss}) / |reference|, where a reference of 0 divides as 1"

    def number_format(self, if_known: str, otherwise: str = ".7g") -> str:
        """For a column of values: fixed decimals suit only a known scale."""
        if self.objective.front:
            return ".4f"
        return if_known if self.has_known_scale and not self.is_timed else otherwise

    def __str__(self) -> str:
        if self.cost_of_limit:
            return f"{self.objective}, where a run that reaches a limit counts as {self.cost_of_limit:g} s"
        if self.has_known_scale or self.is_timed:
            return str(self.objective)
        if self.objective.front:
            *first, last = self.objective.directions
            return f"{self.objective} of {', '.join(first)} and {last} ({self.better} is better)"
        return f"{self.objective} ({self.better} is better)"


def time_objective(name: str) -> Objective:
    """For one of the `RUN_TIMES`."""
    return Objective(((name, 1.0),))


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
        cost = self._criterion.cost(outcome)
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
