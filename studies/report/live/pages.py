"""The live page's HTML. It has the report's styles, and escapes all text.

A template turns the lines and ticks of a small chart into SVG, in far less time than Matplotlib.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import accumulate
from typing import NamedTuple
from urllib.parse import urlencode

import jinja2

from studies.report.live.views import Picture, RunChoice, RunList, RunView, StudyView, leaders
from studies.report.palette import colour
from tracking.records.overview import OTHER_CAUSES, Overview, first_names

_CHART_HEIGHT = 250
_LEAST_LEFT = 46  # pixels between the edge and the plot
_RIGHT = 26
_TOP = 22
_BOTTOM = 36
_DIGIT_WIDTH = 7
_DASHES = ["none", "7 3", "2 3", "8 3 2 3"]
_FEW_LINES = 4  # that can be read in a flat chart


class Pen(NamedTuple):
    """What tells one solver's line from the others."""

    number: int
    colour: str
    dashes: str  # as SVG writes them


class Series(NamedTuple):
    """A value, such as the mean RPD, after so many runs, evaluations or seconds."""

    label: str
    pen: Pen
    points: Sequence[tuple[float, float]]


class Reading(NamedTuple):
    """A point of a line in pixels, and what the pointer shows there."""

    x: float
    y: float
    moment: str
    value: str


class Tick(NamedTuple):
    position: float
    text: str


class Line(NamedTuple):
    label: str
    pen: Pen
    path: str  # as SVG writes it
    readings: list[Reading]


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


