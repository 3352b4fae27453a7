"""Figures of a sweep."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from solver.plots.figures import new_figure, short
from studies.analysis.sweep.effects import PairEffect, ParameterEffect
from studies.report.palette import COLOURS, legend
from studies.report.tuning_plots import panels

_MOST_TICKS = 12
_UPRIGHT_LETTERS = 24  # of all labels of an axis; more are slanted


def effects_plot(effects: Sequence[ParameterEffect]) -> Figure:
    """A panel for each of the `effects`."""
    figure, grid = panels(len(effects))
    handles: dict[str, object] = {}
    for axes, effect in zip(grid, effects, strict=True):
        has_intervals = not np.isnan(effect.margins).all()
        handles["mean, with 95% interval" if has_intervals else "mean"] = axes.errorbar(
            range(len(effect.means)),
            effect.means,
            effect.margins if has_intervals else None,
            marker="o",
            markersize=4,
            capsize=3,
            color=COLOURS[0],
            linestyle="-" if effect.is_number else "none",
        )
        if len(failing := np.flatnonzero(effect.failed)):
            near_top = np.full(len(failing), 0.96)
            [crosses] = axes.plot(failing, near_top, "x", color=COLOURS[1], transform=axes.get_xaxis_transform())
            handles["some runs failed"] = crosses
        _label_across(axes, effect.name, effect.labels)
    legend(figure, list(handles.values()), list(handles))
    return figure


def heat_map(effect: PairEffect) -> Figure:
    """The first parameter of `effect` rises upwards, and the second runs across."""
    rows, columns = effect.labels
    figure = new_figure(max(4.7, 2.6 + 0.55 * len(columns)), max(2.6, 1.4 + 0.35 * len(rows)))
    axes = figure.subplots()
    mesh = axes.pcolormesh(range(len(columns)), range(len(rows)), effect.means, cmap="viridis_r", shading="nearest")
    figure.colorbar(mesh, ax=axes, label="Mean RPD (%)")
    middle = (np.nanmin(effect.means) + np.nanmax(effect.means)) / 2
    for (row, column), mean in np.ndenumerate(effect.means):
        if not np.isnan(mean):
            ink = "white" if mean > middle else "black"
            text = f"{mean:.2f}" if abs(mean) < 100 else f"{mean:.0f}"
            axes.text(column, row, text, ha="center", va="center", color=ink, size=8)
    axes.set_yticks(range(len(rows)), [short(label, 18) for label in rows])
    axes.set_ylabel(short(effect.names[0]))
    _label_across(axes, effect.names[1], columns, most=len(columns))
    axes.grid(visible=False)
    return figure


def _label_across(axes: Axes, name: str, labels: Sequence[str], most: int = _MOST_TICKS) -> None:
    ticks = range(0, len(labels), math.ceil(len(labels) / most))
    texts = [short(labels[tick], 18) for tick in ticks]
    if len(texts) * max(map(len, texts)) > _UPRIGHT_LETTERS:
        axes.set_xticks(ticks, texts, rotation=45, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(ticks, texts)
    axes.set(xlabel=short(name), xlim=(-0.5, len(labels) - 0.5))
