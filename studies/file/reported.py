"""Published numbers: a solver entry with `results`, and the table that it names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from instances.errors import InputError, quote
from instances.files.access import read_bytes, text_of
from instances.formats.reading import speaking_of
from instances.formats.scanning import LineError
from instances.formats.table.cells import Row, Warn, as_typed, is_placeholder, listing, plain, warn_of_lines
from instances.formats.table.delimited import rows_from_header
from instances.formats.table.numbers import NumberReader
from instances.formats.table.vocabulary import without_brackets
from instances.formats.table.workbook import is_workbook
from instances.problem import Problem
from solver.schedules.objectives import MAKESPAN, Objective
from studies.file.document import Document
from studies.file.schema import SolverTable, StudyFile
from studies.study import Reported, ReportedRow

_INSTANCE = "instance"
_NUMBERS = ("makespan", "best", "mean")
_SOLVER_TITLES = ("solver", "algorithm", "method")
_WANTED = "the columns instance and makespan, or best or mean in place of makespan"


def load_reported(document: Document, file: StudyFile, instances: Sequence[Problem]) -> tuple[Reported, ...]:
    """The published numbers among the solvers of `file`, which was read from `document`, for these `instances`."""
    names = [instance.name for instance in instances]
    reported = []
    for index, table in enumerate(file.solvers):
        if table.results is None:
            continue
        with document.at("solvers", index, "results"):
            if Objective.of(file.objective) != MAKESPAN:
                raise InputError("reported results are makespans, and this study has another objective")
            reported.append(_reported(table, document.path.parent / Path(table.results).expanduser(), names))
    return tuple(reported)


def read_results(path: Path) -> list[ReportedRow]:
    """The rows of the table at `path`, with the instances named as they are there."""
    data = read_bytes(path)
    if is_workbook(data):
        raise InputError(f"{path}: this is a workbook; save the sheet as CSV")
    text = text_of(data, path)
    with speaking_of(path) as warn:
        found = rows_from_header(text, _is_header)
        if found is None:
            raise InputError(f"no line is a header with {_WANTED}")
        separator, rows = found
        return _parse(next(rows), [row for row in rows if any(row.cells)], separator, warn)


def _reported(table: SolverTable, path: Path, names: list[str]) -> Reported:
    rows = read_results(path)
    ours = _matches({row.instance for row in rows}, names)
    if not ours:
        theirs = list(dict.fromkeys(row.instance for row in rows))
        raise InputError(
            f"{path}: it has none of the study's instances, {listing(names[:5])}, but {listing(theirs[:5])}"
        )
    used = tuple(row._replace(instance=ours[row.instance]) for row in rows if row.instance in ours)
    unused = tuple(dict.fromkeys(row.instance for row in rows if row.instance not in ours))
    return Reported(table.label or table.name, str(table.results), used, unused)


def _matches(theirs: set[str], ours: list[str]) -> dict[str, str]:
    """Our name for each of theirs that has one. Papers write mk01 as MK01 or Mk1."""
    alike = defaultdict(list)
    for name in ours:
        alike[_loosely(name)].append(name)
    matches = {name: name for name in ours if name in theirs}
    for name in sorted(theirs - set(ours)):
        candidates = alike[_loosely(name)]
        if len(candidates) != 1:
            continue
        for other, taken in matches.items():
            if taken == candidates[0]:
                raise InputError(f"the results name one instance both {quote(other)} and {quote(name)}")
        matches[name] = candidates[0]
    return matches


def _loosely(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", plain(name).casefold())


def _title(cell: str) -> str:
    return without_brackets(plain(cell)).casefold().strip()


def _is_header(cells: list[str]) -> bool:
    titles = set(map(_title, cells))
    return _INSTANCE in titles and not titles.isdisjoint(_NUMBERS)


def _columns(header: Row, warn: Warn) -> dict[str, int]:
    """The position of each column that is read."""
    titles = list(map(_title, header.cells))
    columns = {}
    for title in (_INSTANCE, *_NUMBERS):
        if titles.count(title) > 1:
            raise LineError(header.line, f"two columns are headed {quote(title)}")
        if title in titles:
            columns[title] = titles.index(title)
    if others := [cell for cell in header.cells if cell and _title(cell) not in columns]:
        warn(f"these columns are not read: {listing(others)}")
    return columns


def _parse(header: Row, body: list[Row], separator: str, warn: Warn) -> list[ReportedRow]:
    columns = _columns(header, warn)
    width = len(header.cells)
    body = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in body]
    number_cells = [row.cells[columns[title]] for row in body for title in _NUMBERS if title in columns]
    reader = NumberReader(number_cells, separator, warn)
    rows: dict[int, ReportedRow] = {}  # by line
    empty = []
    for line, cells in body:
        if _is_header(cells):
            raise LineError(line, "a second header; give each solver's results a file of their own")
        try:
            numbers = {title: _number(reader, cells[columns[title]], title) for title in _NUMBERS if title in columns}
            row = ReportedRow(as_typed(cells[columns[_INSTANCE]]), **numbers)
            if any(number is not None for number in numbers.values()):
                _check_row(row, surplus=cells[width:])
                rows[line] = row
            else:
                empty.append(line)
        except InputError as error:
            raise LineError(line, str(error)) from None
    if empty:
        warn_of_lines(warn, empty, "it has no number, and is left out")
    if not rows:
        raise InputError("there are no results under the header")
    _check_repeats(rows)
    _check_one_solver(header, body)
    return list(rows.values())


def _number(reader: NumberReader, cell: str, title: str) -> float | None:
    if is_placeholder(cell):
        return None
    number = reader.read(plain(cell), title)
    if not 0 < number < float("inf"):
        raise InputError(
            f"the {title} must be a finite number above 0, not {cell}; leave the cell empty if there is none"
        )
    return number


def _check_row(row: ReportedRow, surplus: list[str]) -> None:
    if any(surplus):
        raise InputError("the row has more cells than the header; if a number has a decimal comma, put it in quotes")
    if not row.instance:
        raise InputError("the row names no instance")
    if row.best and row.mean and row.best > row.mean:
        raise InputError(f"the best, {row.best:g}, is above the mean, {row.mean:g}")


def _check_one_solver(header: Row, body: list[Row]) -> None:
    """The rows of several solvers would pass for runs of one."""
    for position in [position for position, cell in enumerate(header.cells) if _title(cell) in _SOLVER_TITLES]:
        named = [(line, cells[position]) for line, cells in body if cells[position]]
        for line, name in named:
            if name != named[0][1]:
                cause = f"{quote(name)} follows {quote(named[0][1])}; give each solver's results a file of their own"
                raise LineError(line, cause)


def _check_repeats(rows: dict[int, ReportedRow]) -> None:
    """Several rows of one instance are its runs, so each needs a makespan."""
    first: dict[str, int] = {}
    for line, row in rows.items():
        earlier = first.setdefault(row.instance, line)
        if earlier != line and None in (row.makespan, rows[earlier].makespan):
            cause = f"{quote(row.instance)} is also in line {earlier}; several rows are runs, and each needs a makespan"
            raise LineError(line, cause)
