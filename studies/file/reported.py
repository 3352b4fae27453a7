"""Published numbers: a solver entry with `results`, and the table that it names."""

from collections.abc import Sequence
from pathlib import Path

from instances.errors import InputError, quote
from instances.formats.reading import speaking_of
from instances.formats.scanning import LineError
from instances.formats.table.cells import Row, listing
from instances.interface import AnyInstance
from solver.criterion import Criterion
from studies.file.document import Document
from studies.file.fronts import read_fronts
from studies.file.schema import SolverTable, StudyFile
from studies.file.tables.cells import (
    NumberRow,
    NumberTable,
    match_names,
    table_text,
    title_of,
)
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
            if not (criterion.is_main_value or criterion.objective.front):
                main = criterion.problem.value_names[0]
                raise InputError(f"reported results are {main}s, and this study has another objective")
            path = document.path.parent / Path(table.results).expanduser()
            reported.append(_reported(table, path, instances, criterion))
    return tuple(reported)


def read_results(path: Path, criterion: Criterion) -> list[ReportedRow]:
    """The rows of the table at `path`, with the instances named as they are there. In them, less is better."""
    text = table_text(path)
    titles = str(criterion.objective), "best", "mean"  # in the order of a `ReportedRow`
    with speaking_of(path) as warn:
        table = NumberTable.find(text, titles)
        if table is None:
            raise InputError(
                f"no line is a header with the columns instance and {criterion.objective}, "
                f"or best or mean in place of {criterion.objective}"
            )
        rows = {
            row.line: _as_costs(row, criterion)
            for row in table.rows(titles, not criterion.problem.has_known_scale, warn)
        }
        if not rows:
            raise InputError("there are no results under the header")
        _check_repeats(rows, criterion)
        _check_one_solver(table.header, table.body)
    return list(rows.values())


def _reported(table: SolverTable, path: Path, instances: Sequence[AnyInstance], criterion: Criterion) -> Reported:
    fronts = read_fronts(path, criterion.objective) if criterion.objective.front else {}
    rows = [] if fronts else read_results(path, criterion)
    theirs = list(fronts or dict.fromkeys(row.instance for row in rows))
    ours = match_names(path, theirs, instances)
    if not ours:
        names = [instance.name for instance in instances]
        raise InputError(
            f"{path}: it has none of the study's instances, {listing(names[:5])}, but {listing(theirs[:5])}"
        )
    used = tuple(row._replace(instance=ours[row.instance]) for row in rows if row.instance in ours)
    unused = tuple(name for name in theirs if name not in ours)
    fronts = {ours[name]: points for name, points in fronts.items() if name in ours}
    boxes = {instance.name: criterion.boxes.get(instance.digest) for instance in instances}
    return Reported(table.label or table.name, str(table.results), used, unused, fronts).in_boxes(boxes.get)


def _as_costs(given: NumberRow, criterion: Criterion) -> ReportedRow:
    costs = [None if number is None else criterion.cost_of_shown(number) for number in given.numbers]
    row = ReportedRow(given.instance, *costs)
    if row.best is None or row.mean is None or row.best <= row.mean:
        return row
    best = criterion.shown(row.best)
    mean = criterion.shown(row.mean)
    raise LineError(given.line, f"the best, {best:g}, is {'above' if best > mean else 'below'} the mean, {mean:g}")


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
