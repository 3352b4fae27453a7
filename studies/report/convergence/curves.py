"""Figures of the best result so far."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from solver.plots.figures import logarithmic, new_figure
from studies.analysis.anytime.histories import Effort, History, quartile_band, read_histories
from studies.report.content import Archive
from studies.report.palette import colour, dots, legend, line

BANDS = (
    "the median over runs, with a band between the quartiles. A run that has ended keeps its result. "
    "A run that failed, or has no result yet, counts as the worst, so a line begins once most runs have a result."
)
RPD_AXIS = "RPD of the best so far (%)"

_MOST_RUNS = 1000  # of each line; more would not move a median


def convergence(contenders: Mapping[str, pd.DataFrame], archive: Archive) -> Figure:
    """A line for the runs of each of the `contenders`, against evaluations and against seconds."""
    histories = [read_histories(runs, archive.curve, _MOST_RUNS) for runs in contenders.values()]
    figure = new_figure(9.6, 3.4)
    by_evaluations, by_seconds = figure.subplots(1, 2, sharey=True)
    draw_bands(by_evaluations, histories, "evaluations")
    draw_bands(by_seconds, histories, "seconds")
    by_evaluations.set(xlabel="Evaluations", ylabel=RPD_AXIS)
    by_seconds.set(xlabel="Seconds")
    name_lines(figure, contenders)
    return figure


def draw_bands(axes: Axes, histories: Sequence[Sequence[History]], effort: Effort) -> None:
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