def course_chart(series: Sequence[Series], width: int, height: int, text: Callable[[float], str]) -> Chart | None:
    """A chart of so many pixels, on which each value holds until the next. None if no `series` has a point.

    `text` writes the value under the pointer.
    """
    finite = [one._replace(points=[point for point in one.points if math.isfinite(point[1])]) for one in series]
    points = [point for one in finite for point in one.points]
    if not points:
        return None
    values = [value for _, value in points]
    y = _Axis(min(values), max(values), 5, height - _BOTTOM, _TOP)
    longest_tick = max(len(tick.text) for tick in y.ticks())
    left = max(_LEAST_LEFT, _DIGIT_WIDTH * (longest_tick + 1))
    x_count = max(2, width // 100)
    last = max(moment for moment, _ in points)
    if isinstance(last, int):  # a count has no ticks between whole numbers
        last = max(last, x_count)
    x = _Axis(0, last, x_count, left, width - _RIGHT)
    lines = [_steps(one, x, y, text) for one in finite if one.points]
    return Chart(width, height, x.ticks(), y.ticks(), lines)


def _steps(series: Series, x: _Axis, y: _Axis, text: Callable[[float], str]) -> Line:
    visible = {x.pixel(moment): (moment, value) for moment, value in series.points[1:]}  # the last at each place
    points = [series.points[0], *visible.values()]
    readings = [Reading(x.pixel(moment), y.pixel(value), f"{moment:,.10g}", text(value)) for moment, value in points]
    first, *others = readings
    path = f"M{first.x} {first.y}" + "".join(f"H{reading.x}V{reading.y}" for reading in others)
    return Line(series.label, series.pen, path, readings)


def study_page(view: StudyView, views: Sequence[StudyView]) -> str:
    """How the study in `view` stands, beside the list of all `views`."""
    return _render("study.html", view=view, views=views, charts=_charts(view), pens=_pens(view), now=time.time())


def instance_page(view: StudyView, views: Sequence[StudyView], instance: str) -> str:
    """The frame for the figures of one `instance` of the study in `view`. The browser then asks for those."""
    source = _link("/figures", study=view.study.name, instance=instance)
    return _render("detail.html", view=view, views=views, title=instance, source=source, instance=instance)


def runs_page(view: StudyView, views: Sequence[StudyView], choice: RunChoice, after: int) -> str:
    """The frame for `runs_part`."""
    source = _link("/runs/part", study=view.study.name, after=after, **choice._asdict())
    return _render("detail.html", view=view, views=views, title=choice.title, source=source)


def run_page(view: StudyView, views: Sequence[StudyView], run: str) -> str:
    """The frame for `run_part`."""
    source = _link("/run/part", study=view.study.name, run=run)
    return _render("detail.html", view=view, views=views, title=f"Run {run}", source=source)


def runs_part(runs: RunList, choice: RunChoice) -> str:
    """A table of `runs`, with a link to the next page of that `choice`."""
    return _render("runs.html", runs=runs, choice=choice)


def run_part(run: RunView) -> str:
    """The parameters, curve, output and solution of one `run`."""
    criterion = run.study.definition.criterion
    effort = "evaluations" if any(point.evaluations for point in run.curve) else "seconds"
    points = [(getattr(point, effort), criterion.shown(point[-1])) for point in run.curve]
    if points and run.row[effort] > points[-1][0]:
        points.append((run.row[effort], points[-1][1]))
    chart = course_chart([Series(run.row["solver"], _pen(0), points)], 440, _CHART_HEIGHT, _exact)
    return _render("run.html", run=run, chart=chart, effort=effort, pictures=run.pictures)


def figures_part(pictures: Sequence[Picture]) -> str:
    """The `pictures`, to go into `instance_page`."""
    return _render("figures.html", pictures=pictures)


def message_page(title: str, text: str, reloads: bool = False) -> str:
    """Says why there is nothing to show. One that `reloads` follows a redirection as soon as there is one."""
    return _render("message.html", title=title, text=text, reloads=reloads)


def script() -> str:
    """The JavaScript that keeps a page fresh."""
    return files("studies.report.live").joinpath("live.js").read_text()


def _pens(view: StudyView) -> dict[str, Pen]:
    """By a solver's place in the study, so that it keeps its pen when the standings change."""
    return {solver.label: _pen(index) for index, solver in enumerate(view.study.definition.all_solvers)}


def _pen(index: int) -> Pen:
    """In the report's colour. Neighbours differ in their dashes, and so does each further use of a colour."""
    colours = [colour(number) for number in range(index + 1)]
    first_use = colours.index(colour(index))
    earlier_uses = colours.count(colour(index)) - 1
    return Pen(index, colour(index), _DASHES[(first_use + earlier_uses) % len(_DASHES)])


def _charts(view: StudyView) -> dict[str, Chart]:
    """By their titles. A benchmark has one for each budget."""
    overview = view.overview
    if overview is None:
        return {}
    stages: dict[str, list[Series]] = {}
    pens = _pens(view)
    for course in overview.courses:
        series = Series(course.solver, pens.get(course.solver, _pen(0)), course.points)
        stages.setdefault(course.stage, []).append(series)
    if overview.incumbents:
        runs = [incumbent.runs for incumbent in overview.incumbents]
        means = [incumbent.mean_rpd for incumbent in overview.incumbents]
        if overview.standings:  # a sweep's last incumbent is its winner, which need not have the lowest mean
            means = list(accumulate(means, min))
        points = [*zip(runs, means, strict=True), (max(overview.runs, runs[-1]), means[-1])]
        stages = {"": [Series("the best so far", _pen(0), points)]}
    width = 340 if view.incumbent else 440
    height = _CHART_HEIGHT
    if len(stages) > 1 and len(pens) <= _FEW_LINES:
        height = 130
    charts = {stage: course_chart(series, width, height, overview.score.text) for stage, series in stages.items()}
    return {stage: chart for stage, chart in charts.items() if chart}


def _render(template: str, **values: object) -> str:
    return _templates().get_template(f"live/templates/{template}").render(values)


@cache
def _templates() -> jinja2.Environment:
    """Not the report's own environment, whose module takes a second to import."""
    loader = jinja2.PackageLoader("studies.report", ".")
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, auto_reload=False)
    templates.globals |= {"link": _link, "leaders": leaders, "other_causes": OTHER_CAUSES}
    templates.filters |= {"thousands": "{:,}".format, "score": _score, "setting": _setting, "rate": _rate}
    templates.filters |= {"exact": _exact, "first_names": first_names}
    return templates


def _link(path: str, **query: object) -> str:
    given = {name: value for name, value in query.items() if value is not None}
    return f"{path}?{urlencode(given)}"


def _exact(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else _setting(value)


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
