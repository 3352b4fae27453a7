"""A weighted sum of objectives: what a run minimises, and what a study judges it by."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from instances.errors import InputError, quote, unknown
from instances.model import Instance
from instances.problem import Problem
from solver.parameters.ranges import as_argument
from solver.schedules.objectives.definition import Definition
from solver.schedules.objectives.registry import OBJECTIVES, has_data

_VALUE = "value"


@dataclass(frozen=True)
class Objective:
    """What a study minimised: a weighted sum of objectives. Its `weights` and its text are public; its methods are not.

    Attributes:
        weights: Pairs of an objective's name and its weight, in a fixed order.

    Example:
        >>> from shoptune import Objective
        >>> print(Objective((("makespan", 1.0), ("cost", 0.5))))
        makespan + 0.5 cost
    """

    weights: tuple[tuple[str, float], ...] = (("makespan", 1.0),)

    @classmethod
    def of(cls, given: Any) -> "Objective":
        """From what is `given`: a name, or a table of weights."""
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
        """From the `description` of a study, or of a solver in it."""
        return cls.stored(description.get("objective", "makespan"))

    @classmethod
    def stored(cls, weights: Any) -> "Objective":
        """As `of`, but the `weights` may also be those of an opaque problem, which no user writes."""
        for opaque in (LOWEST_VALUE, HIGHEST_VALUE):
            if weights == dict(opaque.weights):
                return opaque
        return cls.of(weights)

    @property
    def is_opaque(self) -> bool:
        """Whether it is the number that a solver gives for an opaque instance."""
        return self.weights[0][0] == _VALUE

    @property
    def sign(self) -> int:
        """-1 if the value is maximised. Inside shoptune less is always better; times this, a value is the user's."""
        return -1 if self.weights[0][1] < 0 else 1

    @property
    def definitions(self) -> list[Definition]:
        """Of the objectives that have a weight."""
        return [OBJECTIVES[name] for name, _ in self.weights]

    @property
    def rewards_waiting(self) -> bool:
        """Whether it can pay to start an operation later than it could."""
        return "earliness_tardiness" in dict(self.weights)

    def value(self, values: Mapping[str, float]) -> float:
        """From the `values` of the objectives, by name."""
        return math.fsum(weight * values[name] for name, weight in self.weights)

    def of_run(self, makespan: float | None, objectives: str | None) -> float | None:
        """From a run's stored `makespan` and its other `objectives`, as JSON. None if it failed, or lacks those.

        For an opaque instance, the solver's number is stored in the place of the makespan.
        """
        if makespan is None or self == MAKESPAN:
            return makespan
        if self.is_opaque:
            return self.sign * makespan
        if not objectives:
            return None
        return self.value(json.loads(objectives) | {"makespan": makespan})

    def check(self, instance: Problem) -> None:
        """Raises InputError if `instance` lacks data that an objective needs."""
        if not isinstance(instance, Instance):
            if not self.is_opaque:
                raise InputError(f"{instance.name} is opaque, so it has no {self}, only its solver's value")
            return
        for name, _ in self.weights:
            if not has_data(instance, name):
                needs = " or ".join(map(repr, OBJECTIVES[name].needs))
                raise InputError(f"the objective {name} needs {needs}, which the instance {instance.name} lacks")

    def as_argument(self) -> str:
        """As `shoptune solve --objective` takes it."""
        (name, weight), *others = self.weights
        if weight == 1 and not others:
            return name
        return ",".join(f"{name}={as_argument(weight)}" for name, weight in self.weights)

    def __str__(self) -> str:
        if self.is_opaque:
            return _VALUE
        return " + ".join(name if weight == 1 else f"{weight:.12g} {name}" for name, weight in self.weights)


MAKESPAN = Objective()
LOWEST_VALUE = Objective(((_VALUE, 1.0),))
HIGHEST_VALUE = Objective(((_VALUE, -1.0),))
