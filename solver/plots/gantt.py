"""A schedule as a Gantt chart, by machine and by worker."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from instances.arguments import as_path
from instances.bounds.practice import most_experience
from instances.errors import InputError
from instances.lookup import as_instance
from instances.model import Instance
from instances.objective_data import due_dates
from solver.plots.figures import for_cell, new_figure, save_figure, styled
from solver.plots.fonts import text_inches
from solver.plots.gantt_key import BAR_POINTS, BarLabels, Key, job_colour
from solver.plots.names import short, short_names
from solver.schedules.labels import Labels
from solver.schedules.ordering import setup_times
from solver.schedules.rows import Assignment
from solver.schedules.schedule import Schedule, as_schedule

_MAX_ROWS = 160  # beyond this, rows get thinner and only some are labelled
_BAR_HEIGHT = 0.8  # of a row
_SETUP_HEIGHT = 0.5
_TICK_POINTS = 8
_MARGIN_INCHES = 0.5  # beside the bars and the names of the rows


@dataclass(frozen=True)
class _Panel:
    """The rows of the machines, or of the workers."""

    resource: str
    lines: dict[int, int]  # by id
    ticks: dict[int, str]  # by line

    def line(self, row: Assignment) -> int:
        return self.lines[getattr(row, self.resource)]


@styled()
def gantt_figure(instance: Instance, schedule: Schedule) -> Figure:
    """The chart of a `schedule` in the names of its `instance`, with a key to the jobs below it."""
    labels = Labels.of(instance)
    panels = [_panel("machine", schedule, labels)]
    if instance.workers:
        panels.append(_panel("worker", schedule, labels))
    busiest = max(Counter(row.machine for row in schedule.operations).values())
    bars_inches = min(24.0, max(8.0, 0.36 * busiest + 1))
    names_inches = max(text_inches(name, _TICK_POINTS) for panel in panels for name in panel.ticks.values())
    width = bars_inches + names_inches + _MARGIN_INCHES
    row_inches = _row_inches(sum(len(panel.lines) for panel in panels))
    heights = [row_inches * (min(_MAX_ROWS, len(panel.lines)) + 0.2) for panel in panels]
    chart_inches = sum(heights) + 0.35 * len(panels) + 0.5
    span = (schedule.makespan or 1) * 1.01

    figure = new_figure(width, chart_inches)
    all_axes = figure.subplots(len(panels), 1, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    bar_labels = BarLabels(labels, bars_inches / span, _BAR_HEIGHT * row_inches)
    labelled: set[int] = set()
    for axes, panel in zip(all_axes, panels, strict=True):
        _draw_bars(axes, instance, schedule, panel)
        if len(panel.lines) <= _MAX_ROWS:
            labelled |= _label_bars(axes, schedule, panel, bar_labels)
    if instance.setups:
        _draw_setups(all_axes[0], replace(schedule, labels=labels), panels[0])
    if instance.release:
        _mark_releases(all_axes[0], instance, schedule, panels[0])
    if instance.data.due:
        _mark_due_dates(all_axes[0], instance, schedule, list(panels[0].lines))
    all_axes[0].set_title(f"{short(instance.name)}: makespan {schedule.makespan:.6g}", loc="left")
    all_axes[-1].set(xlabel="Time", xlim=(0, span))
    Key(_explanation(instance), bar_labels.key_entries(schedule, labelled), width).draw_below(figure)
    return figure


def save_gantt(instance: str | Path | Instance, schedule: str | Path | Schedule, path: str | Path) -> None:
    """Draws a schedule as a Gantt chart, by machine and by worker.

    Args:
        instance: An `Instance`, or its name or path. The chart has its names, dates and setups.
        schedule: A `Schedule` of that instance, or its path.
        path: The .png, .svg or .pdf file to write.

    Example:
        >>> import shoptune
        >>> schedule = shoptune.solve("gen-4x3-1", "ga", evaluations=500)
        >>> shoptune.save_gantt("gen-4x3-1", schedule, "chart.svg")
    """
    path = as_path("path", path)
    save_figure(_checked_figure(instance, schedule), path)


def draw_gantt(instance: str | Path | Instance, schedule: str | Path | Schedule) -> Figure:
    """Draws the chart that `save_gantt` writes.

    Args:
        instance: An `Instance`, or its name or path.
        schedule: A `Schedule` of that instance, or its path.

    Returns:
        A new Matplotlib figure, which shows in a notebook's cell.

    Example:
        >>> import shoptune
        >>> schedule = shoptune.solve("gen-4x3-1", "ga", evaluations=500)
        >>> shoptune.draw_gantt("gen-4x3-1", schedule).axes[-1].get_xlabel()
        'Time'
    """
    return for_cell(_checked_figure(instance, schedule))


def _checked_figure(instance: str | Path | Instance, schedule: str | Path | Schedule) -> Figure:
    instance = as_instance(instance)
    schedule = as_schedule(schedule, instance)
    _check_drawable(instance, schedule)
    return gantt_figure(instance, schedule)


def _check_drawable(instance: Instance, schedule: Schedule) -> None:
    """Wrong times are drawn, since a chart helps to find them. The operations of another shop are not."""
    if not schedule.operations:
        raise InputError("the schedule has no operations to draw")
    for row in schedule.operations:
        exists = 0 <= row.job < instance.jobs and 0 <= row.operation < instance.job_lengths[row.job]
        fits = exists and (row.worker is not None or not instance.workers)
        if fits and instance.curve:  # the strips of inexperience need the option's own time
            options = instance.options(row.job, row.operation)
            fits = any((option.machine, option.worker) == (row.machine, row.worker) for option in options)
        if not fits:
            raise InputError(f"the schedule does not fit {instance.name}, at job {row.job}, operation {row.operation}")


def _panel(resource: str, schedule: Schedule, labels: Labels) -> _Panel:
    ids = sorted({getattr(row, resource) for row in schedule.operations})
    lines = {identity: line for line, identity in enumerate(ids)}
    shown = ids[:: -(-len(ids) // _MAX_ROWS)]
    names = short_names([getattr(labels, resource)(identity) for identity in shown])
    return _Panel(resource, lines, {lines[identity]: name for identity, name in zip(shown, names, strict=True)})


def _row_inches(rows: int) -> float:
    """Room for two lines of text where the rows are few, and for one where they are many."""
    if rows <= 40:
        return 0.33
    return 0.24 if rows <= 80 else 0.16


def _explanation(instance: Instance) -> str:
    parts = ["Colours are jobs. A bar shows its job and, where there is room, its operation."]
    if instance.curve:
        parts.append("Dark strips show the time lost to inexperience.")
    if instance.setups:
        parts.append("Hatched bars are setups.")
    if instance.release:
        parts.append("Diamonds are release dates, with a dotted line to the job's start.")
    if instance.data.due:
        parts.append("Triangles are due dates; the line is red if the job is late.")
    return " ".join(parts)


def _box(start: float, end: float, line: int, height: float) -> list[tuple[float, float]]:
    top = line - height / 2
    bottom = top + height
    return [(start, top), (end, top), (end, bottom), (start, bottom)]


def _draw_setups(axes: Axes, schedule: Schedule, panel: _Panel) -> None:
    """Each just before its operation, though the machine may be free for it sooner."""
    setups = setup_times(schedule.operations, schedule.labels).items()
    boxes = [_box(row.start - time, row.start, panel.line(row), _SETUP_HEIGHT) for row, time in setups if time]
    bars = PolyCollection(boxes, facecolors="white", edgecolors="#666666", linewidths=0.3, hatch="//////")
    bars.set(zorder=2.5, label="setups")  # over the operations, so that one that is in the way shows
    axes.add_collection(bars)


def _mark_releases(axes: Axes, instance: Instance, schedule: Schedule, panel: _Panel) -> None:
    """Below the first operation of each job that is released after time 0."""
    firsts = [row for row in schedule.operations if row.operation == 0 and instance.release[row.job]]
    releases = [instance.release[row.job] for row in firsts]
    heights = [panel.line(row) + 0.44 for row in firsts]
    starts = [row.start for row in firsts]
    axes.hlines(heights, releases, starts, colors="#333333", linewidths=0.8, linestyles=":", zorder=3)
    colours = [job_colour(row.job) for row in firsts]
    axes.scatter(releases, heights, 16, colours, marker="D", ec="#333333", lw=0.5, zorder=4, label="releases")


def _draw_bars(axes: Axes, instance: Instance, schedule: Schedule, panel: _Panel) -> None:
    boxes = [_box(row.start, row.end, panel.line(row), _BAR_HEIGHT) for row in schedule.operations]
    colours = [job_colour(row.job) for row in schedule.operations]
    axes.add_collection(PolyCollection(boxes, facecolors=colours, edgecolors="#333333", linewidths=0.3, zorder=2))
    if instance.curve:
        most = most_experience(instance)
        strips = [_inexperience(instance, row, panel.line(row), most) for row in schedule.operations]
        axes.add_collection(PolyCollection(strips, facecolors="#333333", linewidths=0, zorder=3))
    axes.axvline(schedule.makespan, color="#333333", linewidth=0.8, linestyle="--")
    axes.set_yticks(list(panel.ticks), list(panel.ticks.values()))
    axes.set(ylim=(len(panel.lines) - 0.4, -0.6), ylabel=panel.resource.capitalize())
    axes.grid(axis="y", visible=False)
    axes.tick_params(labelbottom=True, labelsize=_TICK_POINTS)


def _label_bars(axes: Axes, schedule: Schedule, panel: _Panel, bar_labels: BarLabels) -> set[int]:
    """Returns the jobs that got a label."""
    labelled = set()
    for row in schedule.operations:
        if label := bar_labels.fitting(row):
            middle = (row.start + row.end) / 2
            text = axes.text(middle, panel.line(row), label.text, ha="center", va="center", size=BAR_POINTS)
            text.set(rotation=label.rotation, linespacing=1.0, in_layout=False)
            labelled.add(row.job)
    return labelled


def _inexperience(instance: Instance, row: Assignment, y: int, most: float) -> list[tuple[float, float]]:
    """As long as the operation takes beyond what it would with all practice, and none of it forgotten."""
    basic = instance.times_on(row.job, row.operation, row.machine)[0]
    practised = basic / instance.efficiency(row.worker, row.machine, most)
    end = max(row.start, row.end - practised)
    return [(row.start, y + 0.28), (end, y + 0.28), (end, y + 0.4), (row.start, y + 0.4)]


def _mark_due_dates(axes: Axes, instance: Instance, schedule: Schedule, machines: list[int]) -> None:
    """Above each job's last operation, with a line to its end: red if the job is late."""
    dates = due_dates(instance.data)
    for row in schedule.operations:
        date = dates[row.job]
        if date is not None and row.operation == instance.job_lengths[row.job] - 1:
            due, y = max(0.0, date), machines.index(row.machine) - 0.48
            if row.end > due * (1 + 1e-9):
                axes.plot([due, row.end], [y, y], color="#CC3311", linewidth=1, zorder=3)  # over the grey of others
            else:
                axes.plot([due, row.end], [y, y], color="#777777", linewidth=1)
            axes.plot(due, y, "v", color=job_colour(row.job), mec="#333333", mew=0.5, ms=5, zorder=4)
