"""The report's best schedules, and how their workers learn."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from instances.model import Instance
from solver.plots.figures import new_figure, row_labels
from solver.plots.gantt import gantt_figure
from solver.schedules.labels import Labels
from solver.schedules.schedule import Schedule
from studies.analysis.summary import best_runs
from studies.report.content import Archive, Plot, ReportData, Section

_MOST_CHARTS = 40
_MOST_WORKERS = 24


def schedule_section(data: ReportData) -> Section:
    best = best_runs(data.runs)
    objective = data.definition.objective
    items: list[str | Section] = ["The best run on each instance. Open one to see it; its JSON is in schedules/."]
    if len(best) > _MOST_CHARTS:
        items.append(f"These are the first {_MOST_CHARTS} of {len(best)}; shoptune replay draws any other.")
    for number, run in enumerate(best.head(_MOST_CHARTS).itertuples(), 1):
        plots = schedule_plots(run, data.archive, f"-{number}")
        items.append(Section(f"{run.instance}: {objective} {run.value:.6g}, by {run.solver}", plots))
    return Section("Best schedules", items)


def schedule_plots(run: Any, archive: Archive, suffix: str = "") -> list[Plot]:
    """The Gantt chart of a `run`, which is a row of the runs, and its workers' efficiency if they learn."""
    instance = archive.instance(run.instance)
    if not isinstance(instance, Instance):
        return []
    schedule = archive.schedule(run.key)
    caption = f"Gantt chart of run {run.run}, by {run.solver}."
    plots = [Plot(f"gantt{suffix}", caption, partial(gantt_figure, instance, schedule))]
    if instance.learning:
        caption = "Each worker's efficiency during each operation. It drops on changing to a less practised machine."
        plots.append(Plot(f"efficiency{suffix}", caption, partial(efficiency_figure, instance, schedule)))
    return plots


def efficiency_figure(instance: Instance, schedule: Schedule) -> Figure:
    """One row for each worker: a bar's height and colour both show the efficiency."""
    assert instance.learning
    spans = defaultdict(list)
    for row in schedule.operations:
        basic = instance.times_on(row.job, row.operation, row.machine)[0]
        if basic and row.end > row.start:
            spans[row.worker or 0].append((row.start, row.end, basic / (row.end - row.start)))
    workers, ceiling = sorted(spans), instance.learning.max_efficiency
    figure = new_figure(9, 1.3 + 0.3 * min(len(workers), _MOST_WORKERS))
    axes = figure.subplots()
    boxes, values = [], []
    for line, worker in enumerate(workers):
        for start, end, value in spans[worker]:
            base, top = line + 0.45, line + 0.45 - 0.9 * value / ceiling
            boxes.append([(start, base), (end, base), (end, top), (start, top)])
            values.append(value)
    scale = Normalize(min([*values, 0.99 * ceiling]), ceiling)
    bars = axes.add_collection(PolyCollection(boxes, array=np.array(values), cmap="viridis", norm=scale, linewidths=0))
    figure.colorbar(bars, ax=axes, label="Efficiency", pad=0.01)
    step = max(1, -(-len(workers) // _MOST_WORKERS))
    axes.set_yticks(
        range(0, len(workers), step), row_labels([Labels.of(instance).worker(worker) for worker in workers[::step]])
    )
    axes.set(xlim=(0, (schedule.makespan or 1) * 1.01), ylim=(len(workers) - 0.4, -0.7), xlabel="Time", ylabel="Worker")
    axes.grid(axis="y", visible=False)
    return figure
