"""The report's trade-off between two objectives."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from solver.plots.figures import new_figure
from solver.plots.names import short_names
from solver.problems.problem import Plot
from studies.analysis.tradeoff import tradeoff_axes, with_fronts
from studies.report.content import ReportData, Section
from studies.report.palette import dots, legend
from studies.report.tables import Column, Table

_MOST_PANELS, _ACROSS = 12, 3
_MOST_DOTS = 300  # of one solver in one panel, besides the undominated


def tradeoff_sections(data: ReportData) -> list[Section]:
    """A section for each stage in which `data` compares its solvers; none if its runs have only one objective."""
    runs = data.runs
    axes = tradeoff_axes(data.definition, runs)
    if len(set(axes)) != 2:
        return []
    stages = data.kind.compared_stages(data.definition)
    sections = []
    for number, stage in enumerate(stages, 1):
        marked = with_fronts(runs[runs["stage"] == stage], *axes)
        if marked.empty:
            continue
        front = marked[marked["undominated"]]
        count = marked["instance"].nunique()
        columns = [Column(name.capitalize(), front[name]) for name in ("instance", "solver", "run")]
        columns += [Column(name, front[name], ".6g") for name in axes]
        caption = "Each dot is a run. A ringed one is undominated: none is better in one and as good in the other."
        caption += f" These are the first {_MOST_PANELS} of {count} instances." if count > _MOST_PANELS else ""
        items: list[Plot | Table] = [
            Plot(f"tradeoff{number}", caption, partial(_figure, marked, *axes)),
            Table(f"tradeoff{number}", "The undominated runs on each instance.", columns, folded=len(front) > 20),
        ]
        sections.append(Section(f"Trade-off: {' and '.join(axes)}" + (f", {stage}" if len(stages) > 1 else ""), items))
    return sections


def _figure(runs: pd.DataFrame, first: str, second: str) -> Figure:
    names, solvers = runs["instance"].unique()[:_MOST_PANELS], list(runs["solver"].unique())
    across, down = min(_ACROSS, len(names)), -(-len(names) // _ACROSS)
    figure = new_figure(max(4.7, 3.2 * across), 0.6 + 2.6 * down)
    for place, (name, title) in enumerate(zip(names, short_names(names, 30), strict=True), 1):
        axes, own, handles = figure.add_subplot(down, across, place), runs[runs["instance"] == name], []
        for index, solver in enumerate(solvers):
            shown = own[own["solver"] == solver]
            shown = pd.concat([shown[~shown["undominated"]].head(_MOST_DOTS), shown[shown["undominated"]]])
            handles += axes.plot(shown[first], shown[second], markersize=4, **dots(index))
        front = own[own["undominated"]].sort_values(first)
        ring = {"marker": "o", "markersize": 9, "markerfacecolor": "none", "color": "black", "linewidth": 0.7}
        handles += axes.step(front[first], front[second], where="post", **ring)  # type: ignore[arg-type]
        axes.set(xlabel=first, ylabel=second)
        axes.set_title(title, size=9)
    legend(figure, handles, [*solvers, "undominated"])
    return figure
