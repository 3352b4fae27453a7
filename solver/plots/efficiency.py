"""The chart of how a schedule's workers learn."""

from collections import defaultdict

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from instances.model import Instance
from solver.plots.figures import new_figure
from solver.plots.names import short_names
from solver.schedules.labels import Labels
from solver.schedules.schedule import Schedule

_MOST_WORKERS = 24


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
        range(0, len(workers), step), short_names([Labels.of(instance).worker(worker) for worker in workers[::step]])
    )
    axes.set(xlim=(0, (schedule.makespan or 1) * 1.01), ylim=(len(workers) - 0.4, -0.7), xlabel="Time", ylabel="Worker")
    axes.grid(axis="y", visible=False)
    return figure
