"""Figures that compare solvers."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from solver.criterion import Score
from solver.plots.figures import new_figure, short
from studies.analysis import inference
from studies.analysis.comparison import Comparison
from studies.analysis.scores import Scores
from studies.report.palette import colour, dots, legend, line

_INSTANCES_PER_PANEL = 40


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), [short(name, 28) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)


def intervals(table: pd.DataFrame, score: Score) -> Figure:
    """From the columns solver, mean_rpd, low and high."""
    figure = new_figure(4.7, 1.0 + 0.42 * len(table))
    axes = figure.subplots()
    for row, (mean, low, high) in enumerate(table[["mean_rpd", "low", "high"]].to_numpy(dtype=float)):
        if not np.isnan(mean):
            errors = None if np.isnan(low) else [[max(0, mean - low)], [max(0, high - mean)]]
            axes.errorbar(mean, row, xerr=errors, capsize=5, markersize=4, **dots(row))
            axes.annotate(
                f"{mean:{score.digits}}", (mean, row), (0, 7), textcoords="offset points", ha="center", size=8
            )
    _name_rows(axes, list(table["solver"]))
    axes.margins(x=0.1)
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
    _name_rows(axes, comparison.solvers)
    axes.set_xlabel(f"{comparison.criterion.score.title}: quartiles and range")
    return figure


def by_instance(comparison: Comparison) -> Figure:
    means, names = comparison.by_instance(comparison.scores.rpd), comparison.instances
    pages = [names[start : start + _INSTANCES_PER_PANEL] for start in range(0, len(names), _INSTANCES_PER_PANEL)]
    figure = new_figure(min(9.6, 4.2 + 0.2 * len(names)), 0.5 + 2.9 * len(pages))
    for axes, page in zip(figure.subplots(len(pages), squeeze=False, sharey=True)[:, 0], pages, strict=True):
        handles = []
        for index, solver in enumerate(comparison.solvers):
            shift = 0.5 * ((index + 0.5) / len(comparison.solvers) - 0.5)
            handles += axes.plot(np.arange(len(page)) + shift, means.loc[page, solver], markersize=4, **dots(index))
        axes.set_xticks(
            range(len(page)), [short(name, 20) for name in page], rotation=50, ha="right", rotation_mode="anchor"
        )
        axes.set(ylabel=f"Mean {comparison.criterion.score.label}", xlim=(-0.7, len(page) - 0.3))
    legend(figure, handles, comparison.solvers)
    return figure


def performance_profile(scores: Scores) -> Figure:
    figure = new_figure(9.6, 3.2)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, to_best_solver in zip(panels, (False, True), strict=True):
        profiles, handles = [scores.profile(solver, to_best_solver) for solver in scores.solvers], []
        finite = [gaps[np.isfinite(gaps)] for gaps in profiles]
        everything = np.concatenate([[0, 1], *finite])
        for index, (gaps, steps) in enumerate(zip(profiles, finite, strict=True)):
            shares = 100 * np.r_[np.arange(len(steps) + 1), len(steps)] / max(1, len(gaps))
            edges = np.r_[everything.min(), steps, 1.05 * everything.max()]
            handles += axes.step(edges, shares, where="post", **line(index))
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
    for row, (index, solver, rank) in enumerate(zip(ranked.index, ranked["solver"], ranks, strict=True)):
        axes.plot([rank, rank, 0.8], [0, top + row, top + row], color=colour(index), linewidth=1.2)
        axes.annotate(
            f"{short(solver, 22)} ({rank:.2f})",
            (0.8, top + row),
            (-4, 0),
            textcoords="offset points",
            ha="right",
            va="center",
        )
    axes.errorbar(1 + distance / 2, top + count, xerr=distance / 2, color="black", capsize=3, linewidth=1)
    axes.annotate(f"critical difference {distance:.2f}", (1, top + count), (0, -13), textcoords="offset points", size=8)
    axes.set(
        xlim=(0.8, max(count, 1 + distance) + 0.2), ylim=(top + count + 0.8, 0), yticks=[], xticks=range(1, count + 1)
    )
    axes.xaxis.tick_top()
    axes.set_title("Mean rank (1 is best)", size=9, weight="normal")
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    axes.grid(False)
    return figure
