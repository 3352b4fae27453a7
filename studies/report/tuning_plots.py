"""Figures of a search and of an orthogonal table."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from solver.criterion import Score
from solver.parameters.ranges import as_text
from solver.plots.figures import new_figure
from solver.plots.layout import name_columns, name_rows
from solver.plots.names import drawable
from solver.plots.ticks import linear, logarithmic
from studies.report.palette import COLOURS, GREY, legend

_MOST_MARKS = 300  # that are drawn one by one; more would make the page heavy
_KINDS = {
    "ran on some instances": {"color": GREY, "marker": "x", "markersize": 4, "alpha": 0.7},
    "ran on all": {"color": COLOURS[0], "marker": "o", "markersize": 5},
    "winner": {"color": COLOURS[1], "marker": "*", "markersize": 12},
}


def _scatter(axes: Axes, trials: pd.DataFrame, x: pd.Series, winner: int | None) -> list[Any]:
    masks = [trials["state"] == "dropped", trials["state"] == "complete", trials["trial"] == winner]
    many = len(trials) > _MOST_MARKS
    return [
        axes.plot(x[mask], trials.loc[mask, "mean_rpd"], linestyle="none", rasterized=many, **style)[0]  # type: ignore[arg-type]
        for mask, style in zip(masks, _KINDS.values(), strict=True)
    ]


def panels(count: int, score: Score) -> tuple[Figure, list[Axes]]:
    """A figure with `count` plots of the mean `score`, on one scale."""
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    figure = new_figure(min(9.6, 1.4 + 2.6 * columns), 0.4 + 2.3 * rows)
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes in grid.flat[count:]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(f"Mean {score.label}")
    return figure, list(grid.flat[:count])


def name_levels(axes: Axes, parameter: str, levels: list[str]) -> None:
    """Labels the horizontal axis of a panel whose places 0, 1 and so on are the `levels` of a `parameter`."""
    name_columns(axes, levels)
    axes.set_xlabel(drawable(parameter))


def history(trials: pd.DataFrame, winner: int | None, score: Score) -> Figure:
    figure = new_figure(9.6, 3.2)
    axes = figure.subplots()
    handles = _scatter(axes, trials, trials["trial"], winner)
    typical = trials["mean_rpd"].rolling(max(5, len(trials) // 15), min_periods=1, center=True).median()
    handles += axes.plot(trials["trial"], typical, color="black", linewidth=1)
    axes.set(xlabel="Trial", ylabel=f"Estimated mean {score.label}")
    linear(axes.xaxis, whole=True)
    legend(figure, handles, [*_KINDS, "running median"])
    return figure


def importances(shares: dict[str, float]) -> Figure:
    figure = new_figure(4.7, 0.8 + 0.28 * len(shares))
    axes = figure.subplots()
    bars = axes.barh(range(len(shares)), [100 * share for share in shares.values()], color=COLOURS[0])
    axes.bar_label(bars, fmt="%.0f", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    name_rows(axes, shares)
    axes.set_xlabel("Share of the variance (%)")
    return figure


def ablation(steps: list[str], estimates: list[float], measured: list[float | None] | None, score: Score) -> Figure:
    figure = new_figure(7.2, 1.2 + 0.28 * len(steps))
    axes, rows = figure.subplots(), range(len(steps))
    handles = axes.plot(estimates, rows, marker="o", color=COLOURS[0], linestyle="--" if measured else "-")
    if measured:
        handles += axes.plot(np.array(measured, dtype=float), rows, marker="s", color=COLOURS[1])
    name_rows(axes, steps, length=60)
    axes.invert_yaxis()
    axes.set_xlabel(f"Mean {score.label} after the change")
    legend(figure, handles, ["estimated by the model", "measured"][: len(handles)])
    return figure


def slices(trials: pd.DataFrame, space: dict[str, Any], winner: int | None, score: Score) -> Figure:
    figure, grid = panels(len(space), score)
    for axes, (name, described) in zip(grid, space.items(), strict=True):
        active = trials.dropna(subset=name)
        x = active[name]
        if choices := described.get("choices"):
            x = x.map(choices.index)
            name_columns(axes, map(as_text, choices))
        handles = _scatter(axes, active, x, winner)
        if described.get("log"):
            logarithmic(axes)
        axes.set_xlabel(drawable(name))
    legend(figure, handles, list(_KINDS))
    return figure
