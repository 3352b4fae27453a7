"""Numbers that have a limit on their decimals, and whose bounds may depend on other parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from solver.parameters.expressions import formula
from solver.parameters.ranges import Parameter, Params, Real, as_text

_NOISE_DECIMALS = 6  # beyond its own, in which 3 * 0.1 differs from 0.3


@dataclass(frozen=True)
class BoundedReal(Real):
    """Its `low` and `high` are the widest range. The formulas `at_least` and `at_most` narrow it for a configuration.

    Its condition must name the parameters in those formulas, so that it is inactive without them.
    """

    at_least: str | None = field(default=None, kw_only=True)
    at_most: str | None = field(default=None, kw_only=True)
    digits: int = field(default=0, kw_only=True)

    @property
    def is_dependent(self) -> bool:
        return self.at_least is not None or self.at_most is not None

    def bounds(self, values: Mapping[str, Any]) -> tuple[Any, Any]:
        """Its lowest and highest value, given the `values` of the others in one configuration or in many."""
        low = self.low if self.at_least is None else formula(self.at_least).value(values)
        high = self.high if self.at_most is None else formula(self.at_most).value(values)
        if self.whole:  # irace cuts off the fraction of either bound
            low = np.trunc(np.round(low, 9))
            high = np.trunc(np.round(high, 9))
        return inward(np.maximum(low, self.low), np.minimum(high, self.high), self.digits)

    def nearest(self, value: Any) -> float:
        return super().nearest(round(value, self.digits) if self.digits else round(value))

    def describe(self) -> dict[str, Any]:
        formulas = {"at_least": self.at_least, "at_most": self.at_most}
        return super().describe() | {key: text for key, text in formulas.items() if text is not None}


@dataclass(frozen=True)
class BoundedInteger(BoundedReal):
    """As `BoundedReal`, for whole numbers."""

    whole: ClassVar[bool] = True


def inward(low: Any, high: Any, digits: int) -> tuple[Any, Any]:
    """The first and the last number from `low` to `high` that have so many `digits` after the point."""
    scale = 10.0**digits
    first = np.ceil(np.round(low * scale, _NOISE_DECIMALS)) / scale
    last = np.floor(np.round(high * scale, _NOISE_DECIMALS)) / scale
    return first + 0.0, last + 0.0  # which turns -0.0 into 0.0


def dependent_among(parameters: Mapping[str, Parameter]) -> dict[str, BoundedReal]:
    """Those of the `parameters` whose bounds depend on others."""
    return {name: p for name, p in parameters.items() if isinstance(p, BoundedReal) and p.is_dependent}


def moved_within(parameter: BoundedReal, name: str, params: Params) -> float:
    """The value of `name` in `params`, or the bound that it lies beyond. If no value fits, it stays."""
    low, high = parameter.bounds(params)
    value = float(params[name])
    if low <= high:
        value = float(min(high, max(low, value)))
    return int(value) if parameter.whole else value


def broken_bound(parameters: Mapping[str, Parameter], params: Params) -> str | None:
    """Says which value in `params` lies outside the bounds that the others give it, if any does."""
    for name, parameter in dependent_among(parameters).items():
        if name in params:
            low, high = parameter.bounds(params)
            if not low <= params[name] <= high:
                return f"{name} = {as_text(params[name])} lies outside its bounds, here {low:.10g} to {high:.10g}"
    return None
