"""A schedule as a Gantt chart, by machine and by worker."""

from collections import Counter
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from instances.model import Instance
from instances.practice_bound import most_experience
from solver.figures import new_figure, save_figure, short, styled
from solver.schedule import Assignment, Schedule

# Paul Tol's "light" scheme, made for dark labels and for colour-blind readers. Labels tell apart what colours cannot.
_COLOURS = ["#77AADD", "#EE8866", "#EEDD88", "#FFAABB", "#99DDFF", "#44BB99", "#BBCC33", "#AAAA00", "#DDDDDD"]
_ROW_INCHES, _TIGHT_ROW_INCHES = 0.27, 0.16
_MAX_ROWS = 160  # beyond this, rows get thinner and only some are labelled
_LETTER_INCHES = 0.062


@styled()
def gantt_figure(instance: Instance, schedule: Schedule) -> Figure:
    rows = {
        resource: sorted({getattr(row, resource) for row in schedule.operations})
        for resource in (["machine", "worker"] if instance.workers else ["machine"])
    }
    busiest = max(Counter(row.machine for row in schedule.operations).values())
    width = min(24.0, max(9.0, 0.3 * busiest + 2))
    row_inches = _ROW_INCHES if sum(map(len, rows.values())) <= 30 else _TIGHT_ROW_INCHES
    heights = [row_inches * min(_MAX_ROWS, len(ids)) + 0.6 for ids in rows.values()]
    figure = new_figure(width, sum(heights) + 0.7)
    panels = figure.subplots(len(rows), 1, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (resource, ids) in zip(panels, rows.items(), strict=True):
        _draw(axes, instance, schedule, resource, ids, inches_per_time=(width - 1) / (schedule.makespan or 1))
    panels[0].set_title(f"{short(instance.name)}: makespan {schedule.makespan:.6g}", loc="left")
    key = "colours and labels are jobs" + ("; dark strips show the time lost to inexperience" if instance.curve else "")
    panels[0].set_title(
        key + ("; triangles are due dates" if instance.data.due else ""), loc="right", fontsize=8, fontweight="normal"
    )
    if instance.data.due:
        _mark_due_dates(panels[0], instance, schedule, rows["machine"])
    panels[-1].set_xlabel("Time")
    return figure


def save_gantt(instance: Instance, schedule: Schedule, path: str | Path) -> None:
    """Writes the chart as PNG, SVG or PDF, by the file's extension."""
    save_figure(gantt_figure(instance, schedule), Path(path))


def _draw(
    axes: Axes, instance: Instance, schedule: Schedule, resource: str, ids: list[int], inches_per_time: float
) -> None:
    line = {identity: index for index, identity in enumerate(ids)}
    boxes = []
    for row in schedule.operations:
        y = line[getattr(row, resource)]
        boxes.append([(row.start, y - 0.4), (row.end, y - 0.4), (row.end, y + 0.4), (row.start, y + 0.4)])
        label = instance.names.jobs[row.job] if instance.names.jobs else str(row.job)
        if len(ids) <= _MAX_ROWS and (row.end - row.start) * inches_per_time > _LETTER_INCHES * len(label) + 0.02:
            axes.text((row.start + row.end) / 2, y, label, ha="center", va="center", size=6.5, in_layout=False)
    colours = [_COLOURS[row.job % len(_COLOURS)] for row in schedule.operations]
    axes.add_collection(PolyCollection(boxes, facecolors=colours, edgecolors="#333333", linewidths=0.3, zorder=2))
    if instance.curve:
        most = most_experience(instance)
        strips = [_inexperience(instance, row, line[getattr(row, resource)], most) for row in schedule.operations]
        axes.add_collection(PolyCollection(strips, facecolors="#333333", linewidths=0, zorder=3))
    axes.axvline(schedule.makespan, color="#333333", linewidth=0.8, linestyle="--")
    names = getattr(instance.names, resource + "s")
    shown = ids[:: -(-len(ids) // _MAX_ROWS)]
    axes.set_yticks([line[identity] for identity in shown], [short(names[i], 24) if names else str(i) for i in shown])
    axes.set(xlim=(0, (schedule.makespan or 1) * 1.01), ylim=(len(ids) - 0.4, -0.6), ylabel=resource.capitalize())
    axes.grid(axis="y", visible=False)
    axes.tick_params(labelbottom=True, labelsize=8)


def _inexperience(instance: Instance, row: Assignment, y: int, most: float) -> list[tuple[float, float]]:
    """As long as the operation takes beyond what it would with all practice, and none of it forgotten."""
    basic = instance.times_on(row.job, row.operation, row.machine)[0]
    practised = basic / instance.efficiency(row.worker, row.machine, most)
    end = max(row.start, row.end - practised)
    return [(row.start, y + 0.28), (end, y + 0.28), (end, y + 0.4), (row.start, y + 0.4)]


def _mark_due_dates(axes: Axes, instance: Instance, schedule: Schedule, machines: list[int]) -> None:
    """Above each job's last operation, with a line to its end: red if the job is late."""
    for row in schedule.operations:
        if row.operation == instance.job_lengths[row.job] - 1:
            due, y = instance.data.due[row.job], machines.index(row.machine) - 0.48
            axes.plot([due, row.end], [y, y], color="#CC3311" if row.end > due * (1 + 1e-9) else "#777777", linewidth=1)
            axes.plot(due, y, "v", color=_COLOURS[row.job % len(_COLOURS)], mec="#333333", mew=0.5, ms=5, zorder=4)
