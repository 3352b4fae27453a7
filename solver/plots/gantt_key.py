"""Telling a Gantt chart's jobs apart: their colours, the labels on their bars, and the key below the chart."""

import re
from typing import NamedTuple

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from instances.errors import notice
from solver.plots.fonts import text_inches, wrapped
from solver.plots.layout import Layout
from solver.plots.names import drawable, shared_length
from solver.schedules.labels import Labels
from solver.schedules.rows import Assignment
from solver.schedules.schedule import Schedule

# Paul Tol's "light" scheme, made for dark labels and for colour-blind readers. Labels tell apart what colours cannot.
_COLOURS = ["#77AADD", "#EE8866", "#EEDD88", "#FFAABB", "#99DDFF", "#44BB99", "#BBCC33", "#AAAA00", "#DDDDDD"]
BAR_POINTS = 6.5
_BAR_LINE_INCHES = BAR_POINTS / 72
_PADDING_INCHES = 0.02
_LONGEST_TAG_INCHES = 0.3
_KEY_POINTS = 7.5
_KEY_LINE_INCHES = 0.17
_KEY_GAP_INCHES = 0.15
_MOST_KEY_ENTRIES = 5000


def job_colour(job: int) -> str:
    """The colour of a job's bars."""
    return _COLOURS[job % len(_COLOURS)]


class BarLabel(NamedTuple):
    """The text on one bar. Its rotation is in degrees."""

    text: str
    rotation: int = 0


class KeyEntry(NamedTuple):
    """One job in the key: its tag on its colour, and then the text."""

    job: int
    tag: str
    text: str


class BarLabels:
    """Chooses each bar's label. A job's tag stands for its name where that does not fit."""

    def __init__(self, labels: Labels, inches_per_time: float, bar_height: float) -> None:
        """`bar_height` is in inches."""
        self._labels = labels
        self._inches_per_time = inches_per_time
        self._bar_height = bar_height
        self._names = [drawable(labels.job(job)) for job in range(len(labels.job_lengths))]
        self._tags = _tags(self._names)

    def fitting(self, row: Assignment) -> BarLabel | None:
        """The fullest label that fits on the bar of `row`, if any does."""
        width = (row.end - row.start) * self._inches_per_time - _PADDING_INCHES
        if width <= 0:
            return None
        name = self._names[row.job]
        tag = self._tags[row.job]
        operation = drawable(self._labels.operation(row.job, row.operation))
        position = f"{row.operation + 1}/{self._labels.job_lengths[row.job]}"  # in place of a long label
        has_two_lines = self._bar_height > 2.5 * _BAR_LINE_INCHES
        for job, step in [(name, operation), (tag, operation), (name, position), (tag, position)]:
            if text_inches(f"{job} · {step}", BAR_POINTS) <= width:
                return BarLabel(f"{job} · {step}")
            if has_two_lines and max(text_inches(job, BAR_POINTS), text_inches(step, BAR_POINTS)) <= width:
                return BarLabel(f"{job}\n{step}")
        if text_inches(tag, BAR_POINTS) <= width:
            return BarLabel(tag)
        if width >= 0.7 * _BAR_LINE_INCHES and text_inches(tag, BAR_POINTS) <= self._bar_height:
            return BarLabel(tag, rotation=90)
        return None

    def key_entries(self, schedule: Schedule, labelled: set[int]) -> list[KeyEntry]:
        """The whole name for each tag. For a job that is not among the `labelled`, also where its longest bar is."""
        longest = {row.job: row for row in sorted(schedule.operations, key=lambda row: row.end - row.start)}
        needs_names = self._tags != self._names
        entries = []
        for job, row in sorted(longest.items()):
            parts = [self._names[job]] if needs_names else []
            if job not in labelled:
                parts.append(f"(machine {drawable(self._labels.machine(row.machine))} at {row.start:.6g})")
            if parts:
                entries.append(KeyEntry(job, self._tags[job], " ".join(parts)))
        return entries


