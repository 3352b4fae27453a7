"""Published numbers: a solver entry with `results`, and the table that it names."""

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
from studies.file.document import Document
from studies.file.schema import SolverTable, StudyFile
from studies.file.tables.cells import INSTANCE, check_row, find_columns, match_names, read_number, table_text, title_of
from tracking.records.definition import Reported, ReportedRow

_SOLVER_TITLES = ("solver", "algorithm", "method")


def load_reported(
    document: Document, file: StudyFile, instances: Sequence[AnyInstance], criterion: Criterion
) -> tuple[Reported, ...]:
    """The published numbers among the solvers of `file`, which was read from `document`, for these `instances`."""
    reported = []
    for index, table in enumerate(file.solvers):
        if table.results is None:
            continue
        with document.at("solvers", index, "results"):
            if not criterion.is_main_value:
                main = criterion.problem.value_names[0]
                raise InputError(f"reported results are {main}s, and this study has another objective")
            path = document.path.parent / Path(table.results).expanduser()
            reported.append(_reported(table, path, instances, criterion))
    return tuple(reported)


def read_results(path: Path, criterion: Criterion) -> list[ReportedRow]:
    """The rows of the table at `path`, with the instances named as they are there. In them, less is better."""
    text = table_text(path)
    with speaking_of(path) as warn:
        found = rows_from_header(text, lambda cells: _is_header(cells, criterion))
        if found is None:
            raise InputError(
                f"no line is a header with the columns instance and {criterion.objective}, "
                f"or best or mean in place of {criterion.objective}"
            )
        separator, rows = found
        return _parse(next(rows), [row for row in rows if any(row.cells)], separator, criterion, warn)


def _reported(table: SolverTable, path: Path, instances: Sequence[AnyInstance], criterion: Criterion) -> Reported:
    rows = read_results(path, criterion)
    theirs = list(dict.fromkeys(row.instance for row in rows))
    ours = match_names(path, theirs, instances)
    if not ours:
        names = [instance.name for instance in instances]
        raise InputError(
            f"{path}: it has none of the study's instances, {listing(names[:5])}, but {listing(theirs[:5])}"
        )
    used = tuple(row._replace(instance=ours[row.instance]) for row in rows if row.instance in ours)
    unused = tuple(name for name in theirs if name not in ours)
    return Reported(table.label or table.name, str(table.results), used, unused)


def _number_titles(criterion: Criterion) -> tuple[str, ...]:
    """In the order of a `ReportedRow`. The first is the name of the problem's main value."""
    return str(criterion.objective), "best", "mean"


def _is_header(cells: list[str], criterion: Criterion) -> bool:
    titles = set(map(title_of, cells))
    return INSTANCE in titles and not titles.isdisjoint(_number_titles(criterion))


def _parse(header: Row, body: list[Row], separator: str, criterion: Criterion, warn: Warn) -> list[ReportedRow]:
    titles = _number_titles(criterion)
    columns = find_columns(header, (INSTANCE, *titles), warn)
    width = len(header.cells)
    body = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in body]
    number_cells = [row.cells[columns[title]] for row in body for title in titles if title in columns]
    reader = NumberReader(number_cells, separator, warn)

    def number(cells: list[str], title: str) -> float | None:
        if title not in columns:
            return None
        found = read_number(reader, cells[columns[title]], title, any_sign=not criterion.problem.has_known_scale)
        return None if found is None else criterion.cost_of_shown(found)

    rows: dict[int, ReportedRow] = {}  # by line
    empty = []
    for line, cells in body:
        if _is_header(cells, criterion):
            raise LineError(line, "a second header; give each solver's results a file of their own")
        try:
            numbers = [number(cells, title) for title in titles]
            row = ReportedRow(as_typed(cells[columns[INSTANCE]]), *numbers)
            if any(each is not None for each in numbers):
                check_row(row.instance, surplus=cells[width:])
                _check_best(row, criterion)
                rows[line] = row
            else:
                empty.append(line)
        except InputError as error:
            raise LineError(line, str(error)) from None
    if empty:
        warn_of_lines(warn, empty, "it has no number, and is left out")
    if not rows:
        raise InputError("there are no results under the header")
    _check_repeats(rows, criterion)
    _check_one_solver(header, body)
    return list(rows.values())


def _check_best(row: ReportedRow, criterion: Criterion) -> None:
    if row.best is None or row.mean is None or row.best <= row.mean:
        return
    best = criterion.shown(row.best)
    mean = criterion.shown(row.mean)
    raise InputError(f"the best, {best:g}, is {'above' if best > mean else 'below'} the mean, {mean:g}")


def _check_one_solver(header: Row, body: list[Row]) -> None:
    """The rows of several solvers would pass for runs of one."""
    for position in [position for position, cell in enumerate(header.cells) if title_of(cell) in _SOLVER_TITLES]:
        named = [(line, cells[position]) for line, cells in body if cells[position]]
        for line, name in named:
            if name != named[0][1]:
                cause = f"{quote(name)} follows {quote(named[0][1])}; give each solver's results a file of their own"
                raise LineError(line, cause)


def _check_repeats(rows: dict[int, ReportedRow], criterion: Criterion) -> None:
    """Several rows of one instance are its runs, so each needs a number of its own."""
    first: dict[str, int] = {}
    for line, row in rows.items():
        earlier = first.setdefault(row.instance, line)
        if earlier != line and None in (row.value, rows[earlier].value):
            cause = f"{quote(row.instance)} is also in line {earlier}"
            raise LineError(line, f"{cause}; several rows are runs, and each needs a {criterion.objective}")
