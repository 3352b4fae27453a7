"""An instance's `learning` table: the switches that turn one formula into the literature's learning curves."""

import math
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from instances.arguments import as_pair, as_tuple, check_numbers
from instances.errors import InputError, unknown

TIME, COUNT = "time", "count"
PAIR, WORKER, MACHINE = "pair", "worker", "machine"


def power_factor(x: float, exponent: float, floor: float) -> float:
    """The share of its first duration that an operation takes after `x` of practice. Numba compiles this too."""
    return floor + (1.0 - floor) * (1.0 + x) ** exponent


def retained(idle: float, half_life: float) -> float:
    """The share of experience that outlasts a pause. Numba compiles this too."""
    return math.exp(idle * (-math.log(2.0) / half_life))


def rounded(duration: float, step: float) -> float:
    """Halves go up, also those that floats hold as a little less. Numba compiles this too."""
    return np.floor(duration / step * (1.0 + 1e-12) + 0.5) * step


@dataclass(frozen=True)
class Curve:
    """An instance's `learning` table, as `Instance.curve` holds it. `extend` and `generate` take its keys as a dict.

    Attributes:
        experience: What counts as practice: "time" worked, or the "count" of operations.
        learner: Who gathers it: the "pair" of worker and machine, a "worker" or a "machine". None is the usual one:
            the pair, or without workers the machine.
        floor: The share of a time that practice cannot remove.
        half_life: Experience halves for each such span in which its learner is idle.
        curve: Points `(x, factor)`, in place of the power law.
        exponent: Without workers, in place of log2(learning_rate).
        round_to: Each duration is rounded to a multiple of this.
        experience_unit: Without workers, the time that counts as one unit of practice; by default 1.

    Example:
        >>> import shoptune
        >>> shoptune.extend("gen-4x3-1", curve={"half_life": 40}).curve.half_life
        40.0
    """

    experience: str = TIME
    learner: str | None = None
    floor: float = 0.0
    half_life: float | None = None
    curve: tuple[tuple[float, float], ...] | None = None
    exponent: float | None = None
    round_to: float | None = None
    experience_unit: float | None = None

    def __post_init__(self) -> None:
        for name, known in [("experience", (TIME, COUNT)), ("learner", (PAIR, WORKER, MACHINE, None))]:
            if (value := getattr(self, name)) not in known:
                raise InputError(f"learning.{name}: {unknown(name, str(value), filter(None, known))}")
        for name, low, high in [
            ("floor", 0, 1),
            ("half_life", 1e-9, 1e15),
            ("exponent", -10, 0),
            ("round_to", 1e-9, 1e12),
            ("experience_unit", 1e-9, 1e15),
        ]:
            if (value := getattr(self, name)) is not None:
                check_numbers(**{f"learning.{name}": value})
                if not low <= value <= high:
                    raise InputError(f"learning.{name} must be between {low:g} and {high:g}, not {value:g}")
                object.__setattr__(self, name, value + 0.0)  # so that 1 and 1.0 give one fingerprint
        if self.curve is not None:
            points = [as_pair("a point of learning.curve", point) for point in as_tuple("learning.curve", self.curve)]
            object.__setattr__(self, "curve", tuple((x + 0.0, factor + 0.0) for x, factor in points))
            self._check_points(self.curve)

    def factor(self, x: float, exponent: float) -> float:
        """The share of its first duration that an operation takes after `x` of practice, with this `exponent`."""
        if self.curve is None:
            return power_factor(x, exponent, self.floor)
        for (x0, y0), (x1, y1) in pairwise(self.curve):
            if x < x1:
                return y0 if x <= x0 else y0 + (y1 - y0) * (x - x0) / (x1 - x0)
        return self.curve[-1][1]

    def given(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        defaults = asdict(Curve())
        return {name: value for name, value in asdict(self).items() if value != defaults[name]}

    def _check_points(self, points: tuple[tuple[float, float], ...]) -> None:
        if self.floor or self.exponent is not None:
            raise InputError("learning.curve replaces the power law, so it goes with neither floor nor exponent")
        if not 1 <= len(points) <= 10_000:
            raise InputError("learning.curve needs between 1 and 10,000 points [x, factor]")
        for index, (x, factor) in enumerate(points):
            if not (0 <= x < math.inf and (index == 0 or points[index - 1][0] < x)):
                raise InputError(f"learning.curve, point {index}: x must be at least 0, and rise from point to point")
            if not 1e-6 <= factor <= 1e6:
                raise InputError(
                    f"learning.curve, point {index}: a factor must be between 1e-6 and 1e6, not {factor:g}"
                )
