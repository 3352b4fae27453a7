"""The columns of setups and of families, as matrices that say exactly the same with few families.

On one machine, operations behave alike if they have the same family and the same setup. Each machine has a matrix of
its own, so operations can share a row of the matrices if they behave alike on every machine that they have in common.
The rows are therefore about as many as the kinds of setup on the busiest machine, however large the shop is.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from instances.errors import InputError, quote
from instances.files.limits import MAX_SETUP_TIMES
from instances.formats.scanning import LineError
from instances.formats.table.body import Body
from instances.formats.table.cells import Warn, fault_of, is_placeholder, warn_of_lines
from instances.formats.table.labels import number_labels
from instances.formats.table.steps import Step
from instances.formats.table.timing.quantities import leave_out
from instances.model import Setups

_FREE = -1  # no operation of this row can use this machine
_NO_FAMILY = -1


class OperationSetups(NamedTuple):
    """An operation's setup on each of its machines. It is due unless the one before has the same `family`."""

    family: int | None
    by_machine: dict[int, float]


class Packed(NamedTuple):
    """The arrays of a `Setups`. `ids` has the row of each operation."""

    ids: list[int]
    times: np.ndarray
    initial: np.ndarray


class _Kind(NamedTuple):
    """All that a machine needs to know of an operation."""

    family: int
    setup: float


def pack(operations: Sequence[OperationSetups], machines: int) -> Packed:
    """Gives each operation the first row that it fits, beginning with those that have most machines."""
    members = Counter((machine, operation.family) for operation in operations for machine in operation.by_machine)
    kinds: dict[_Kind, int] = {}
    needs = []  # of each operation: its machines, and its kind on each
    for operation in operations:
        need = []
        for machine, setup in sorted(operation.by_machine.items()):
            family = operation.family
            if family is None or members[machine, family] == 1:  # alone in its family, it never saves a setup
                family = _NO_FAMILY
            need.append((machine, kinds.setdefault(_Kind(family, setup), len(kinds))))
        needs.append(tuple(need))

    most = math.isqrt(MAX_SETUP_TIMES // machines)
    kind_at = np.full((machines, most), _FREE)
    row_of = {}
    for distinct in sorted(dict.fromkeys(needs), key=len, reverse=True):
        where, wanted = np.array(distinct).T
        taken = kind_at[where]
        fits = ((taken == _FREE) | (taken == wanted[:, None])).all(axis=0)
        if not fits.any():
            raise InputError(
                f"the setups and families are too varied: on {machines:,} machines, the limit of {MAX_SETUP_TIMES:,} "
                f"setup times allows {most:,} kinds of operation"
            )
        # A row that has these kinds already uses up no free place.
        row = int(np.where(fits, (taken != _FREE).sum(axis=0), -1).argmax())
        kind_at[where, row] = wanted
        row_of[distinct] = row
    kind_at = kind_at[:, : 1 + max(row_of.values())]
    return _as_matrices([row_of[need] for need in needs], kind_at, list(kinds))


def _as_matrices(ids: list[int], kind_at: np.ndarray, kinds: list[_Kind]) -> Packed:
    kinds = [*kinds, _Kind(_NO_FAMILY, 0.0)]  # the last is what the index _FREE finds
    family = np.array([kind.family for kind in kinds])[kind_at]
    initial = np.array([kind.setup for kind in kinds])[kind_at]
    before = family[:, :, None]
    after = family[:, None, :]
    is_saved = (before == after) & (after != _NO_FAMILY)
    return Packed(ids, np.where(is_saved, 0.0, initial[:, None, :]), initial)


def read_setups(
    body: Body,
    jobs: list[list[Step]],
    rows: Sequence[int],
    machines: Sequence[int],
    lengths: Sequence[float | None],
    warn: Warn,
) -> Setups | None:
    """The setups of the `jobs`. `rows`, `machines` and the setups' `lengths` have an entry for each option."""
    if not any(lengths):
        return None
    options_of_row = defaultdict(list)
    for option, row in enumerate(rows):
        options_of_row[row].append(option)
    steps = list(chain.from_iterable(jobs))
    operations = []
    for step, family in zip(steps, _families(body, steps, warn), strict=True):
        options = [option for row in step for option in options_of_row[row]]
        given: dict[int, float] = {}
        for option in options:
            length = lengths[option]
            if length is not None and given.setdefault(machines[option], length) != length:
                cause = f"this operation has the setups {given[machines[option]]:g} and {length:g} on one machine"
                raise LineError(body.lines[rows[option]], f"{cause}; give it one, whoever the worker is")
        by_machine = {machines[option]: given.get(machines[option], 0.0) for option in options}
        operations.append(OperationSetups(family, by_machine))
    try:
        packed = pack(operations, 1 + max(machines))
    except InputError as error:
        raise InputError(f"{error}. Round the setups to fewer values, or {leave_out('setup')}") from None
    ids = iter(packed.ids)
    return Setups([list(islice(ids, len(job))) for job in jobs], packed.times, packed.initial)


def _families(body: Body, steps: list[Step], warn: Warn) -> list[int | None]:
    """A number for each operation's family, which any of its rows may give; None where none does."""
    cells = body.columns.get("family")
    if cells is None:
        return [None] * len(steps)
    for cell, line in zip(cells, body.lines, strict=True):
        if fault := fault_of(cell, "family"):
            raise LineError(line, fault)
    filled = [row for row, cell in enumerate(cells) if not is_placeholder(cell)]
    labels = number_labels([cells[row] for row in filled], [body.lines[row] for row in filled], "family")
    family_of_row = dict(zip(filled, labels.ids, strict=True))

    families = []
    inherited = []
    for step in steps:
        named = [row for row in step if row in family_of_row]
        family = family_of_row[named[0]] if named else None
        for row in named:
            if family_of_row[row] != family:
                cause = f"this operation is of the families {quote(cells[named[0]])} and {quote(cells[row])}"
                raise LineError(body.lines[row], f"{cause}; give it one")
        if named:
            inherited += [body.lines[row] for row in step if row not in family_of_row]
        families.append(family)
    if inherited:
        warn_of_lines(warn, sorted(inherited), "the family is empty, and is taken from another row of this operation")
    return families
