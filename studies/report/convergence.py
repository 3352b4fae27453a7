"""The report's figures and tables on convergence, and on the time to reach a target."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from solver.plots.figures import new_figure
from solver.plots.names import short_names
from solver.plots.ticks import logarithmic
from solver.problems.problem import Plot
from studies.analysis.anytime import MOST_RUNS, Effort, History, RunTimes, quartile_band, read_histories, run_times
from studies.analysis.comparison import Comparison
from studies.report.content import Archive
from studies.report.palette import colour, dots, legend, line, marked_line
from studies.report.tables import Column, Table

_MOST_INSTANCES = 40
_INSTANCES_PER_FIGURE = 20
_WIDEST_SPAN = 1e4  # of the time axis
_TARGETS = (
    "The share of runs that have reached a target, against time. Higher and further left is better. The first target "
    "is the median result of all solvers' runs on the instance. A failed run reaches no target, and a run without a "
    "history reaches one only at its end. Only instances and repeats that all solvers have run are counted: {}."
)
BANDS = (
    "the median over runs, with a band between the quartiles. A run that has ended keeps its result. "
    "A run that failed, or has no result yet, counts as the worst, so a line begins once most runs have a result."
)
_RPD_AXIS = "RPD of the best so far (%)"
_MOST_RUNS = 1000  # of each line; more would not move a median
_MOST_RUNS_IN_A_PANEL = 100
_PANELS_IN_A_ROW = 4


def convergence(contenders: Mapping[str, pd.DataFrame], archive: Archive) -> Figure:
    """A line for the runs of each of the `contenders`, against seconds, and against evaluations if any are counted."""
    histories = [read_histories(runs, archive.curve, _MOST_RUNS) for runs in contenders.values()]
    figure = new_figure(9.6, 3.4)
    efforts: list[Effort] = ["seconds"]
    if any(history.evaluations.any() for own in histories for history in own):
        efforts.insert(0, "evaluations")
    [panels] = figure.subplots(1, len(efforts), sharey=True, squeeze=False)
    for axes, effort in zip(panels, efforts, strict=True):
        _draw_bands(axes, histories, effort)
        axes.set(xlabel=effort.capitalize())
    panels[0].set(ylabel=_RPD_AXIS)
    name_lines(figure, contenders)
    return figure


def by_instance(contenders: Mapping[str, pd.DataFrame], instances: Sequence[str], archive: Archive) -> Figure:
    """A panel for each of the `instances`: against evaluations if those are the budget, and else against seconds."""
    effort: Effort = "evaluations" if all(map(_goes_by_evaluations, contenders.values())) else "seconds"
    rows = math.ceil(len(instances) / _PANELS_IN_A_ROW)
    columns = math.ceil(len(instances) / rows)
    figure = new_figure(min(9.6, 1.5 + 3.2 * columns), 0.8 + 2.1 * rows)
    shown = [runs[runs["instance"].isin(instances)] for runs in contenders.values()]
    for number, (instance, title) in enumerate(zip(instances, short_names(instances, 24), strict=True), 1):
        axes = figure.add_subplot(rows, columns, number)
        own = [runs[runs["instance"] == instance] for runs in shown]
        _draw_bands(axes, [read_histories(runs, archive.curve, _MOST_RUNS_IN_A_PANEL) for runs in own], effort)
        axes.set_title(title)
        axes.tick_params(labelsize=8)
    figure.supxlabel(effort.capitalize(), size=9)
    for axes in figure.axes[::columns]:
        axes.set_ylabel(_RPD_AXIS, size=8)
    name_lines(figure, contenders)
    return figure


def _goes_by_evaluations(runs: pd.DataFrame) -> bool:
    """Whether they are the budget of these `runs`, and their solver counts them."""
    ok = runs[runs["status"] == "ok"]
    return "budget_unit" in ok and bool(((ok["budget_unit"] == "evaluations") & (ok["evaluations"] > 0)).all())


def _draw_bands(axes: Axes, histories: Sequence[Sequence[History]], effort: Effort) -> None:
    """The median and quartiles of each contender's `histories`."""
    bands = {index: quartile_band(own, effort) for index, own in enumerate(histories)}
    shown = {index: band for index, band in bands.items() if band is not None and not np.isnan(band.median[-1])}
    if any(band.moments[-1] > 0 for band in shown.values()):
        logarithmic(axes)
    opacity = min(0.15, 0.6 / max(1, len(shown)))  # many bands would hide the lines
    for index, band in shown.items():
        axes.fill_between(band.moments, band.low, band.high, color=colour(index), alpha=opacity, linewidth=0)
        has_result = ~np.isnan(band.median)
        marked_line(axes, band.moments[has_result], band.median[has_result], index, len(histories))


