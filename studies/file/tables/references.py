"""References from a CSV file: `references = "best.csv"`."""

from collections.abc import Sequence
from pathlib import Path

from instances.errors import InputError, quote
from instances.formats.reading import speaking_of
from instances.formats.scanning import LineError
from instances.formats.table.cells import Warn, listing
from instances.interface import AnyInstance
from solver.criterion import Criterion
from studies.file.tables.cells import (
    NumberRow,
    NumberTable,
    match_names,
    table_text,
    title_of,
)

_MAKESPANS = ("makespan", "cmax")
_TITLES = ("reference", "value", "best", *_MAKESPANS, "bks", "ub", "best known", "optimum", "opt")  # the first is read
_MOST_NAMES = 10


def read_references(path: Path, instances: Sequence[AnyInstance], criterion: Criterion) -> dict[str, float]:
    """The numbers in the table at `path`, in the user's sign, by the names of the study's `instances`."""
    text = table_text(path)
    with speaking_of(path) as warn:
        table = NumberTable.find(text, _TITLES)
        if table is None:
            raise InputError("no line is a header with the columns instance and value")
        values = _references(table, criterion, warn)
    ours = match_names(path, list(values), instances)
    references = {ours[name]: value for name, value in values.items() if name in ours}
    with speaking_of(path) as warn:  # no error even if none matches: the stages of a file may share one table
        if unused := [name for name in values if name not in ours]:
            warn(f"the study has no instance {_some(unused)}; those rows are left out")
        if missing := [instance.name for instance in instances if instance.name not in references]:
            warn(f"it has no reference for {_some(missing)}; there, RPD is against the best that is known or found")
    return references


def _references(table: NumberTable, criterion: Criterion, warn: Warn) -> dict[str, float]:
    title = next(title for title in _TITLES if title in map(title_of, table.header.cells))
    if title in _MAKESPANS and not criterion.is_main_value:
        raise LineError(table.header.line, f"those are makespans, and no reference for {criterion.objective}")
    first: dict[str, NumberRow] = {}
    for row in table.rows([title], not criterion.problem.has_known_scale, warn):
        earlier = first.setdefault(row.instance, row)
        if earlier.numbers != row.numbers:
            raise LineError(row.line, f"{quote(row.instance)} has another {title} in line {earlier.line}")
    if not first:
        raise InputError("there are no references under the header")
    return {name: row.numbers[0] or 0.0 for name, row in first.items()}


def _some(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        return f"{listing(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more"
    return listing(names)
