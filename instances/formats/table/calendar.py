"""Telling a day of the calendar from a length of time, in a column of release or due dates."""

import re
from collections.abc import Sequence

from instances.errors import quote
from instances.formats.scanning import LineError
from instances.formats.table.body import Body
from instances.formats.table.cells import is_placeholder, plain
from instances.formats.table.durations import column_unit

_DAY_OR_HOUR = re.compile(r"20\d\d(?:0\d|1[0-2])[0-3]\d|(?:[01]?\d|2[0-3]):\d\d(?::\d\d)?")
_DAY_AND_MONTH = re.compile(r"(?:0?[1-9]|[12]\d|3[01])\.(?:0[1-9]|1[0-2])")
_SAYS_DATE = re.compile(r"date|datum|termin|fecha|data|дата|日", re.IGNORECASE)
# The years 2000 to 2099 as a spreadsheet counts days, as Unix counts seconds and milliseconds, and as YYMMDD.
_COUNTS = ((36_526, 73_051), (946_684_800, 4_102_444_800), (946_684_800_000, 4_102_444_800_000), (200_101, 491_232))
_FAR_BEYOND = 2  # times all the work of the shop


def is_calendar(body: Body, cell: str) -> bool:
    """Whether one `cell` can only be a day or an hour, though it would pass for a length of time."""
    times_are_clocks = ":" in cell and any(":" in time for time in body.columns["time"])
    return bool(_DAY_OR_HOUR.fullmatch(cell)) and not times_are_clocks


def check_no_calendar(body: Body, role: str, work: float) -> None:
    """Raises if the column of `role` as a whole holds days or hours. `work` is the sum of all the table's times."""
    rows = [row for row, cell in enumerate(body.columns[role]) if not is_placeholder(cell)]
    cells = [plain(body.columns[role][row]) for row in rows]
    evident = [row for row, cell in zip(rows, cells, strict=True) if is_calendar(body, cell)]
    has_unit = column_unit(body, role) or f"{role}_unit" in body.columns
    if 2 * len(evident) > len(rows):
        rows = evident
    elif not rows or has_unit or not (_are_short_dates(cells, body.header.title(role)) or _are_counts(cells, work)):
        return
    cause = f"the value {quote(body.columns[role][rows[0]])} looks like a date or a time of day"
    raise LineError(body.lines[rows[0]], cause)


def _are_short_dates(cells: Sequence[str], title: str) -> bool:
    """Such as 13.01. One number may look so by chance."""
    is_likely = len(set(cells)) > 1 or _SAYS_DATE.search(title) or cells[0].startswith("0")
    return bool(is_likely) and all(map(_DAY_AND_MONTH.fullmatch, cells))


def _are_counts(cells: Sequence[str], work: float) -> bool:
    """Of days or seconds since some epoch. As lengths of time, they would all lie long after the work is done."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    is_in_range = any(low <= min(numbers) and max(numbers) < high for low, high in _COUNTS)
    return is_in_range and min(numbers) > _FAR_BEYOND * work