def _tags(names: list[str]) -> list[str]:
    """The names if they are short; else the part in which they differ, if that is short; else the jobs' ids."""
    ids = [str(job) for job in range(len(names))]
    if names == ids or _can_be_tags(names):
        return names
    parts = _differing_parts(names)
    tags = parts if _can_be_tags(parts) else ids
    while not set(names).isdisjoint(tags):  # a tag must not read as another job's name
        tags = ["#" + tag for tag in tags]
    return tags


def _can_be_tags(texts: list[str]) -> bool:
    are_short = all(0 < text_inches(text, BAR_POINTS) <= _LONGEST_TAG_INCHES for text in texts)
    return are_short and len(set(texts)) == len(texts)


def _differing_parts(names: list[str]) -> list[str]:
    """Without the whole words and numbers that all names start or end with: 24107 for "WO-24107 Gearbox"."""
    words = [re.findall(r"\d+|[^\W\d]+|.", name) for name in names]
    start = shared_length(words)
    end = shared_length([each[start:][::-1] for each in words])
    return ["".join(each[start : len(each) - end]).strip() for each in words]


class Key:
    """A few words on how to read the chart, and then the jobs in columns. All lengths are in inches."""

    def __init__(self, explanation: str, entries: list[KeyEntry], width: float) -> None:
        """`width` is the figure's."""
        if len(entries) > _MOST_KEY_ENTRIES:
            cut = f"The key lists only the first {_MOST_KEY_ENTRIES:,} of {len(entries):,} jobs."
            notice(f"{cut} A schedule saved as .csv or .xlsx has them all.")
            explanation += " " + cut
        room = width - 2 * _KEY_GAP_INCHES
        self._explanation = wrapped(explanation, _KEY_POINTS, room)
        self._entries = entries[:_MOST_KEY_ENTRIES]
        self._swatch = 0.1 + max((text_inches(entry.tag, BAR_POINTS) for entry in self._entries), default=0)
        text_room = room - self._swatch - _KEY_GAP_INCHES
        self._texts = [wrapped(entry.text, _KEY_POINTS, text_room) for entry in self._entries]
        longest = max((text_inches(line, _KEY_POINTS) for lines in self._texts for line in lines), default=0)
        self._column_width = self._swatch + longest + 2 * _KEY_GAP_INCHES
        columns = max(1, int(room / self._column_width))
        self._column_lines = -(-sum(map(len, self._texts)) // columns)  # a text has several lines only in one column

    def draw_below(self, figure: Figure) -> None:
        """Makes `figure` taller, and draws into the new room."""
        height = (len(self._explanation) + self._column_lines + 0.8) * _KEY_LINE_INCHES
        total = figure.get_figheight() + height
        figure.set_figheight(total)
        figure.set_layout_engine(Layout(rect=(0, height / total, 1, 1 - height / total)))
        top = height - _KEY_LINE_INCHES / 2
        top = _write(figure, _KEY_GAP_INCHES, top, self._explanation) - 0.3 * _KEY_LINE_INCHES
        swatches = []
        lines_used = 0
        for entry, lines in zip(self._entries, self._texts, strict=True):
            column, line = divmod(lines_used, self._column_lines)
            lines_used += len(lines)
            left = _KEY_GAP_INCHES + column * self._column_width
            right = left + self._swatch
            y = top - line * _KEY_LINE_INCHES
            half = 0.42 * _KEY_LINE_INCHES
            swatches.append([(left, y - half), (right, y - half), (right, y + half), (left, y + half)])
            tag = figure.text((left + right) / 2, y, entry.tag, ha="center", va="center", size=BAR_POINTS)
            tag.set_transform(figure.dpi_scale_trans)
            _write(figure, right + 0.05, y, lines)
        colours = [job_colour(entry.job) for entry in self._entries]
        boxes = PolyCollection(swatches, facecolors=colours, edgecolors="#333333", linewidths=0.3)
        boxes.set_transform(figure.dpi_scale_trans)
        figure.add_artist(boxes)


def _write(figure: Figure, x: float, y: float, lines: list[str]) -> float:
    """Returns the height at which the next line would go."""
    for line in lines:
        figure.text(x, y, line, va="center", size=_KEY_POINTS, transform=figure.dpi_scale_trans)
        y -= _KEY_LINE_INCHES
    return y
