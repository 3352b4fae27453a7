"""Figures of a search and of an orthogonal table."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from solver.figures import logarithmic, new_figure, short
from solver.parameters import as_text
from studies.report.palette import COLOURS, GREY, legend

_KINDS = {
    "dropped early": {"color": GREY, "marker": "x", "markersize": 4, "alpha": 0.7},
    "ran the whole course": {"color": COLOURS[0], "marker": "o", "markersize": 5},
    "winner": {"color": COLOURS[1], "marker": "*", "markersize": 12},
}


def _scatter(axes: Axes, trials: pd.DataFrame, x: pd.Series, winner: int | None) -> list[Any]:
    masks = [trials["state"] == "dropped", trials["state"] == "complete", trials["trial"] == winner]
    return [
        axes.plot(x[mask], trials.loc[mask, "mean_rpd"], linestyle="none", **style)[0]  # type: ignore[arg-type]
        for mask, style in zip(masks, _KINDS.values(), strict=True)
    ]


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    figure = new_figure(min(9.6, 1.4 + 2.6 * columns), 0.4 + 2.3 * rows)
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes in grid.flat[count:]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel("Mean RPD (%)")
    return figure, list(grid.flat[:count])


def history(trials: pd.DataFrame, winner: int | None) -> Figure:
    figure = new_figure(9.6, 3.2)
    axes = figure.subplots()
    handles = _scatter(axes, trials, trials["trial"], winner)
    best = trials["mean_rpd"].where(trials["state"] == "complete").cummin().ffill()
    handles += axes.step(trials["trial"], best, where="post", color="black", linewidth=1)
    axes.set(xlabel="Trial", ylabel="Estimated mean RPD (%)")
    legend(figure, handles, [*_KINDS, "best so far"])
    return figure


def importances(shares: dict[str, float]) -> Figure:
    figure = new_figure(4.7, 0.8 + 0.28 * len(shares))
    axes = figure.subplots()
    bars = axes.barh([short(name) for name in shares], [100 * share for share in shares.values()], color=COLOURS[0])
    axes.bar_label(bars, fmt="%.0f", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.grid(axis="y", visible=False)
    axes.set_xlabel("Share of the variance (%)")
    return figure


def slices(trials: pd.DataFrame, space: dict[str, Any], winner: int | None) -> Figure:
    figure, panels = _panels(len(space))
    for axes, (name, described) in zip(panels, space.items(), strict=True):
        x = trials[name]
        if choices := described.get("choices"):
            x = x.map(choices.index)
            axes.set_xticks(range(len(choices)), [short(as_text(choice), 12) for choice in choices])
            axes.set_xlim(-0.5, len(choices) - 0.5)
        handles = _scatter(axes, trials, x, winner)
        if described.get("log"):
            logarithmic(axes)
        axes.set_xlabel(name)
    legend(figure, handles, list(_KINDS))
    return figure


def main_effects(factors: list[dict[str, Any]]) -> Figure:
    figure, panels = _panels(len(factors))
    for axes, factor in zip(panels, factors, strict=True):
        levels, means = factor["levels"], factor["means"]
        handles = axes.plot(means, marker="o", color=COLOURS[0])
        handles += axes.plot(int(np.argmin(means)), min(means), linestyle="none", **_KINDS["winner"])  # type: ignore[arg-type]
        labels = [short(as_text(level), 12) for level in levels]
        axes.set_xticks(range(len(levels)), labels, rotation=30 if max(map(len, labels)) > 5 else 0)
        axes.set(xlabel=factor["name"], xlim=(-0.4, len(levels) - 0.6))
    legend(figure, handles, ["mean at the level", "best level"])
    return figure


def binned_effects(trials: pd.DataFrame, space: dict[str, Any]) -> list[dict[str, Any]]:
    """Main effects of a search, in the form of a table's: each parameter's trials in up to five groups."""
    factors = []
    for name, described in space.items():
        values = trials[name]
        if "choices" not in described and values.nunique() > 5:
            groups = pd.qcut(values, 5, duplicates="drop")
            values = values.groupby(groups, observed=True).transform(lambda group: float(f"{group.median():.2g}"))
        means = trials["mean_rpd"].groupby(values, sort="choices" not in described).mean()
        levels = [level if "choices" in described else f"{level:g}" for level in means.index]
        factors.append({"name": name, "levels": levels, "means": means.tolist()})
    return factors
