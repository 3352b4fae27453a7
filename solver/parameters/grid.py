"""The values of a number that has a `step`. They are counted in decimals, so that three times 0.1 is 0.3."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

_SLACK = 1e-6  # of a step: three steps of 1 / 3 reach 1


@dataclass(frozen=True)
class Grid:
    """`low`, `low + step` and so on, up to `high` at most. With a whole `step` and `low` the values are whole."""

    low: float
    high: float
    step: float

    @cached_property
    def steps(self) -> int:
        """One fewer than its values."""
        return math.floor(self._steps_to(self.high) + _SLACK)

    @cached_property
    def top(self) -> float:
        """The highest value."""
        return self.high if self.holds(self.high) else self._exact(self.steps)

    def value(self, index: int) -> float:
        return self.top if index >= self.steps else self._exact(index)

    def index(self, value: float) -> int:
        """Of the nearest value."""
        return min(self.steps, max(0, round(self._steps_to(value))))

    def nearest(self, value: float) -> float:
        return self.value(self.index(value))

    def at_least(self, value: float) -> float:
        """The first value that is not below `value`, even beyond the ends."""
        return self._exact(math.ceil(self._steps_to(value) - _SLACK))

    def holds(self, value: float) -> bool:
        """Whether `value` is a whole number of steps from `low`, even beyond the ends."""
        steps = self._steps_to(value)
        return abs(steps - round(steps)) <= _SLACK

    def snapped(self, values: np.ndarray) -> np.ndarray:
        """As `nearest`, for many `values`."""
        indices = ((values - self.low) / self.step).round().clip(0, self.steps)
        decimals = max(-int(_decimal(number).as_tuple().exponent) for number in (self.low, self.step))
        inner = (self.low + indices * self.step).round(decimals)
        return np.where(indices == self.steps, float(self.top), inner)

    def _steps_to(self, value: float) -> float:
        return float((_decimal(value) - _decimal(self.low)) / _decimal(self.step))

    def _exact(self, index: int) -> float:
        if isinstance(self.step, int):
            return self.low + index * self.step
        return float(_decimal(self.low) + index * _decimal(self.step))


def _decimal(number: float) -> Decimal:
    return Decimal(str(number))
