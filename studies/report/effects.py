"""The report's section on parameters that matter in opposite directions, and its figures of main effects."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from solver.criterion import Score
from solver.plots.figures import new_figure
from solver.problems.problem import Plot
from studies.analysis.effects.main_effects import MainEffect
from studies.report.content import Section
from studies.report.palette import COLOURS, GREY, legend, line
from studies.report.tables import Column, Table
from studies.report.tuning_plots import name_levels, panels
from tracking.records.conclusions import OpposedEffect

INTERVALS = (
    "Bars are 95% intervals of a level's distance from the average. "
    "A star marks a level only if it is significantly better than each other one."
)
_UNCLEAR = "unclear"
_LONGEST_OPEN_TABLE = 20


def opposed_section(effects: list[OpposedEffect], score: Score) -> Section:
    """A figure and a table for each of the `effects`."""
    items: list[str | Table | Plot] = [
        "One value for all instances is a compromise here. To tune the groups apart, give each a study of its own."
    ]
    for number, effect in enumerate(effects, start=1):
        caption = (
            f"The effect of {effect['parameter']} on each training instance, with the other parameters held equal: "
            f"the {score.name} at each level, less the instance's average over the levels."
        )
        items.append(Plot(f"opposed-{number}", caption, partial(opposed_plot, effect, score)))
        items.append(_table(f"opposed-{number}-instances", effect, score))
    return Section("Effects that differ between instances", items)


def _table(name: str, effect: OpposedEffect, score: Score) -> Table:
    groups = {instance: group["best"] for group in effect["groups"] for instance in group["instances"]}
    groups |= dict.fromkeys(effect["unclear"], _UNCLEAR)
    columns = [Column("Instance", list(groups)), Column("Best for its group", list(groups.values()))]
    for level, label in enumerate(effect["levels"]):
        values = [effect["effects"][instance][level] for instance in groups]
        columns.append(Column(label, values, f"+{score.digits}", effect["parameter"]))
    caption = f"The groups of instances for {effect['parameter']}, and the figure's values."
    return Table(name, caption, columns, folded=len(groups) > _LONGEST_OPEN_TABLE)


def opposed_plot(effect: OpposedEffect, score: Score) -> Figure:
    """A line for each instance of `effect`, in the colour of its group."""
    figure = new_figure(7.2, 3.6)
    axes = figure.subplots()
    styles: list[dict[str, Any]] = [
        line(0) | {"marker": "o"},
        line(1) | {"marker": "s"},
        line(3) | {"color": GREY, "marker": "."},
    ]
    members = [*(group["instances"] for group in effect["groups"]), effect["unclear"]]
    titles = [*(f"best at {group['best']}" for group in effect["groups"]), _UNCLEAR]
    handles = []
    labels = []
    for instances, style, title in zip(members, styles, titles, strict=True):
        if instances:
            values = np.array([effect["effects"][instance] for instance in instances], dtype=float)
            handles.append(axes.plot(values.T, linewidth=1, markersize=4, alpha=0.7, **style)[0])
            labels.append(f"{title} ({len(instances)})")
    name_levels(axes, effect["parameter"], effect["levels"])
    axes.set_ylabel(f"{score.title} less the instance's average")
    legend(figure, handles, labels)
    return figure


def main_effects_plot(effects: Sequence[MainEffect], score: Score) -> Figure:
    """A panel for each of the `effects`."""
    figure, grid = panels(len(effects), score)
    handles: dict[str, object] = {}
    for axes, effect in zip(grid, effects, strict=True):
        handles["mean, with 95% interval"] = axes.errorbar(
            range(len(effect.means)),
            effect.means,
            effect.margins,
            marker="o",
            capsize=3,
            color=COLOURS[0],
            linestyle="-" if effect.is_number else "none",
        )
        if effect.best is not None:
            lowest = effect.means[effect.best]
            [star] = axes.plot(effect.best, lowest, "*", color=COLOURS[1], markersize=14, zorder=3)
            handles["best level"] = star
        name_levels(axes, effect.name, effect.labels)
    legend(figure, list(handles.values()), list(handles))
    return figure
