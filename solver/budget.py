"""How much a run may spend."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from instances.arguments import is_number, is_whole, wrong_argument
from instances.errors import InputError

UNITS = ("generations", "evaluations", "seconds")


@dataclass(frozen=True)
class Budget:
    """How much a run may spend. Exactly one of the three is set. Your own solver gets one as its `budget`.

    Attributes:
        generations: Rounds of the solver's main loop.
        evaluations: Decoded solutions, the initial population included.
        seconds: Time of search, without start-up.

    Example:
        >>> from shoptune import Budget
        >>> budget = Budget(evaluations=500)
        >>> budget.unit, budget.evaluations, budget.seconds
        ('evaluations', 500, None)
    """

    generations: int | None = None
    evaluations: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if sum(getattr(self, unit) is not None for unit in UNITS) != 1:
            raise InputError("a budget is exactly one of generations, evaluations and seconds")
        unit = self.unit
        amount = getattr(self, unit)
        is_timed = unit == "seconds"
        is_amount = is_number(amount) if is_timed else is_whole(amount)
        if not (is_amount and 0 < amount <= 1e15):
            kind = "number" if is_timed else "whole number"
            raise wrong_argument(unit, f"a positive {kind} up to 1e15", amount)
        object.__setattr__(self, unit, float(amount) if is_timed else int(amount))

    @cached_property
    def unit(self) -> str:
        """The name of the one that is set."""
        return next(unit for unit in UNITS if getattr(self, unit) is not None)

    def as_dict(self) -> dict[str, float]:
        """The unit and its amount, as a study file has them."""
        return {self.unit: getattr(self, self.unit)}

    def __str__(self) -> str:
        return f"{self.seconds:g} seconds" if self.seconds else f"{getattr(self, self.unit)} {self.unit}"


class _NoBudget(Budget):
    """For a solver of an opaque problem that decides by itself when to stop. All three amounts are None."""

    def __post_init__(self) -> None:
        pass

    @cached_property
    def unit(self) -> str:
        return ""

    def as_dict(self) -> dict[str, float]:
        return {}

    def __str__(self) -> str:
        return "no budget"


NO_BUDGET: Budget = _NoBudget()


def stored_budget(amounts: Mapping[str, Any]) -> Budget:
    """The reverse of `Budget.as_dict`."""
    return Budget(**amounts) if amounts else NO_BUDGET


def time_limit(budget: Budget, timeout: float | None) -> float:
    """The seconds after which a run counts as hanging."""
    return timeout or (2 * budget.seconds + 60 if budget.seconds else 3600.0)
