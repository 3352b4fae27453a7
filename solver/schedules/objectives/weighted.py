"""A weighted sum of objectives, or a front of several: what a run minimises, and what a study judges it by."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from instances.errors import InputError, quote, unknown
from instances.model import Instance
from solver.parameters.ranges import as_argument
from solver.schedules.objectives.definition import Definition
from solver.schedules.objectives.registry import OBJECTIVES, has_data

HYPERVOLUME = "hypervolume"
_FRONT = "front"  # its key among the stored weights
_AXES = range(2, 5)
_DIRECTIONS = {"min": 1.0, "max": -1.0}


@dataclass(frozen=True)
class Objective:
    """What a study minimised: a weighted sum of objectives. Its fields and its text are public; its methods are not.

    Attributes:
        weights: Pairs of an objective's name and its weight, in a fixed order.
        front: If a front was asked for, pairs of each objective's name and 1, or -1 if it is maximised. The `weights`
            then hold only the hypervolume.

    Example:
        >>> from shoptune import Objective
        >>> print(Objective((("makespan", 1.0), ("cost", 0.5))))
        makespan + 0.5 cost
    """

    weights: tuple[tuple[str, float], ...] = (("makespan", 1.0),)
    front: tuple[tuple[str, float], ...] = field(default=(), repr=False)

    @classmethod
    def of_front(cls, given: Any) -> "Objective":
        """From what is `given`: a list of names, or a table with "min" or "max" for each. The names may be any."""
        if isinstance(given, str):
            given = [name.strip() for name in given.split(",")]
        if not isinstance(given, list | tuple | Mapping) or not all(isinstance(name, str) for name in given):
            raise InputError(f'a front is a list of objectives, such as ["makespan", "cost"]; found {quote(given)}')
        table = given if isinstance(given, Mapping) else dict.fromkeys(given, "min")
        if len(table) < len(given):
            raise InputError("a front names one objective twice")
        if len(table) not in _AXES:
            raise InputError(f"a front has two to four objectives, not {len(table)}")
        for name, direction in table.items():
            if not name.isidentifier():
                raise InputError(f"{quote(name)} cannot name an objective; use letters, digits and _")
            if not isinstance(direction, str) or direction not in _DIRECTIONS:
                raise InputError(f'the direction of {name} must be "min" or "max", not {quote(direction)}')
        return cls(((HYPERVOLUME, -1.0),), tuple((name, _DIRECTIONS[direction]) for name, direction in table.items()))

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
    def stored(cls, weights: Mapping[str, Any] | None) -> "Objective":
        """From the `weights` that `as_stored` gave, for any problem. They are checked: archives come from anyone."""
        if weights is None:
            return MAKESPAN
        if _FRONT in weights:
            return cls.of_front(weights[_FRONT])
        if not weights or not all(name.isidentifier() and math.isfinite(weight) for name, weight in weights.items()):
            raise InputError(f"{quote(weights)} is no objective")
        return cls(tuple((name, float(weight)) for name, weight in weights.items()))

    def as_stored(self) -> dict[str, Any] | None:
        """Its weights by name; None for the makespan, which was the first release's only objective."""
        if self.front:
            return {_FRONT: self.directions}
        return None if self == MAKESPAN else dict(self.weights)

    @property
    def directions(self) -> dict[str, str]:
        """Of the objectives of its front: "min" or "max", by name."""
        return {name: "min" if sign > 0 else "max" for name, sign in self.front}

    @property
    def summed(self) -> "Objective":
        """Itself; or for a front, the sum of its objectives. That is what a decoder needs to work them all out."""
        return Objective.of(dict(self.front)) if self.front else self

    @property
    def sign(self) -> int:
        """-1 if it stands for a value that is maximised, and so has a negative weight."""
        return -1 if self.weights[0][1] < 0 else 1

    @property
    def definitions(self) -> list[Definition]:
        """Of the objectives that have a weight."""
        return [OBJECTIVES[name] for name, _ in self.front or self.weights]

    @property
    def rewards_waiting(self) -> bool:
        """Whether it can pay to start an operation later than it could."""
        return "earliness_tardiness" in dict(self.front or self.weights)

    def value(self, values: Mapping[str, float]) -> float:
        """From the `values` of the objectives, by name."""
        return math.fsum(weight * values[name] for name, weight in self.weights)

    def check(self, instance: Instance) -> None:
        """Raises InputError if the `instance` lacks data that an objective needs."""
        for name, _ in self.front or self.weights:
            if not has_data(instance, name):
                needs = " or ".join(map(repr, OBJECTIVES[name].needs))
                raise InputError(f"the objective {name} needs {needs}, which the instance {instance.name} lacks")

    def as_argument(self) -> str:
        """As `shoptune solve --objective` takes it, or `--front`."""
        if self.front:
            return ",".join(self.directions)
        (name, weight), *others = self.weights
        if weight == 1 and not others:
            return name
        return ",".join(f"{name}={as_argument(weight)}" for name, weight in self.weights)

    def __str__(self) -> str:
        return " + ".join(name if abs(weight) == 1 else f"{weight:.12g} {name}" for name, weight in self.weights)


MAKESPAN = Objective()
