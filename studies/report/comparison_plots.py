"""Figures that compare solvers."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from solver.criterion import Score
from solver.plots.figures import new_figure
from solver.plots.layout import COLUMN_LETTERS, name_columns, name_rows
from solver.plots.names import short_names
from solver.plots.ticks import linear
from studies.analysis import inference
from studies.analysis.comparison import Comparison
from studies.analysis.scores import Scores
from studies.report.palette import colour, dots, legend, marked_line
from studies.report.tables import number_text, telling_format

_INSTANCES_PER_PANEL = 40
_DOTS_PER_PANEL = 160
_USUAL_PANELS = 8  # beyond these, a panel rather gets more dots


def _name_rows(axes: Axes, names: list[str]) -> None:
    name_rows(axes, names)
    axes.set_ylim(len(names) - 0.4, -0.6)


def _mark_empty(axes: Axes, row: int) -> None:
    axes.text(0.5, row, "no run to show", ha="center", va="center", size=8, transform=axes.get_yaxis_transform())


def intervals(table: pd.DataFrame, score: Score) -> Figure:
    """From the columns solver, mean_rpd, low and high."""
    figure = new_figure(4.7, 1.0 + 0.42 * len(table))
    axes = figure.subplots()
    spec = telling_format(table["mean_rpd"].to_numpy(dtype=float), score.digits)
    for row, (mean, low, high) in enumerate(table[["mean_rpd", "low", "high"]].to_numpy(dtype=float)):
        if not np.isnan(mean):
            errors = None if np.isnan(low) else [[max(0, mean - low)], [max(0, high - mean)]]
            axes.errorbar(mean, row, xerr=errors, capsize=5, markersize=4, **dots(row))
            text = number_text(mean, spec)
            axes.annotate(text, (mean, row), (0, 7), textcoords="offset points", ha="center", size=8)
        else:
            _mark_empty(axes, row)
    _name_rows(axes, list(table["solver"]))
    axes.margins(x=0.15)
    axes.set_xlabel(f"Mean {score.label}, with 95% interval")
    return figure


def distributions(comparison: Comparison) -> Figure:
    figure = new_figure(4.7, 1.0 + 0.42 * len(comparison.solvers))
    axes = figure.subplots()
    for row, solver in enumerate(comparison.solvers):
        if len(values := comparison.rpds(solver)):
            style = {"boxprops": {"facecolor": colour(row) + "66"}, "medianprops": {"color": "black"}}
            shape = {"orientation": "horizontal", "widths": 0.55, "whis": (0, 100), "patch_artist": True}
            axes.boxplot(values, positions=[row], **shape, **style)  # type: ignore[arg-type]
        else:
            _mark_empty(axes, row)
    _name_rows(axes, comparison.solvers)
    axes.set_xlabel(f"{comparison.criterion.score.title}: quartiles and range")
    return figure


def by_instance(comparison: Comparison) -> Figure:
    """A dot for each solver's mean on each instance."""
    means = comparison.by_instance(comparison.scores.rpd)
    solvers = comparison.solvers
    labels = short_names(comparison.instances, COLUMN_LETTERS)
    roomy = max(_DOTS_PER_PANEL // len(solvers), math.ceil(len(labels) / _USUAL_PANELS))
    count = math.ceil(len(labels) / min(_INSTANCES_PER_PANEL, roomy))
    pages = np.array_split(np.arange(len(labels)), count)
    figure = new_figure(min(9.6, 4.2 + len(labels) * max(0.2, 0.05 * len(solvers))), 0.5 + 2.6 * count)
    for axes, page in zip(figure.subplots(count, squeeze=False, sharey=True)[:, 0], pages, strict=True):
        handles = []
        for index, solver in enumerate(solvers):
            shift = 0.7 * ((index + 0.5) / len(solvers) - 0.5)
            handles += axes.plot(np.arange(len(page)) + shift, means[solver].iloc[page], markersize=4, **dots(index))
        name_columns(axes, [labels[row] for row in page], are_short=True)
        axes.grid(axis="x", visible=False)
        axes.vlines(np.arange(1, len(page)) - 0.5, 0, 1, "#E6E6E6", lw=0.8, transform=axes.get_xaxis_transform())
        axes.set_ylabel(f"Mean {comparison.criterion.score.label}")
    legend(figure, handles, solvers)
    return figure


def performance_profile(scores: Scores) -> Figure:
    """The share of instances within each gap: to the reference, and to the best solver."""
    figure = new_figure(9.6, 3.2)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, to_best_solver in zip(panels, (False, True), strict=True):
        profiles, handles = [scores.profile(solver, to_best_solver) for solver in scores.solvers], []
        finite = [gaps[np.isfinite(gaps)] for gaps in profiles]
        everything = np.concatenate([[0], *finite])
        end = 1.05 * everything.max() or 1
        for index, (gaps, steps) in enumerate(zip(profiles, finite, strict=True)):
            shares = 100 * np.r_[np.arange(len(steps) + 1), len(steps)] / max(1, len(gaps))
            edges = np.r_[everything.min(), steps, end]
            handles.append(marked_line(axes, edges, shares, index, len(profiles), steps=True))
        axes.set_xlabel(f"Gap to the {'best solver' if to_best_solver else 'reference'} (%)")
    panels[0].set(ylabel="Instances within the gap (%)", ylim=(-3, 103))
    legend(figure, handles, scores.solvers)
    return figure


def critical_difference(comparison: Comparison) -> Figure:
    """Demšar's diagram: a bar joins the solvers whose mean ranks do not differ significantly."""
    ranked = comparison.overall.dropna(subset="mean_rank").sort_values("mean_rank")
    ranks, count = ranked["mean_rank"].to_numpy(), len(ranked)
    distance = inference.critical_difference(count, len(comparison.scores.ranks))
    reach = [int(np.searchsorted(ranks, rank + distance, side="right")) - 1 for rank in ranks]
    groups = [
        (first, last) for first, last in enumerate(reach) if last > first and (not first or last > reach[first - 1])
    ]
    figure = new_figure(4.7, 1.5 + 0.3 * count + 0.1 * len(groups))
    axes = figure.subplots()
    top = 0.6 + 0.35 * len(groups)
    for level, (first, last) in enumerate(groups):
        axes.plot(
            ranks[[first, last]], [0.35 * (level + 1)] * 2, color="black", linewidth=3, solid_capstyle="round", zorder=3
        )
    for row, (index, rank) in enumerate(zip(ranked.index, ranks, strict=True)):
        axes.plot([rank, rank, 0.8], [0, top + row, top + row], color=colour(index), linewidth=1.2)
    names = short_names(ranked["solver"], 48)
    labels = [f"{name} ({rank:.2f})" for name, rank in zip(names, ranks, strict=True)]
    name_rows(axes, labels, top + np.arange(count), length=max(map(len, labels)))
    axes.tick_params(axis="y", length=0)
    axes.errorbar(1 + distance / 2, top + count, xerr=distance / 2, color="black", capsize=3, linewidth=1)
    axes.annotate(f"critical difference {distance:.2f}", (1, top + count), (0, -13), textcoords="offset points", size=8)
    axes.set(xlim=(0.8, max(count, 1 + distance) + 0.2), ylim=(top + count + 0.8, 0))
    linear(axes.xaxis, whole=True)
    axes.xaxis.tick_top()
    axes.set_title("Mean rank (1 is best)", size=9, weight="normal")
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    axes.grid(False)
    return figure
