"""The report's section on fronts: the indicators, a figure for each instance, the best points, and the boxes."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations

import pandas as pd
from matplotlib.figure import Figure

from solver.fronts import Points
from solver.plots.figures import new_figure
from solver.problems.problem import Plot
from solver.schedules.objectives import HYPERVOLUME, Objective
from studies.analysis.external.reported import marked
from studies.analysis.fronts import median_attainment, points_table
from studies.report.content import ReportData, Section
from studies.report.palette import dots, legend, line
from studies.report.tables import Column, Table
from tracking.records.definition import Definition
from tracking.records.fronts import IGD_PLUS, POINTS, SIZE

_MOST_INSTANCES = 12
_MOST_POINTS = 2000  # in the table
_ACROSS = 3

Fronts = Mapping[str, Sequence[Points]]  # of each solver's runs, from the best hypervolume to the worst


def front_sections(data: ReportData) -> list[Section]:
    """A section for each stage in which `data` compares its solvers, and one on the boxes; none without fronts."""
    definition = data.definition
    if not definition.objective.front:
        return []
    stages = data.kind.compared_stages(definition)
    sections = []
    for number, stage in enumerate(stages, 1):
        runs = data.runs[(data.runs["stage"] == stage) & data.runs[POINTS].notna()]
        if len(runs):
            name = f"fronts{number}"
            items: list[Table | Plot] = [
                _indicators(runs, name),
                *front_plots(runs, definition, name),
                _best_points(runs, data, name),
            ]
            sections.append(Section("Fronts" + (f", {stage}" if len(stages) > 1 else ""), items))
    found = data.runs[data.runs[POINTS].notna()]
    if not sections and len(found):  # a search without a test
        best = found.loc[found.groupby("instance", sort=False)[HYPERVOLUME].idxmax()].assign(solver="the best run")
        sections.append(Section("Fronts", front_plots(best, definition, "fronts")))
    return [*sections, _boxes(definition)]


def front_plots(runs: pd.DataFrame, definition: Definition, name: str) -> list[Plot]:
    """A figure for each instance of these `runs`, which have all found a front. Their names begin with `name`."""
    caption = "dots are each solver's front with the median hypervolume."
    if len(definition.objective.front) == 2:
        caption += " A line is its median attainment surface: what half of its runs reach or beat."
    instances = runs["instance"].unique()
    plots = []
    for number, instance in enumerate(instances[:_MOST_INSTANCES], 1):
        own = runs[runs["instance"] == instance]
        fronts = {
            str(solver): list(rows.sort_values(HYPERVOLUME, ascending=False, kind="stable")[POINTS])
            for solver, rows in own.groupby("solver", sort=False)
        }
        fronts |= {
            marked(each.label): [each.fronts[instance]] for each in definition.reported if instance in each.fronts
        }
        rest = f" The export has the other {len(instances) - number} instances." * (
            number == _MOST_INSTANCES < len(instances)
        )
        plots.append(
            Plot(f"{name}-{number}", f"{instance}: {caption}{rest}", partial(_figure, fronts, definition.objective))
        )
    return plots


def _figure(fronts: Fronts, objective: Objective) -> Figure:
    """A panel for each pair of objectives."""
    pairs = list(combinations(objective.directions, 2))
    across = min(_ACROSS, len(pairs))
    down = -(-len(pairs) // _ACROSS)
    figure = new_figure(max(5.5, 3.2 * across), 0.6 + (3.2 if len(pairs) == 1 else 2.6) * down)
    titles = {name: name + " (maximised)" * (sign < 0) for name, sign in objective.front}
    for place, (first, second) in enumerate(pairs, 1):
        axes = figure.add_subplot(down, across, place)
        handles = []
        for index, own in enumerate(fronts.values()):
            median = own[(len(own) - 1) // 2]
            handles += axes.plot(median[first], median[second], markersize=3.5, alpha=0.8, **dots(index))
            if len(pairs) == 1:
                axes.step(*median_attainment(own, objective).T, where="post", linewidth=1, **line(index))
        axes.set(xlabel=titles[first], ylabel=titles[second])
    legend(figure, handles, list(fronts))
    return figure


def _indicators(runs: pd.DataFrame, name: str) -> Table:
    measures = runs[[HYPERVOLUME, IGD_PLUS, SIZE]].astype(float)
    means = measures.groupby([runs["solver"], runs["instance"]], sort=False).mean().groupby("solver", sort=False).mean()
    columns = [
        Column("Solver", means.index),
        Column("Hypervolume", means[HYPERVOLUME], ".4f"),
        Column("IGD+", means[IGD_PLUS], ".4f"),
        Column("Points", means[SIZE], ".1f"),
    ]
    caption = (
        "Means over the instances. The hypervolume is the share of the box that a front dominates, and the verdict "
        "rests on it. IGD+ is how far a front falls short of the study's undominated points; lower is better."
    )
    return Table(f"{name}-indicators", caption, columns)


def _best_points(runs: pd.DataFrame, data: ReportData, name: str) -> Table:
    objective = data.definition.objective
    points = points_table(runs, objective)
    values = list(points)[-len(objective.front) :]
    best = points[points["undominated"]].drop_duplicates(["instance", *values])
    best = pd.concat([own.sort_values(values) for _, own in best.groupby("instance", sort=False)])
    caption = "The points that no other run has beaten. Published points have no part in this, nor in IGD+."
    if data.definition.criterion.problem.solution_name and not data.definition.compared:
        caption += f" For a point's schedule and Gantt chart, run: shoptune replay {data.study.name} RUN --point POINT"
    if len(best) > _MOST_POINTS:
        caption += f" These are the first {_MOST_POINTS:,} of {len(best):,}; shoptune export --points has all."
    best = best.head(_MOST_POINTS)
    columns = [Column("Instance", best["instance"]), *(Column(title, best[title], ".7g") for title in values)]
    columns += [Column("Solver", best["solver"]), Column("Run", best["run"]), Column("Point", best["point"], "d")]
    return Table(f"{name}-points", caption, columns, folded=len(best) > 20)


def _boxes(definition: Definition) -> Section:
    boxes = {name: box for name in definition.all_instances if (box := definition.box_of(name))}
    columns = [Column("Instance", list(boxes))]
    for name in definition.objective.directions:
        for end, title in enumerate(["Best", "Worst"]):
            columns.append(Column(title, [box[name][end] for box in boxes.values()], ".10g", name))
    caption = "Each objective is scaled from 0 at the best to 1 at the worst. A point beyond the worst adds nothing."
    return Section("Boxes", [Table("boxes", caption, columns, folded=len(boxes) > 12)])
