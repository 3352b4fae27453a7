"""What a user's solver answers: its value, its solution and its improvements; and a command's last words."""

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Number
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from instances.errors import InputError, ShoptuneError, quote
from solver.isolation.output import SEARCHED_BYTES, end_of, output_text, with_last_words
from solver.results import Ending, RunError, thin
from solver.schedules.measurements import checked_measurements
from solver.schedules.rows import Point

_MOST_TEXT_BYTES = 2**28
_MOST_POINTS = 2000
_LONGEST_LINE = 2**16
# A line that holds nothing but a number. Infinity and NaN count, so that an earlier line is not taken in their place.
NUMBER_LINE = r"(?i)(?:^|(?<=\r))[ \t]*([-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan))[ \t\r]*$"
_MISSING_FILE = re.compile(
    r"No module named|No such file|cannot open|can't open|Cannot find module|Can't locate|: not found", re.IGNORECASE
)


class OutputFile(NamedTuple):
    """The file that holds a command's solution."""

    path: Path

    def text(self) -> str:
        if self.path.stat().st_size > _MOST_TEXT_BYTES:
            raise ShoptuneError(f"an output of over {_MOST_TEXT_BYTES // 2**20} MiB needs a checker that is a command")
        return self.path.read_text(encoding="utf-8", errors="replace")


class Improvements:
    """The costs that a solver reports as it goes, each below all before it. `sign` is -1 if more is better."""

    def __init__(self, sign: float = 1) -> None:
        self.evaluations = 0  # the most that were reported
        self.points: list[Point] = []
        self._sign = sign

    def add(self, value: float, seconds: float, evaluations: int = 0) -> None:
        """A value that is not finite means that there is no solution yet."""
        self.evaluations = max(self.evaluations, evaluations)
        cost = self._sign * value
        if not math.isfinite(cost) or (self.points and cost >= self.points[-1].makespan):
            return
        self.points.append(Point(self.evaluations, seconds, cost))
        if len(self.points) > _MOST_POINTS:
            self.points = list(thin(self.points, _MOST_POINTS // 2))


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
        for found in self._pattern.findall(output_text(lines, self._pattern.pattern)):
            with suppress(ValueError):
                self._improvements.add(float(found), seconds)


@dataclass(frozen=True)
class Answer:
    """What a solver left, before its problem has checked it."""

    value: float | None  # the one that it claims; it need not claim one if it gives a solution
    seconds: float
    output: Any = None  # an `OutputFile`, or what a function returned
    evaluations: int = 0
    improvements: Improvements = field(default_factory=Improvements)
    measurements: dict[str, float] = field(default_factory=dict)

    def history_to(self, cost: float) -> tuple[Point, ...]:
        """Of a run that came to this `cost`, without what was reported as better still and not delivered."""
        if not self.improvements.points:
            return ()
        points = [point for point in self.improvements.points if point.makespan >= cost]
        if not points or cost < points[-1].makespan:
            points.append(Point(self.evaluations, self.seconds, cost))
        return tuple(points)


def as_number(value: Any) -> float | None:
    """Of Python's or NumPy's number; None of anything else, of a bool and of a masked value."""
    if isinstance(value, np.ndarray) and not value.ndim and not np.ma.is_masked(value):
        value = value.item()
    if not isinstance(value, Number) or isinstance(value, bool | complex | np.complexfloating):
        return None
    try:
        return float(value)  # type: ignore[arg-type]
    except OverflowError:
        return math.inf


def drop_cut_line(out: IO[bytes], pattern: str) -> None:
    """A program that was killed may have printed 9 of 900. Such a line counts only if there is no other answer."""
    start = out.seek(max(0, out.seek(0, os.SEEK_END) - SEARCHED_BYTES))
    whole, _, cut = out.read().rpartition(b"\n")
    if cut and b"\r" not in cut and re.search(pattern, output_text(whole, pattern), re.MULTILINE):
        out.truncate(start + len(whole))


def misses_a_file(log: IO[bytes]) -> bool:
    """Whether the error output says that a module or a file was not found."""
    return bool(_MISSING_FILE.search(end_of(log)))


def check_pattern(pattern: str, key: str = "result") -> None:
    try:
        groups = re.compile(pattern).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"{key}: {quote(pattern)} is not a regular expression: {error}") from None
    if groups > 1 or not pattern:
        raise InputError(f"{key}: {quote(pattern)} needs one group in parentheses, around the number")


def printed_number(out: IO[bytes], pattern: str) -> float:
    """The last match counts, since many programs print each improvement."""
    found = re.findall(pattern, end_of(out, SEARCHED_BYTES, pattern), re.MULTILINE)
    if not found and pattern == NUMBER_LINE:
        raise ShoptuneError("no line of the output is a number; print the value on a line of its own")
    if not found:
        raise ShoptuneError(f"nothing in the command's output matches {quote(pattern)}")
    try:
        if math.isfinite(number := float(found[-1])):
            return number
    except ValueError:
        pass
    raise RunError(f"the command's result {quote(found[-1])} is not a finite number", Ending.INVALID)


def has_match(out: IO[bytes], pattern: str) -> bool:
    """Whether `printed_number` would find something."""
    return bool(re.search(pattern, end_of(out, SEARCHED_BYTES, pattern), re.MULTILINE))


def printed_measurements(patterns: Mapping[str, str], out: IO[bytes], log: IO[bytes]) -> dict[str, float]:
    """The last match of each pattern in the output, or else in the error output. Without one there is no value."""
    texts = [end_of(file, SEARCHED_BYTES, "".join(patterns.values())) for file in (log, out)]
    numbers: dict[str, Any] = {}
    for name, pattern in patterns.items():
        if found := [match for text in texts for match in re.findall(pattern, text, re.MULTILINE)]:
            numbers[name] = _as_number(found[-1])
    try:
        return checked_measurements(numbers)
    except InputError as error:
        raise RunError(f"the command printed invalid {error}", Ending.INVALID) from None


def _as_number(text: str) -> float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def with_output(error: ShoptuneError, out: IO[bytes], log: IO[bytes]) -> str:
    """The `error` of a command, with the end of its output and of its error output."""
    return with_last_words(str(error), {"error output": end_of(log), "output": end_of(out)})
