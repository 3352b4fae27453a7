"""How much a run may spend."""

import math
import numbers
from dataclasses import dataclass
from functools import cached_property

from instances.errors import InputError, quote

UNITS = ("generations", "evaluations", "seconds")


@dataclass(frozen=True)
class Budget:
    """Exactly one of the three is set. An evaluation is one decoded solution, the initial population included."""

    generations: int | None = None
    evaluations: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if sum(getattr(self, unit) is not None for unit in UNITS) != 1:
            raise InputError("a budget is exactly one of generations, evaluations and seconds")
        unit, amount = self.unit, getattr(self, self.unit)
        is_number = isinstance(amount, numbers.Real) and not isinstance(amount, bool)
        if not is_number or not 0 < amount <= 1e15 or (unit != "seconds" and amount != math.floor(amount)):
            kind = "number" if unit == "seconds" else "whole number"
            raise InputError(f"{unit} must be a positive {kind} up to 1e15, not {quote(amount)}")
        object.__setattr__(self, unit, float(amount) if unit == "seconds" else int(amount))

    @cached_property
    def unit(self) -> str:
        return next(unit for unit in UNITS if getattr(self, unit) is not None)

    def as_dict(self) -> dict[str, float]:
        return {self.unit: getattr(self, self.unit)}

    def __str__(self) -> str:
        return f"{self.seconds:g} seconds" if self.seconds else f"{getattr(self, self.unit)} {self.unit}"


def time_limit(budget: Budget, timeout: float | None) -> float:
    """The seconds after which a run counts as hanging."""
    return timeout or (2 * budget.seconds + 60 if budget.seconds else 3600.0)