def name_lines(figure: Figure, contenders: Mapping[str, pd.DataFrame]) -> None:
    """The legend, of the `contenders` that have runs."""
    named = {index: name for index, (name, runs) in enumerate(contenders.items()) if len(runs)}
    handles = [Line2D([], [], markersize=4, **(dots(index) | line(index))) for index in named]
    legend(figure, handles, list(named.values()))


def convergence_items(comparison: Comparison, archive: Archive, prefix: str) -> list[Plot | Table]:
    """Convergence over all instances and on each, and the run-time distributions. Their names begin with `prefix`."""
    contenders = comparison.made_here
    caption = f"Convergence over all instances: {BANDS}"
    items: list[Plot | Table] = [Plot(f"{prefix}-convergence", caption, partial(convergence, contenders, archive))]
    items += instance_panels(contenders, comparison.instances, archive, prefix)
    if times := run_times(contenders, archive.curve):
        count = len(next(iter(times[0].seconds.values())))
        counted = f"{count:,} of each solver's runs" + (", drawn at random" if count == MOST_RUNS else "")
        items.append(Plot(f"{prefix}-targets", _TARGETS.format(counted), partial(_distributions, times, contenders)))
        items.append(_target_table(times, prefix))
    return items


def instance_panels(
    contenders: Mapping[str, pd.DataFrame], instances: Sequence[str], archive: Archive, prefix: str
) -> list[Plot]:
    """Figures with a panel for each of the first `instances` on which one of the `contenders` succeeded."""
    solved = {name for runs in contenders.values() for name in runs.loc[runs["status"] == "ok", "instance"].unique()}
    names = [name for name in instances if name in solved]
    caption = f"Convergence on each instance: {BANDS}"
    if len(names) > _MOST_INSTANCES:
        caption += f" The report has the first {_MOST_INSTANCES} of {len(names)} instances; shoptune ui shows any."
    plots = []
    for number, start in enumerate(range(0, min(len(names), _MOST_INSTANCES), _INSTANCES_PER_FIGURE), 1):
        draw = partial(by_instance, contenders, names[start : start + _INSTANCES_PER_FIGURE], archive)
        plots.append(Plot(f"{prefix}-convergence-instances-{number}", caption, draw))
    return plots


def _distributions(times: list[RunTimes], contenders: Mapping[str, pd.DataFrame]) -> Figure:
    figure = new_figure(9.6, 3.3)
    panels = figure.subplots(1, len(times), sharex=True, sharey=True)
    moments = np.concatenate([seconds for target in times for seconds in target.seconds.values()])
    moments = moments[np.isfinite(moments) & (moments > 0)]
    last = 1.3 * moments.max() if len(moments) else 1.0
    first = max(moments.min(initial=last) / 1.5, last / _WIDEST_SPAN)
    for axes, target in zip(panels, times, strict=True):
        axes.set(title=target.target, xlabel="Seconds", xlim=(first, last))
        logarithmic(axes)
        for index, solver in enumerate(contenders):
            if solver not in target.seconds:
                continue
            seconds = target.seconds[solver]
            steps = seconds[np.isfinite(seconds)].clip(first)
            shares = 100 * np.r_[np.arange(len(steps) + 1), len(steps)] / len(seconds)
            marked_line(axes, np.r_[first, steps, last / 1.1], shares, index, len(contenders), steps=True)
    panels[0].set(ylabel="Runs that have reached it (%)", ylim=(-3, 103))
    name_lines(figure, contenders)
    return figure


def _target_table(times: list[RunTimes], prefix: str) -> Table:
    solvers = list(times[0].seconds)
    columns = [Column("Solver", solvers)]
    for target in times:
        columns.append(Column("Reached (%)", [target.reached(solver) for solver in solvers], ".0f", target.target))
        columns.append(Column("Half by (s)", [target.median(solver) for solver in solvers], ".3g", target.target))
    caption = "The share of runs that reached each target, and the time by which half of all runs had, if so many did."
    return Table(f"{prefix}-targets", caption, columns)
