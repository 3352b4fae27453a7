"""The optional columns that objectives need: due dates, weights and rates."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from instances.errors import InputError, quote
from instances.files.limits import MAX_TIME
from instances.formats.scanning import LineError
from instances.formats.table.body import Body
from instances.formats.table.calendar import check_no_calendar, is_calendar
from instances.formats.table.cells import Warn, fault_of, is_placeholder, plain, warn_of_lines
from instances.formats.table.durations import Duration, DurationReader, column_unit, in_unit_of_times
from instances.formats.table.numbers import NumberReader, stored_number
from instances.formats.table.units import converted
from instances.formats.table.vocabulary import DATA_FIELDS
from instances.objective_data import OWNERS, ObjectiveData

Value = TypeVar("Value")

_CURRENCY = "$€£¥ "


class Mention(NamedTuple):
    """A row of the body that names a job, machine or worker, and the id of that `owner`."""

    row: int
    owner: int


def read_objective_data(
    body: Body,
    mentions: Mapping[str, Sequence[Mention]],
    numbers: NumberReader,
    unit: str | None,
    work: float,
    warn: Warn,
) -> ObjectiveData:
    """Reads each optional column. One that is mostly something else is passed over with a warning.

    `mentions` has the keys `job`, `machine` and perhaps `worker`. `unit` is that of the times, and `work` their sum.
    """
    lists: dict[str, list[float | None]] = {}
    for role, field in DATA_FIELDS.items():
        if role not in body.columns:
            continue
        if role == "weight" and "due" not in lists:
            warn(f"without due dates, the column {quote(body.header.title(role))} is passed over")
            continue
        owner = OWNERS[field].removesuffix("s")
        try:
            if role == "due":
                values = _due_dates(body, numbers, unit, work, warn)
            else:
                values = _rates(body, role, numbers, unit, warn)
            lists[field] = _by_owner(values, mentions[owner], body.lines, role, owner, warn)
        except InputError as error:  # the column may mean something else, such as a day of the calendar
            warn(f"{error}, so the column of {field} is passed over: {quote(body.header.title(role))}")
    if None in lists.get("due", ()):  # a job without a due date has the weight 0
        weights = lists.get("weights") or [None] * len(lists["due"])
        lists["weights"] = [0 if due is None else weight for due, weight in zip(lists["due"], weights, strict=True)]
    stand_ins = {field: float(field == "weights") for field in lists}
    return ObjectiveData(
        **{field: tuple(stand_ins[field] if value is None else value for value in own) for field, own in lists.items()}
    )


def _read_cells(body: Body, role: str, read: Callable[[str, int], Value], warn: Warn) -> dict[int, Value]:
    """What `read` makes of each filled cell and its row, by that row. Odd cells count as empty, unless most are."""
    values = {}
    errors = []
    for row, cell in enumerate(body.columns[role]):
        try:
            if fault := fault_of(cell, role):
                raise LineError(body.lines[row], fault)
            if not is_placeholder(cell):
                values[row] = read(cell, row)
        except LineError as error:
            errors.append(error)
    if len(errors) > len(values):
        raise errors[0]
    for odd in errors:
        warn(f"{odd}, so this cell under {quote(body.header.title(role))} counts as empty")
    return values


def _due_dates(body: Body, numbers: NumberReader, unit: str | None, work: float, warn: Warn) -> dict[int, float]:
    """One that has passed is negative."""
    check_no_calendar(body, "due", work)
    reader = DurationReader(body, "due", numbers)

    def read(cell: str, row: int) -> Duration:
        if is_calendar(body, cell):
            raise LineError(body.lines[row], f"the value {quote(cell)} looks like a date or a time of day")
        return reader.read_signed(cell, row)

    durations = _read_cells(body, "due", read, warn)
    return dict(zip(durations, in_unit_of_times(body, list(durations.values()), unit, "due dates", warn), strict=True))


def _rates(body: Body, role: str, numbers: NumberReader, unit: str | None, warn: Warn) -> dict[int, float]:
    title = body.header.title(role)
    in_percent = role == "defect_rate" and "%" in title + body.units.get(role, "")

    def read(cell: str, row: int) -> float:
        text = plain(cell)
        value = stored_number(cell)
        is_percent = text.endswith("%") if value is None else False
        if value is None:
            try:
                value = numbers.read(text.removesuffix("%").strip(_CURRENCY), "value")
            except InputError as error:
                raise LineError(body.lines[row], str(error)) from None
        if value < 0:
            raise LineError(body.lines[row], f"the value {cell} is negative")
        return value / 100 if is_percent or (in_percent and not text.endswith("%")) else value

    values = _read_cells(body, role, read, warn)
    per = column_unit(body, role)
    if role in ("machine_rate", "wage") and per and unit and per != unit:
        warn(f"the rates under {quote(title)} are converted to the unit of the times, {unit}")
        return {row: converted(value, unit, per) for row, value in values.items()}
    return values


def _by_owner(
    values: dict[int, float], mentions: Sequence[Mention], lines: list[int], role: str, owner: str, warn: Warn
) -> list[float | None]:
    """One number for each job, machine or worker, from any of its rows; or None. `values` are by row."""
    found: dict[int, float] = {}
    first_lines: dict[int, int] = {}
    differing = {}
    for mention in mentions:
        first_lines.setdefault(mention.owner, lines[mention.row])
        if (value := values.get(mention.row)) is None:
            continue
        if abs(value) > MAX_TIME:
            raise LineError(lines[mention.row], f"this {owner} has {value:g} here, which is out of range")
        if found.setdefault(mention.owner, value) != value:
            differing[mention.owner] = lines[mention.row]
            found[mention.owner] = max(found[mention.owner], value)
    if role != "due" and 2 * len(differing) > len(found):  # the numbers are not those of the owners
        raise LineError(min(differing.values()), f"this {owner} has another value here than in its other rows")
    what = "due date" if role == "due" else role.replace("_", " ")
    if differing:
        warn_of_lines(warn, sorted(differing.values()), f"this {owner} has more than one {what}; the largest counts")
    if lacking := [line for index, line in first_lines.items() if index not in found]:
        consequence = {"due": "it is never late", "weight": "that is 1"}.get(role, "that is 0")
        warn_of_lines(warn, sorted(lacking), f"this {owner} has no {what} in any row, so {consequence}")
    return [found.get(index) for index in range(len(first_lines))]
