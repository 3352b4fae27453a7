"""Lengths of time in cells, and bringing a column of them to one unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from instances.errors import InputError, quote
from instances.formats.scanning import LineError
from instances.formats.table.body import Body
from instances.formats.table.cells import SheetCell, Warn, plain, warn_of_lines
from instances.formats.table.numbers import NumberReader, stored_number
from instances.formats.table.units import SECONDS_IN, converted, unit_in_title, unit_named

_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", re.ASCII)
_AMOUNT = re.compile(r"(\d[\d.,' ]*+)([^\W\d_]++\.?) ?")


class Duration(NamedTuple):
    """A length of time. `unit` is None where the table names none."""

    amount: float
    unit: str | None


def column_unit(body: Body, role: str) -> str | None:
    """The unit that the header, or the row of units under it, gives the column of `role`."""
    return unit_in_title(body.header.title(role)) or unit_in_title(plain(body.units.get(role, "")))


class DurationReader:
    """Reads the cells of a column of times, setups or dates."""

    def __init__(self, body: Body, role: str, numbers: NumberReader) -> None:
        """`role` is `time`, `setup`, `release` or `due`."""
        self.unit = column_unit(body, role)
        self.clock_lines: list[int] = []  # where 1:30 was taken for hours and minutes
        self._body = body
        self._role = role
        self._numbers = numbers
        self._heading = f"{body.header.title(role)} {body.units.get(role, '')}".lower()

    def read(self, cell: str, row: int) -> Duration:
        """The duration in `cell`, which is in the body's row with the index `row`."""
        line = self._body.lines[row]
        try:
            duration = self._parse(cell, line)
            return Duration(duration.amount, duration.unit or self._unit_of_row(row) or self.unit)
        except InputError as error:
            place = f" (cell {cell.address})" if isinstance(cell, SheetCell) else ""
            raise LineError(line, f"{error}{place}") from None

    def read_signed(self, cell: str, row: int) -> Duration:
        """As `read`, but it may be negative."""
        if isinstance(cell, SheetCell) and cell.number is not None and cell.number < 0:
            return Duration(cell.number, cell.unit or self._unit_of_row(row) or self.unit)
        if not plain(cell).startswith(("-", "\N{MINUS SIGN}")):
            return self.read(cell, row)
        duration = self.read(plain(cell)[1:].strip(), row)
        return duration._replace(amount=-duration.amount)

    def _unit_of_row(self, row: int) -> str | None:
        units = self._body.columns.get(f"{self._role}_unit")
        if units is None and self._role == "setup" and self.unit is None:
            units = self._body.columns.get("time_unit")  # one column may serve all the times of its row
        if not units or not units[row]:
            return None
        if unit := unit_named(plain(units[row])):
            return unit
        raise InputError(f"the unit {quote(plain(units[row]))} is none of {', '.join(SECONDS_IN)}")

    def _parse(self, cell: str, line: int) -> Duration:
        what = "value" if self._role == "due" else self._role
        if isinstance(cell, SheetCell) and cell.number is not None:
            if cell.number < 0:
                raise InputError(f"the {what} {cell} is negative")
            return Duration(cell.number, cell.unit)
        text = plain(cell)
        if clock := _CLOCK.fullmatch(text):
            return self._clock(clock, line)
        parts = _AMOUNT.findall(text) if len(text) < 100 and not _AMOUNT.sub("", text) else []
        units = [unit for _, word in parts if (unit := unit_named(word))]
        if not parts or len(units) < len(parts):
            return Duration(self._numbers.read(text, what), None)
        finest = min(units, key=SECONDS_IN.__getitem__)
        amounts = [self._numbers.read(number.strip(), what) for number, _ in parts]
        return Duration(sum(converted(*part, finest) for part in zip(amounts, units, strict=True)), finest)

    def _clock(self, clock: re.Match[str], line: int) -> Duration:
        first = int(clock[1])
        second = int(clock[2])
        if clock[3]:
            return Duration(60 * first + second + float(clock[3]) / 60, "minutes")
        if "m:s" in self._heading or "min:s" in self._heading:
            return Duration(first + second / 60, "minutes")
        if self.unit not in (None, "hours"):
            raise InputError(f"{quote(clock[0])} is ambiguous in a column of {self.unit}; write h:mm:ss, or a number")
        if self.unit is None and "h:m" not in self._heading:
            self.clock_lines.append(line)
        return Duration(60.0 * first + second, "minutes")


def common_unit(durations: Sequence[Duration], lines: Sequence[int], stated: str | None) -> str | None:
    """The unit of the plan: the one `stated` for the column of times, or else the finest among its cells."""
    units = {duration.unit for duration in durations}
    named = sorted(filter(None, units), key=SECONDS_IN.__getitem__)
    if named and None in units:
        line = next(line for duration, line in zip(durations, lines, strict=True) if duration.unit is None)
        raise LineError(line, f"this time has no unit, though others are in {' and '.join(named)}")
    return stated or next(iter(named), None)


def in_unit(durations: Sequence[Duration], target: str | None, what: str, warn: Warn) -> list[float]:
    """The amounts in the unit `target`. A warning, which calls them `what`, tells of any conversion."""
    others = sorted({duration.unit for duration in durations if duration.unit and duration.unit != target})
    if others and target is None:
        warn(f"the {what} are in {' and '.join(others)}, and the times, which name no unit, are taken to be so too")
    elif others:
        remark = ", with 24 hours to a day and 7 days to a week" if {"days", "weeks"} & {*others, target} else ""
        warn(f"{what} in {' and '.join(others)} are converted to {target}{remark}")
    if target is None:
        if len(others) > 1:
            raise InputError(f"the {what} have several units, and the times have none")
        return [duration.amount for duration in durations]
    return [converted(duration.amount, duration.unit or target, target) for duration in durations]


def in_unit_of_times(body: Body, durations: Sequence[Duration], unit: str | None, what: str, warn: Warn) -> list[float]:
    """As `in_unit`, for another column than that of the times, whose unit is `unit`."""
    is_open = not column_unit(body, "time") or any(duration.unit for duration in durations)
    if unit and is_open and any(duration.unit is None and duration.amount for duration in durations):
        warn(f"{what} without a unit are taken to be in {unit}")
    return in_unit(durations, unit, what, warn)


def warn_of_guesses(reader: DurationReader, body: Body, unit: str | None, warn: Warn) -> None:
    """Tells of times on a clock face, and of formulas that gave 0, after `reader` has read the column of times."""
    times = body.columns["time"]
    if reader.clock_lines:
        warn_of_lines(warn, reader.clock_lines, "a time such as 1:30 is read as hours and minutes")
    if reader.unit is None and any(":" in cell for cell in times):
        warn(f"the plan counts in {unit}")
    zeros = [
        line
        for cell, line in zip(times, body.lines, strict=True)
        if isinstance(cell, SheetCell) and cell.is_formula and stored_number(cell) == 0
    ]
    if zeros:
        warn_of_lines(warn, zeros, "the time is a formula whose stored result is 0; recalculate it if that is wrong")
