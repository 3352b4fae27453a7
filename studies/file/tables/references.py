"""References from a CSV file: `references = "best.csv"`."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from instances.errors import InputError, quote
from instances.formats.reading import speaking_of
from instances.formats.scanning import LineError
from instances.formats.table.cells import Warn, as_typed, listing
from instances.interface import AnyInstance
from solver.criterion import Criterion
from solver.schedules.sheets.cells import inert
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
    escaped = {_as_read(each.name): each.name for each in instances if inert(each.name) != each.name}
    values = {escaped.get(name, name): value for name, value in values.items()}
    ours = match_names(path, list(values), instances)
    references = {ours[name]: value for name, value in values.items() if name in ours}
    with speaking_of(path) as warn:  # no error even if none matches: the stages of a file may share one table
        if unused := [name for name in values if name not in ours]:
            warn(f"the study has no instance {_some(unused)}; those rows are left out")
        if missing := [instance.name for instance in instances if instance.name not in references]:
            warn(f"it has no reference for {_some(missing)}; there, RPD is against the best that is known or found")
    return references


def references_text(costs: Mapping[str, float], criterion: Criterion) -> str:
    """The table from which `read_references` gets these `costs` of instances back, to the last bit."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["instance", "reference"])
    names: dict[str, str] = {}
    for name, cost in costs.items():
        twin = names.setdefault(_as_read(name), name)
        if twin != name:
            raise InputError(f"a table cannot tell the instances {twin!r} and {name!r} apart; rename one of them")
        writer.writerow([inert(name), repr(criterion.shown(cost))])
    return text.getvalue()


def _as_read(name: str) -> str:
    """What a row has for an instance that `references_text` has written."""
    return as_typed(inert(name))


def _references(table: NumberTable, criterion: Criterion, warn: Warn) -> dict[str, float]:
    title = next(title for title in _TITLES if title in map(title_of, table.header.cells))
    if title in _MAKESPANS and not criterion.is_main_value:
        raise LineError(table.header.line, f"those are makespans, and no reference for {criterion.objective}")
    first: dict[str, NumberRow] = {}
    is_positive = criterion.problem.has_known_scale and criterion.is_main_value  # a tardiness may be 0
    for row in table.rows([title], not is_positive, warn):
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
