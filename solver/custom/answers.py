"""What a command leaves behind: a schedule or a number, and its last words if it failed."""

import json
import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from instances.errors import InputError, ShoptuneError, quote
from solver.schedules.measurements import checked_measurements
from solver.schedules.schedule import Schedule, read_schedule

_KEPT_BYTES = 3000
_SEARCHED_BYTES = 2**24
# A line that holds nothing but a number. Infinity and NaN count, so that an earlier line is not taken in their place.
NUMBER_LINE = r"(?i)(?:^|(?<=\r))[ \t]*([-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan))[ \t\r]*$"
_JSON_START = re.compile(r"(?m)^\{|(?<=\})\{")
_MISSING_FILE = re.compile(
    r"No module named|No such file|cannot open|can't open|Cannot find module|Can't locate|: not found", re.IGNORECASE
)


def read_answer(path: Path) -> Schedule:
    if not path.exists() or not path.stat().st_size:
        raise ShoptuneError("the command wrote no schedule")
    try:
        return read_schedule(path)
    except InputError as error:
        raise ShoptuneError(str(error).replace(str(path), "the command's schedule")) from None


class LastSchedule:
    """The last whole schedule in the file at `path`, which a program adds to or writes anew until it is stopped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._stamp: tuple[int, int] | None = None
        self._text: str | None = None

    def look(self) -> None:
        """Remembers the schedule that is there now, since the program may be stopped halfway through the next."""
        with suppress(OSError):
            status = self.path.stat()
            if (status.st_mtime_ns, status.st_size) != self._stamp:
                self._stamp = status.st_mtime_ns, status.st_size
                with self.path.open("rb") as file:
                    self._text = _last_document(_end(file, _SEARCHED_BYTES)) or self._text

    def read(self) -> Schedule:
        """Call this when the program has ended."""
        self._stamp = None
        self.look()
        if self._text is None:
            return read_answer(self.path)
        whole = self.path.with_name("last-schedule.json")
        whole.write_text(self._text, encoding="utf-8")
        return read_answer(whole)


def _last_document(text: str) -> str | None:
    for start in reversed([match.start() for match in _JSON_START.finditer(text)]):
        with suppress(ValueError, RecursionError):
            document, end = json.JSONDecoder().raw_decode(text, start)
            if "operations" in document:
                return text[start:end]
    return None


def drop_cut_line(out: IO[bytes], pattern: str) -> None:
    """A program that was killed may have printed 9 of 900. Such a line counts only if there is no other answer."""
    start = out.seek(max(0, out.seek(0, os.SEEK_END) - _SEARCHED_BYTES))
    whole, _, cut = out.read().rpartition(b"\n")
    if cut and b"\r" not in cut and re.search(pattern, whole.decode(errors="replace"), re.MULTILINE):
        out.truncate(start + len(whole))


def misses_a_file(log: IO[bytes]) -> bool:
    """Whether the error output says that a module or a file was not found."""
    return bool(_MISSING_FILE.search(_end(log, _KEPT_BYTES)))


def check_pattern(pattern: str, key: str = "result") -> None:
    try:
        groups = re.compile(pattern).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"{key}: {quote(pattern)} is not a regular expression: {error}") from None
    if groups > 1 or not pattern:
        raise InputError(f"{key}: {quote(pattern)} needs one group in parentheses, around the number")


def printed_number(out: IO[bytes], pattern: str) -> float:
    """The last match counts, since many programs print each improvement."""
    found = re.findall(pattern, _end(out, _SEARCHED_BYTES), re.MULTILINE)
    if not found and pattern == NUMBER_LINE:
        raise ShoptuneError("no line of the output is a number; print the value on a line of its own")
    if not found:
        raise ShoptuneError(f"nothing in the command's output matches {quote(pattern)}")
    try:
        if math.isfinite(number := float(found[-1])):
            return number
    except ValueError:
        pass
    raise ShoptuneError(f"the command's result {quote(found[-1])} is not a finite number")


def has_match(out: IO[bytes], pattern: str) -> bool:
    """Whether `printed_number` would find something."""
    return bool(re.search(pattern, _end(out, _SEARCHED_BYTES), re.MULTILINE))


def last_text(file: IO[bytes]) -> str:
    """As much of its end as a message may hold."""
    return _end(file, _KEPT_BYTES)


def printed_measurements(patterns: Mapping[str, str], out: IO[bytes], log: IO[bytes]) -> dict[str, float]:
    """The last match of each pattern in the output, or else in the error output. Without one there is no value."""
    texts = [_end(file, _SEARCHED_BYTES) for file in (log, out)]
    numbers: dict[str, Any] = {}
    for name, pattern in patterns.items():
        if found := [match for text in texts for match in re.findall(pattern, text, re.MULTILINE)]:
            numbers[name] = _as_number(found[-1])
    try:
        return checked_measurements(numbers)
    except InputError as error:
        raise ShoptuneError(f"the command printed invalid {error}") from None


def _as_number(text: str) -> float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def last_words(out: IO[bytes], log: IO[bytes]) -> str:
    """The last line of each stream, for the message's first line; then all that is kept of them."""
    ends = {name: text for name, file in [("error output", log), ("output", out)] if (text := _end(file, _KEPT_BYTES))}
    lines = "".join(f"; its {name} ends: {text.splitlines()[-1][-300:]}" for name, text in ends.items())
    return lines + "".join(f"\n{name}:\n{text}" for name, text in ends.items() if "\n" in text or len(text) > 300)


def _end(file: IO[bytes], size: int) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    return file.read().decode(errors="replace").replace("\0", "").replace("\r\n", "\n").strip()
