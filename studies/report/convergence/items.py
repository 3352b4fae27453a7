"""The report's figures and tables on convergence, and on the time to reach a target."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from solver.plots.figures import logarithmic, new_figure
from studies.analysis.anytime.targets import MOST_RUNS, RunTimes, run_times
from studies.analysis.comparison import Comparison
from studies.report.content import Archive, Plot
from studies.report.convergence.curves import BANDS, by_instance, convergence, name_lines
from studies.report.palette import line
from studies.report.tables import Column, Table

_MOST_INSTANCES = 40
_INSTANCES_PER_FIGURE = 20
_WIDEST_SPAN = 1e4  # of the time axis
_TARGETS = (
    "The share of runs that have reached a target, against time. Higher and further left is better. The first target "
    "is the median result of all solvers' runs on the instance. A failed run reaches no target, and a run without a "
    "history reaches one only at its end. Only instances and repeats that all solvers have run are counted: {}."
)


def convergence_items(comparison: Comparison, archive: Archive, prefix: str) -> list[Plot | Table]:
    """Convergence over all instances and on each, and the run-time distributions. Their names begin with `prefix`."""
    contenders = comparison.made_here
    caption = f"Convergence over all instances: {BANDS}"
    items: list[Plot | Table] = [Plot(f"{prefix}-convergence", caption, partial(convergence, contenders, archive))]
    items += instance_panels(contenders, comparison.instances, archive, prefix)
    if times := run_times(contenders, archive.curve):
        count = len(next(iter(times[0].seconds.values())))
        counted = f"{count:,} of each solver's runs" + (", drawn at random" if count == MOST_RUNS else "")
        items.append(Plot(f"{prefix}-targets", _TARGETS.format(counted), partial(_distributions, times, contenders)))
        items.append(_target_table(times, prefix))
    return items


def instance_panels(
    contenders: Mapping[str, pd.DataFrame], instances: Sequence[str], archive: Archive, prefix: str
) -> list[Plot]:
    """Figures with a panel for each of the first `instances` on which one of the `contenders` succeeded."""
    solved = {name for runs in contenders.values() for name in runs.loc[runs["status"] == "ok", "instance"].unique()}
    names = [name for name in instances if name in solved]
    caption = f"Convergence on each instance: {BANDS}"
    if len(names) > _MOST_INSTANCES:
        caption += f" The report has the first {_MOST_INSTANCES} of {len(names)} instances; shoptune ui shows any."
    plots = []
    for number, start in enumerate(range(0, min(len(names), _MOST_INSTANCES), _INSTANCES_PER_FIGURE), 1):
        draw = partial(by_instance, contenders, names[start : start + _INSTANCES_PER_FIGURE], archive)
        plots.append(Plot(f"{prefix}-convergence-instances-{number}", caption, draw))
    return plots


def _distributions(times: list[RunTimes], contenders: Mapping[str, pd.DataFrame]) -> Figure:
    figure = new_figure(9.6, 3.3)
    panels = figure.subplots(1, len(times), sharex=True, sharey=True)
    moments = np.concatenate([seconds for target in times for seconds in target.seconds.values()])
    moments = moments[np.isfinite(moments) & (moments > 0)]
    last = 1.3 * moments.max() if len(moments) else 1.0
    first = max(moments.min(initial=last) / 1.5, last / _WIDEST_SPAN)
    for axes, target in zip(panels, times, strict=True):
        for index, solver in enumerate(contenders):
            if solver not in target.seconds:
                continue
            seconds = target.seconds[solver]
            steps = seconds[np.isfinite(seconds)].clip(first)
            shares = 100 * np.r_[np.arange(len(steps) + 1), len(steps)] / len(seconds)
            axes.step(np.r_[first, steps, last], shares, where="post", **line(index))
        axes.set(title=target.target, xlabel="Seconds", xlim=(first, last))
        logarithmic(axes)
    panels[0].set(ylabel="Runs that have reached it (%)", ylim=(-3, 103))
    name_lines(figure, contenders)
    return figure


def _target_table(times: list[RunTimes], prefix: str) -> Table:
    solvers = list(times[0].seconds)
    columns = [Column("Solver", solvers)]
    for target in times:
        columns.append(Column("Reached (%)", [target.reached(solver) for solver in solvers], ".0f", target.target))
        columns.append(Column("Half by (s)", [target.median(solver) for solver in solvers], ".3g", target.target))
    caption = "The share of runs that reached each target, and the time by which half of all runs had, if so many did."
    return Table(f"{prefix}-targets", caption, columns)
