"""Ticks of numeric axes: plain numbers that differ from each other and do not touch, however narrow the range."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import AutoLocator, Formatter, LogLocator, MaxNLocator, NullLocator

from solver.plots.fonts import text_inches

_POINTS = 9  # the largest size of a tick's label
_GAP_INCHES = 0.08
_MOST_DIGITS = 17  # which tell any two floats apart
_PLAIN_SIZES = (1e-5, 1e15)  # numbers beyond these get an exponent
_ROUND_STEPS = [1, 2, 5, 10]


def logarithmic(axes: Axes, which: str = "x") -> None:
    """A logarithmic axis with plain numbers: Matplotlib's own labels are formulas, which we do not parse."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(_LogTicks())
    axis.set_major_formatter(_Numbers(even=False))
    axis.set_minor_locator(NullLocator())  # they would take most of the time to draw


def linear(axis: Axis, whole: bool = False) -> None:
    """Gives `axis` our ticks; with `whole`, only at whole numbers."""
    ticks = _LinearTicks()
    ticks.set_params(integer=whole, steps=_ROUND_STEPS)
    axis.set_major_locator(ticks)
    axis.set_major_formatter(_Numbers(even=True))


def is_cramped(axes: Axes) -> bool:
    """Whether the horizontal axis has room for only one number, or its last number runs off the figure."""
    if not isinstance(axes.xaxis.get_major_locator(), _LinearTicks | _LogTicks):
        return False
    ticks = list(axes.xaxis.get_majorticklocs())
    if len(ticks) < 2:
        return True
    middle, _ = axes.get_xaxis_transform().transform((ticks[-1], 0))
    label = axes.xaxis.get_major_formatter().format_ticks(ticks)[-1]
    points = float(axes.xaxis.majorTicks[0].label1.get_fontsize())
    return bool(middle + axes.figure.dpi * text_inches(label, points) / 2 > axes.figure.bbox.width + 1)


def number_labels(values: Sequence[float], even: bool) -> list[str]:
    """With the fewest digits that say where each of the ascending `values` is. If `even`, all have as many decimals."""
    numbers = np.asarray(values, dtype=float) + 0.0  # the sum turns -0.0 into 0.0
    if not len(numbers):
        return []
    gaps = np.abs(np.diff(numbers))
    nearest = np.fmin(np.r_[np.inf, gaps], np.r_[gaps, np.inf]) if len(gaps) else 1e-9 * np.abs(numbers)
    tolerances = (nearest if even else np.fmin(nearest, np.abs(numbers))) / 20
    numbers[np.abs(numbers) < 1e-6 * tolerances] = 0  # what is left of 0.3 - 3 * 0.1
    sizes = np.full(len(numbers), np.abs(numbers).max()) if even else np.abs(numbers)
    kinds = ["f" if not size or _PLAIN_SIZES[0] <= size < _PLAIN_SIZES[1] else "e" for size in sizes]
    if "e" in kinds:
        kinds = ["e"] * len(kinds)
    digits = [_digits(*each) for each in zip(numbers, kinds, tolerances, strict=True)]
    if even:
        digits = [max(digits)] * len(digits)
    return [
        f"{number:,.{count}{kind}}".replace("-", "\N{MINUS SIGN}") if number or kind == "f" else "0"
        for number, count, kind in zip(numbers, digits, kinds, strict=True)
    ]


def _digits(number: float, kind: str, tolerance: float) -> int:
    """How many decimals bring `number` within the `tolerance`."""
    count = 0
    while count < 2 * _MOST_DIGITS and abs(float(f"{number:.{count}{kind}}") - number) > tolerance:
        count += 1
    return count


class _Numbers(Formatter):
    """Labels without an offset, which a reader would have to add."""

    def __init__(self, even: bool) -> None:
        self._even = even

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.12g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        return number_labels(values, self._even)


class _LinearTicks(AutoLocator):
    def __call__(self) -> Any:
        return _spaced(self.axis, super().__call__())


class _LogTicks(LogLocator):
    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Ends that differ only by rounding may have the same logarithm, so they count as equal."""
        return super().nonsingular(v0, v0 if math.isclose(v0, v1, rel_tol=1e-12) else v1)

    def __call__(self) -> Any:
        assert self.axis
        low, high = sorted(self.axis.get_view_interval())
        if high <= 5 * low:  # too few of 1, 2 and 5 may fall into it
            return _spaced(self.axis, MaxNLocator(5, steps=_ROUND_STEPS).tick_values(low, high))
        powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
        factors = (1,) if high > 100 * low else (1, 2, 5)
        return _spaced(self.axis, [float(f"{factor}e{power}") for power in powers for factor in factors])


def _spaced(axis: Any, candidates: Sequence[float]) -> np.ndarray:
    """Of the `candidates` that are in view, every one, every second, or as many as there is room to label."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low) * (axis.get_scale() == "linear")
    ticks = np.unique([tick for tick in candidates if low - slack <= tick <= high + slack])
    if len(ticks) < 2:
        return ticks
    is_across = axis.axis_name == "x"
    inches = (axis.axes.bbox.width if is_across else axis.axes.bbox.height) / axis.figure.dpi
    start, end, *scaled = axis.get_transform().transform(np.r_[low, high, ticks])
    places = inches * (np.array(scaled) - start) / (end - start)
    sizes = np.full(len(ticks), _POINTS / 72)
    if is_across:
        sizes = np.array([text_inches(label, _POINTS) for label in axis.get_major_formatter().format_ticks(ticks)])
    for stride in range(1, len(ticks)):
        halves = sizes[::stride] / 2
        if (np.diff(places[::stride]) >= halves[:-1] + halves[1:] + _GAP_INCHES).all():
            return ticks[::stride]
    return ticks[[len(ticks) // 2]]  # and the layout widens the figure
