"""The live page's HTML. It has the report's styles, and escapes all text.

A template turns the lines and ticks of a small chart into SVG, in far less time than Matplotlib.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple
from urllib.parse import urlencode

import jinja2

from studies.report.live.views import Picture, StudyView, leaders
from studies.report.palette import colour
from tracking.records.overview import Overview

_CHART_HEIGHT = 250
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


def study_page(view: StudyView, views: Sequence[StudyView]) -> str:
    """How the study in `view` stands, beside the list of all `views`."""
    return _render("study.html", view=view, views=views, charts=_charts(view), colours=_colours(view), now=time.time())


def instance_page(view: StudyView, views: Sequence[StudyView], instance: str) -> str:
    """The frame for the figures of one `instance` of the study in `view`. The browser then asks for those."""
    return _render("instance.html", view=view, views=views, instance=instance)


def figures_part(pictures: Sequence[Picture]) -> str:
    """The `pictures`, to go into `instance_page`."""
    return _render("figures.html", pictures=pictures)


def message_page(title: str, text: str, reloads: bool = False) -> str:
    """Says why there is nothing to show. One that `reloads` follows a redirection as soon as there is one."""
    return _render("message.html", title=title, text=text, reloads=reloads)


def script() -> str:
    """The JavaScript that keeps a page fresh."""
    return files("studies.report.live").joinpath("live.js").read_text()


def _colours(view: StudyView) -> dict[str, str]:
    """By a solver's place in the study, so that it keeps its colour when the standings change."""
    return {solver.label: colour(index) for index, solver in enumerate(view.study.definition.all_solvers)}


def _charts(view: StudyView) -> dict[str, Chart]:
    """By their titles. A benchmark has one for each budget."""
    overview = view.overview
    if overview is None:
        return {}
    stages: dict[str, list[Series]] = {}
    colours = _colours(view)
    for course in overview.courses:
        series = Series(course.solver, colours.get(course.solver, colour(0)), course.points)
        stages.setdefault(course.stage, []).append(series)
    if overview.incumbents:
        points = [(incumbent.runs, incumbent.mean_rpd) for incumbent in overview.incumbents]
        points.append((max(overview.runs, points[-1][0]), points[-1][1]))
        stages = {"": [Series("the best so far", colour(0), points)]}
    width = 340 if view.incumbent else 440
    height = _CHART_HEIGHT
    if len(stages) > 1:
        height = 130
    charts = {stage: course_chart(series, width, height) for stage, series in stages.items()}
    return {stage: chart for stage, chart in charts.items() if chart}


def _render(template: str, **values: object) -> str:
    return _templates().get_template(f"live/templates/{template}").render(values)


@cache
def _templates() -> jinja2.Environment:
    """Not the report's own environment, whose module takes a second to import."""
    loader = jinja2.PackageLoader("studies.report", ".")
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, auto_reload=False)
    templates.globals |= {"link": _link, "leaders": leaders}
    templates.filters |= {"thousands": "{:,}".format, "score": _score, "setting": _setting, "rate": _rate}
    return templates


def _link(path: str, **query: str) -> str:
    return f"{path}?{urlencode(query)}"


def _score(mean: float | None, overview: Overview) -> str:
    return "all failed" if mean is None else overview.score.text(mean)


def _setting(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _rate(runs_per_second: float) -> str:
    if runs_per_second >= 1:
        return f"{runs_per_second:,.1f} / s"
    if runs_per_second >= 1 / 60:
        return f"{60 * runs_per_second:.1f} / min"
    return f"{3600 * runs_per_second:.1f} / h"
