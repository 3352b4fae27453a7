"""The report's part on a comparison by run time: how many runs were solved, and how quickly."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from solver.criterion import RUN_TIMES
from solver.plots.figures import new_figure
from solver.plots.names import short_names
from solver.plots.ticks import linear, logarithmic
from solver.problems.problem import Plot
from solver.results import Ending
from studies.analysis.comparison import Comparison
from studies.report.palette import GREY, dots, legend, line
from studies.report.tables import Column, Table

_SHORTEST_SECONDS = 1e-4  # on a logarithmic axis
_MOST_MARKS = 300  # that are drawn one by one; more would make the page heavy
_FEW_SOLVERS = 6  # whose legend suits half a page
_BEYOND = 1.6  # times the limit, where the scatter plot puts a run that was not solved


def run_time_items(comparison: Comparison, prefix: str) -> list[Table | Plot]:
    """Solved counts, a cactus plot, and a scatter plot of the two best solvers. Their names begin with `prefix`."""
    items: list[Table | Plot] = [_solved(comparison, prefix)]
    if not (comparison.runs["ending"] == Ending.OK).any():
        return items
    caption = "Cactus plot: how many runs each solver solved within each time. Lower and further right is better."
    items.append(Plot(f"{prefix}-cactus", caption, partial(cactus, comparison)))
    if len(comparison.solvers) > 1:
        first, second = (ranked.solver for ranked in comparison.scores.standings()[:2])
        caption = (
            f"Each dot is an instance and seed. Above the diagonal, {first} was quicker than {second}. "
            "A run that was not solved lies beyond the dashed line."
        )
        items.append(Plot(f"{prefix}-scatter", caption, partial(scatter, comparison, first, second)))
    return items


def _solved(comparison: Comparison, prefix: str) -> Table:
    runs = comparison.runs
    solvers = comparison.solvers
    endings = pd.crosstab(runs["solver"], runs["ending"]).reindex(index=solvers, columns=list(Ending), fill_value=0)
    always = (runs["ending"] == Ending.OK).groupby([runs["solver"], runs["instance"]]).all().groupby("solver").sum()
    columns = [
        Column("Solver", solvers),
        Column("Solved", endings[Ending.OK], "d", "Runs"),
        Column("Out of time", endings[Ending.TIMEOUT], "d", "Runs"),
        Column("Out of memory", endings[Ending.MEMORY], "d", "Runs"),
        Column("Other", endings[[Ending.ERROR, Ending.INVALID, Ending.REJECTED]].sum(axis=1), "d", "Runs"),
        Column("Instances always solved", always.reindex(solvers, fill_value=0), "d"),
    ]
    return Table(f"{prefix}-solved", f"What each solver solved, on {len(comparison.instances)} instances.", columns)


def _times(comparison: Comparison, solver: str) -> pd.Series:
    """By instance and repeat; infinite for a run that was not solved."""
    own = comparison.runs[comparison.runs["solver"] == solver].set_index(["instance", "repeat"])
    return own["value"].clip(lower=_SHORTEST_SECONDS).where(own["ending"] == Ending.OK, np.inf)


def _axis_label(comparison: Comparison) -> str:
    return f"{RUN_TIMES[str(comparison.criterion.objective)]} (s)"


def cactus(comparison: Comparison) -> Figure:
    """Each solver's solved runs, the quickest first."""
    figure = new_figure(4.7 if len(comparison.solvers) <= _FEW_SOLVERS else 9.6, 3.8)
    axes = figure.subplots()
    handles = []
    for index, solver in enumerate(comparison.solvers):
        times = np.sort(_times(comparison, solver).to_numpy())
        times = times[np.isfinite(times)]
        style: dict[str, Any] = dots(index) | line(index) | {"markersize": 3, "markevery": max(1, len(times) // 25)}
        handles += axes.plot(np.arange(1, len(times) + 1), times, **style)
    runs = int(comparison.scores.runs.sum(axis=0).max())
    axes.set(xlabel=f"Runs solved, of {runs:,}", ylabel=f"Within this {_axis_label(comparison)}", xlim=(0, runs + 0.5))
    linear(axes.xaxis, whole=True)
    logarithmic(axes, "y")
    legend(figure, handles, comparison.solvers)
    return figure


def scatter(comparison: Comparison, first: str, second: str) -> Figure:
    """The times of two solvers, on each instance and seed that both have met."""
    times = pd.concat([_times(comparison, first), _times(comparison, second)], axis=1).dropna().to_numpy()
    solved = times[np.isfinite(times)]
    limit = max([comparison.criterion.time_limit or _SHORTEST_SECONDS, *solved])
    span = min([limit / 10, *solved]) / _BEYOND, limit * _BEYOND**2
    figure = new_figure(4.7, 4.4)
    axes = figure.subplots()
    axes.plot(span, span, color=GREY, linewidth=1)
    axes.plot([span[0], limit, limit], [limit, limit, span[0]], color=GREY, linewidth=1, linestyle="--")
    shown = np.minimum(times, _BEYOND * limit)
    axes.plot(*shown.T, markersize=4, alpha=0.7, rasterized=len(times) > _MOST_MARKS, **dots(0))
    label = _axis_label(comparison)
    across, upwards = short_names([first, second])
    axes.set(xlabel=f"{across}: {label}", ylabel=f"{upwards}: {label}", xlim=span, ylim=span)
    logarithmic(axes)
    logarithmic(axes, "y")
    axes.set_box_aspect(1)
    return figure
