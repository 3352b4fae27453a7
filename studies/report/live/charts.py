"""Where the lines and ticks of a small chart lie. A template turns them into SVG, in far less time than Matplotlib."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

_LEFT = 46  # pixels between the edge and the plot
_RIGHT = 26
_TOP = 22
_BOTTOM = 36


class Series(NamedTuple):
    """The mean RPD after so many runs."""

    label: str
    colour: str
    points: Sequence[tuple[int, float]]


class Tick(NamedTuple):
    position: float
    text: str


class Line(NamedTuple):
    label: str
    colour: str
    path: str  # as SVG writes it
    end: tuple[float, float]


@dataclass(frozen=True)
class Chart:
    """All in pixels, from the top left corner."""

    width: int
    height: int
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    lines: list[Line]


class _Axis:
    """From `low` to `high` in about `count` round steps, which lie between the pixels `start` and `end`."""

    def __init__(self, low: float, high: float, count: int, start: float, end: float) -> None:
        if math.isclose(low, high, abs_tol=1e-6):
            high = low + max(1, abs(low) / 10)
        power = 10 ** math.floor(math.log10((high - low) / count))
        self._step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor * count >= high - low)
        self._steps = range(math.floor(low / self._step), math.ceil(high / self._step) + 1)
        self._start = start
        self._pixels_a_step = (end - start) / (len(self._steps) - 1)

    def pixel(self, value: float) -> float:
        return round(self._start + (value / self._step - self._steps[0]) * self._pixels_a_step, 1)

    def ticks(self) -> list[Tick]:
        values = [number * self._step for number in self._steps]
        return [Tick(self.pixel(value), f"{value:,.8g}") for value in values]


def course_chart(series: Sequence[Series], width: int, height: int) -> Chart | None:
    """A chart of so many pixels, on which each value holds until the next. None if no `series` has a point."""
    finite = [one._replace(points=[point for point in one.points if math.isfinite(point[1])]) for one in series]
    points = [point for one in finite for point in one.points]
    if not points:
        return None
    rpds = [rpd for _, rpd in points]
    x_count = max(2, width // 100)
    x = _Axis(0, max(x_count, *(runs for runs, _ in points)), x_count, _LEFT, width - _RIGHT)
    y = _Axis(min(rpds), max(rpds), 5, height - _BOTTOM, _TOP)
    lines = [_steps(one, x, y) for one in finite if one.points]
    return Chart(width, height, x.ticks(), y.ticks(), lines)


def _steps(series: Series, x: _Axis, y: _Axis) -> Line:
    pixels = [(x.pixel(runs), y.pixel(rpd)) for runs, rpd in series.points]
    start = f"M{pixels[0][0]} {pixels[0][1]}"
    path = start + "".join(f"H{across}V{down}" for across, down in pixels[1:])
    return Line(series.label, series.colour, path, pixels[-1])
