"""References from a CSV file: `references = "best.csv"`."""

from collections.abc import Sequence
from pathlib import Path

from instances.errors import InputError, quote
from instances.formats.reading import speaking_of
from instances.formats.scanning import LineError
from instances.formats.table.cells import Row, Warn, as_typed, listing, warn_of_lines
from instances.formats.table.delimited import rows_from_header
from instances.formats.table.numbers import NumberReader
from instances.interface import AnyInstance
from solver.criterion import Criterion
from studies.file.tables.cells import INSTANCE, check_row, find_columns, match_names, read_number, table_text, title_of

_TITLES = ("reference", "value", "best", "makespan")  # of a table's columns, the first of these is read
_MOST_NAMES = 10


def read_references(path: Path, instances: Sequence[AnyInstance], criterion: Criterion) -> dict[str, float]:
    """The numbers in the table at `path`, in the user's sign, by the names of the study's `instances`."""
    text = table_text(path)
    with speaking_of(path) as warn:
        found = rows_from_header(text, _is_header)
        if found is None:
            raise InputError("no line is a header with the columns instance and value")
        separator, rows = found
        values = _parse(next(rows), [row for row in rows if any(row.cells)], separator, criterion, warn)
    ours = match_names(path, list(values), instances)
    references = {ours[name]: value for name, value in values.items() if name in ours}
    with speaking_of(path) as warn:  # no error even if none matches: the stages of a file may share one table
        if unused := [name for name in values if name not in ours]:
            warn(f"the study has no instance {_some(unused)}; those rows are left out")
        if missing := [instance.name for instance in instances if instance.name not in references]:
            warn(f"it has no reference for {_some(missing)}; there, RPD is against the best that is known or found")
    return references


def _is_header(cells: list[str]) -> bool:
    titles = set(map(title_of, cells))
    return INSTANCE in titles and not titles.isdisjoint(_TITLES)


def _parse(header: Row, body: list[Row], separator: str, criterion: Criterion, warn: Warn) -> dict[str, float]:
    title = next(title for title in _TITLES if title in map(title_of, header.cells))
    if title == "makespan" and not criterion.is_main_value:
        raise LineError(header.line, f"those are makespans, and no reference for {criterion.objective}")
    columns = find_columns(header, (INSTANCE, title), warn)
    width = len(header.cells)
    body = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in body]
    reader = NumberReader([row.cells[columns[title]] for row in body], separator, warn)
    values: dict[str, float] = {}
    lines: dict[str, int] = {}
    empty = []
    for line, cells in body:
        name = as_typed(cells[columns[INSTANCE]])
        try:
            value = read_number(reader, cells[columns[title]], title, any_sign=not criterion.problem.has_known_scale)
            check_row(name, surplus=cells[width:])
        except InputError as error:
            raise LineError(line, str(error)) from None
        if value is None:
            empty.append(line)
        elif values.setdefault(name, value) != value:
            raise LineError(line, f"{quote(name)} has another {title} in line {lines[name]}")
        else:
            lines.setdefault(name, line)
    if empty:
        warn_of_lines(warn, empty, "it has no number, and is left out")
    if not values:
        raise InputError("there are no references under the header")
    return values


def _some(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        return f"{listing(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more"
    return listing(names)
