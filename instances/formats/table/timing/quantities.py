"""The columns of setups and release dates, whose cells may be empty, and that of quantities, which multiplies times."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from instances.errors import InputError, quote
from instances.files.limits import MAX_TIME
from instances.formats.scanning import LineError
from instances.formats.table.body import Body
from instances.formats.table.calendar import is_calendar
from instances.formats.table.cells import Warn, fault_of, is_placeholder, plain, warn_of_lines
from instances.formats.table.due_and_rates import Mention
from instances.formats.table.durations import Duration, DurationReader, in_unit_of_times
from instances.formats.table.header import how_to_map
from instances.formats.table.numbers import NumberReader, stored_number
from instances.formats.table.units import PIECE, Rate, pieces_in, rate_in, without_pieces

_COUNTED_IN = re.compile(rf"\s*(?:{PIECE})\.?$", re.IGNORECASE)
_CALLED = {"release": "release dates", "setup": "setups"}
_UNKNOWN = ("?", "tbd")


class Entry(NamedTuple):
    """A cell, or one item of a cell that is a list, and the index of its row in the body."""

    row: int
    cell: str


def leave_out(role: str) -> str:
    """How users do without the column of `role`."""
    return f"leave the column out with --column {role}="


def read_lengths(
    body: Body, role: str, entries: Sequence[Entry], numbers: NumberReader, unit: str | None, warn: Warn
) -> list[float | None]:
    """The length of time in each entry, in the `unit` of the times; None where it is empty.

    A column without a single length means something else, such as a day of the calendar, and is passed over.
    """
    reader = DurationReader(body, role, numbers)
    durations: dict[Entry, Duration] = {}
    errors = []
    for entry in dict.fromkeys(entries):
        if fault := fault_of(entry.cell, role):
            raise LineError(body.lines[entry.row], fault)
        if not is_placeholder(entry.cell):
            try:
                if role == "release" and is_calendar(body, entry.cell):
                    raise LineError(body.lines[entry.row], f"the release {quote(entry.cell)} looks like a date")
                durations[entry] = reader.read(entry.cell, entry.row)
            except LineError as error:
                errors.append(error)
    if errors and durations:
        raise errors[0]
    if errors:
        warn(f"{errors[0]}, so the column of {_CALLED[role]} is passed over: {quote(body.header.title(role))}")
    elif unknown := [body.lines[entry.row] for entry in entries if entry.cell.lower() in _UNKNOWN]:
        warn_of_lines(warn, unknown, f"the {role} is not known, and counts as an empty cell")
    if role == "setup" and pieces_in(title := body.header.title(role)):
        warn(f"{quote(title)} seems to count for each piece, but a setup is never multiplied by the quantity")
    if reader.clock_lines:
        warn_of_lines(warn, reader.clock_lines, f"a {role} such as 1:30 is read as hours and minutes")

    amounts = in_unit_of_times(body, list(durations.values()), unit, _CALLED[role], warn)
    lengths = dict(zip(durations, amounts, strict=True))
    for entry, length in lengths.items():
        if length > MAX_TIME:
            raise LineError(body.lines[entry.row], f"the {role} must be at most {MAX_TIME:g}, not {length:g}")
    return [lengths.get(entry) for entry in entries]


def take_piece_marks(body: Body) -> list[int | None]:
    """For each row, the number of pieces that its time is for; None if it is for the whole operation.

    A mark in a time's own cell, as in `2 min/pc`, is removed from it.
    """
    times = body.columns["time"]
    units = body.columns.get("time_unit")
    in_header = pieces_in(body.header.title("time")) or pieces_in(body.units.get("time", ""))
    marks = []
    for row, cell in enumerate(times):
        if own := pieces_in(cell):
            times[row] = without_pieces(cell)
        in_unit = pieces_in(units[row]) if units else None
        marks.append(own or in_unit or in_header)
    return marks


def rate_of_times(body: Body) -> Rate | None:
    """The rate that the column of times holds in their place, if it does. Raises unless it can give the times."""
    title = body.header.title("time")
    rates = {rate_in(plain(unit)) for unit in body.columns.get("time_unit", [title])}
    rate = rate_in(title) or next(filter(None, rates), None)
    if rate is None:
        return None
    is_one_rate = len(rates) == 1 and rate.counts_pieces and rate.unit
    if not is_one_rate or "quantity" not in body.columns:
        advice = f"name the column of quantities with {how_to_map('quantity')}, or " if is_one_rate else ""
        cause = f"the column {quote(title)} holds rates, and not times"
        raise LineError(body.header.line, f"{cause}; {advice}give a column with each operation's time")
    body.columns.pop("time_unit", None)
    return rate


def multiplied(
    body: Body,
    times: list[float],
    marks: Sequence[int | None],
    jobs: Sequence[Mention],
    numbers: NumberReader,
    warn: Warn,
    are_rates: bool = False,
) -> list[float]:
    """The times of whole operations. `times` and `jobs` have an entry for each option, and `marks` for each row."""
    title = body.header.title("time")
    if "quantity" not in body.columns:
        if any(marks):
            warn(
                f"the times under {quote(title)} are by the piece, but no column gives a quantity, so they count as "
                "they stand; name one with --column quantity=HEADER"
            )
        return times
    if not any(marks):
        warn(
            f"the column {quote(body.header.title('quantity'))} is not used: the times under {quote(title)} count for "
            f"a whole operation. If they are for one piece, change that header to {quote(title + ' per piece')}"
        )
        return times
    if unmarked := [line for line, mark in zip(body.lines, marks, strict=True) if not mark]:
        warn_of_lines(warn, unmarked, "this time is not marked as being for one piece, so no quantity multiplies it")

    quantities = {row: _quantity(body, row, numbers) for row in range(len(body.lines))}
    by_job = defaultdict(set)
    for job in jobs:
        if (quantity := quantities[job.row]) is not None:
            by_job[job.owner].add(quantity)
    totals = []
    for time, job in zip(times, jobs, strict=True):
        pieces = marks[job.row]
        if not pieces:
            totals.append(time)
            continue
        quantity = quantities[job.row]
        if quantity is None:
            if len(by_job[job.owner]) != 1:
                raise LineError(body.lines[job.row], "the quantity is missing, and this job has none or several")
            [quantity] = by_job[job.owner]
        if are_rates and not time:
            raise LineError(body.lines[job.row], "at a rate of 0, this operation would never end")
        total = quantity / time if are_rates else time * quantity / pieces
        totals.append(float(f"{total:.14g}"))  # without the noise of binary fractions
    return totals


def _quantity(body: Body, row: int, numbers: NumberReader) -> float | None:
    cell = body.columns["quantity"][row]
    if fault := fault_of(cell, "quantity"):
        raise LineError(body.lines[row], fault)
    if is_placeholder(cell):
        return None
    stored = stored_number(cell)
    if stored is not None and stored >= 0:
        return stored
    try:
        return numbers.read(_COUNTED_IN.sub("", plain(cell)), "quantity", must_be_sure=True)
    except InputError as error:
        raise LineError(body.lines[row], str(error)) from None
