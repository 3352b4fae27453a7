"""The values that a solver reports as it goes."""

import math
import re
from contextlib import suppress

from solver.runs import thin
from solver.schedules.schedule import Point

_MOST_POINTS = 2000
_LONGEST_LINE = 2**16


class Improvements:
    """Keeps each value that beats all before it. `sign` is -1 if more is better."""

    def __init__(self, sign: float) -> None:
        self.evaluations = 0  # the most that were reported
        self._sign = sign
        self._points: list[Point] = []

    def add(self, value: float, seconds: float, evaluations: int = 0) -> None:
        """A value that is not finite means that there is no solution yet."""
        self.evaluations = max(self.evaluations, evaluations)
        if not math.isfinite(value) or (self._points and not self._beats(value, self._points[-1].makespan)):
            return
        self._points.append(Point(self.evaluations, seconds, value))
        if len(self._points) > _MOST_POINTS:
            self._points = list(thin(self._points, _MOST_POINTS // 2))

    def ending_in(self, last: Point) -> tuple[Point, ...]:
        """The history of a run with that result, without what was reported as better still and not delivered."""
        if not self._points:
            return ()
        points = [point for point in self._points if not self._beats(point.makespan, last.makespan)]
        if not points or self._beats(last.makespan, points[-1].makespan):
            points.append(last)
        return tuple(points)

    def _beats(self, value: float, other: float) -> bool:
        return self._sign * value < self._sign * other


class PrintedImprovements:
    """Adds each match of `pattern` in a command's output to `improvements`, when its line is complete."""

    def __init__(self, pattern: str, improvements: Improvements) -> None:
        self._pattern = re.compile(pattern, re.MULTILINE)
        self._improvements = improvements
        self._unfinished = b""

    def listen(self, data: bytes, seconds: float) -> None:
        """`data` is the next piece of the output, which came `seconds` after the start."""
        lines, _, rest = (self._unfinished + data).replace(b"\r", b"\n").rpartition(b"\n")
        self._unfinished = rest[-_LONGEST_LINE:]
        for found in self._pattern.findall(lines.decode(errors="replace")):
            with suppress(ValueError):
                self._improvements.add(float(found), seconds)
