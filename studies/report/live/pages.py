"""The live page's HTML. It has the report's styles, and escapes all text."""

import time
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from urllib.parse import urlencode

import jinja2

from solver.criterion import rpd_text
from studies.report.live.charts import Chart, Series, course_chart
from studies.report.live.views import Picture, StudyView, leaders
from studies.report.palette import colour

_CHART_HEIGHT = 250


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
    templates.filters |= {"thousands": "{:,}".format, "rpd": _rpd, "setting": _setting, "rate": _rate}
    return templates


def _link(path: str, **query: str) -> str:
    return f"{path}?{urlencode(query)}"


def _rpd(mean_rpd: float | None) -> str:
    return "all failed" if mean_rpd is None else rpd_text(mean_rpd)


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
