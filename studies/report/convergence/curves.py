"""Figures of the best result so far."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from solver.plots.figures import logarithmic, new_figure, short
from studies.analysis.anytime.histories import Effort, History, quartile_band, read_histories
from studies.report.content import Archive
from studies.report.palette import colour, dots, legend, line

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
    """A panel for each of the `instances`, against seconds."""
    rows = math.ceil(len(instances) / _PANELS_IN_A_ROW)
    columns = math.ceil(len(instances) / rows)
    figure = new_figure(min(9.6, 1.5 + 3.2 * columns), 0.8 + 2.0 * rows)
    shown = [runs[runs["instance"].isin(instances)] for runs in contenders.values()]
    for number, instance in enumerate(instances, 1):
        axes = figure.add_subplot(rows, columns, number)
        own = [runs[runs["instance"] == instance] for runs in shown]
        _draw_bands(axes, [read_histories(runs, archive.curve, _MOST_RUNS_IN_A_PANEL) for runs in own], "seconds")
        axes.set_title(short(instance, 24))
        axes.tick_params(labelsize=8)
        axes.xaxis.set_minor_locator(NullLocator())  # they would take most of the time to draw
    figure.supxlabel("Seconds", size=9)
    figure.supylabel(_RPD_AXIS, size=9)
    name_lines(figure, contenders)
    return figure


def _draw_bands(axes: Axes, histories: Sequence[Sequence[History]], effort: Effort) -> None:
    """The median and quartiles of each contender's `histories`."""
    for index, own in enumerate(histories):
        band = quartile_band(own, effort)
        if band is None or np.isnan(band.median[-1]):
            continue
        axes.fill_between(band.moments, band.low, band.high, color=colour(index), alpha=0.15, linewidth=0)
        axes.plot(band.moments, band.median, **line(index))
        axes.plot(band.moments[-1], band.median[-1], markersize=4, **dots(index))
    if axes.dataLim.x1 > 0:
        logarithmic(axes)


def name_lines(figure: Figure, contenders: Mapping[str, pd.DataFrame]) -> None:
    """The legend, of the `contenders` that have runs."""
    named = {index: name for index, (name, runs) in enumerate(contenders.items()) if len(runs)}
    handles = [Line2D([], [], markersize=4, **(dots(index) | line(index))) for index in named]
    legend(figure, handles, list(named.values()))
