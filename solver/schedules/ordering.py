"""The order in which a schedule's operations are done, even at one time, and the setups that follow from it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import groupby, islice, pairwise
from typing import NamedTuple

from instances.model import Setups
from solver.schedules.labels import Labels
from solver.schedules.rows import Assignment

_MOST_TIED = 50
_MOST_TRIES = 50_000  # for one group of tied operations: finding their order is as hard as a tour through cities


class Changeover(NamedTuple):
    """The setup that an operation needs on its machine."""

    before: Assignment | None  # None if `after` is the machine's first operation
    after: Assignment
    time: float


def order_in_time(by_job: Sequence[Assignment], listed: Sequence[Assignment]) -> list[int]:
    """By their middles, as rounded starts could put an operation without duration behind a long one that follows it.

    A job's operations keep their order, whatever their times. Others that tie keep their order in `listed`.
    """
    keys: list[tuple[float, float, int]] = []
    places = {row[:2]: place for place, row in enumerate(listed)}
    for job, operation, _, _, start, end in by_job:
        key = start + end, start, places[job, operation] if places else 0
        if operation and keys and key < keys[-1]:
            key = keys[-1]
        keys.append(key)
    return sorted(range(len(keys)), key=keys.__getitem__)


def changeovers(setups: Setups, rows: Sequence[Assignment]) -> Iterator[Changeover]:
    """One for each of the `rows`, which are in the order of time."""
    last: dict[int, Assignment] = {}
    for row in rows:
        before = last.get(row.machine)
        last[row.machine] = row
        yield Changeover(before, row, setup_between(setups, before, row))


def setup_between(setups: Setups, before: Assignment | None, after: Assignment) -> float:
    """On the machine of `after`, which is its first operation if `before` is None."""
    family = setups.families[after.job][after.operation]
    if before is None:
        return setups.initial.item(after.machine, family)
    return setups.times.item(after.machine, setups.families[before.job][before.operation], family)


def setup_times(operations: Sequence[Assignment], labels: Labels) -> dict[Assignment, float]:
    """The setup before each operation, for tables and charts. It is empty in a shop without setups.

    A schedule that was never checked may have rows that the shop does not know. They are left out.
    """
    setups = labels.setups
    if setups is None:
        return {}
    known = [row for row in operations if _is_known(setups, row)]
    by_job = sorted(known, key=lambda row: row[:2])
    rows = [by_job[index] for index in order_in_time(by_job, known)]
    return {changeover.after: changeover.time for changeover in changeovers(setups, rows)}


def _is_known(setups: Setups, row: Assignment) -> bool:
    if not (0 <= row.machine < len(setups.times) and 0 <= row.job < len(setups.families)):
        return False
    return 0 <= row.operation < len(setups.families[row.job])


class _Path(NamedTuple):
    """An order of a machine's operations so far."""

    last: Assignment | None = None
    earlier: "_Path | None" = None

    def backwards(self) -> Iterator[Assignment]:
        path: _Path | None = self
        while path and path.last:
            yield path.last
            path = path.earlier


def untied(setups: Setups, rows: Sequence[Assignment], slack: float) -> tuple[Assignment, ...] | None:
    """The `rows`, which are in the order of time, in an order that leaves room for setups; None if none is found."""
    by_machine = defaultdict(list)
    for row in rows:
        by_machine[row.machine].append(row)
    graph: TopologicalSorter[Assignment] = TopologicalSorter(dict.fromkeys(rows, ()))
    for own in by_machine.values():
        paths = [_Path()]
        for tied in _ties(own):
            paths = _through(setups, paths, tied, slack)
        if not paths:
            return None
        for after, before in pairwise(paths[0].backwards()):
            graph.add(after, before)
    for before, after in pairwise(sorted(rows)):
        if before.job == after.job:
            graph.add(after, before)
    try:
        return tuple(graph.static_order())
    except CycleError:
        return None


def _ties(rows: list[Assignment]) -> Iterator[list[Assignment]]:
    """The groups of rows with equal times. One that is too large to search is split, and so keeps its order."""
    for _, group in groupby(rows, lambda row: (row.start, row.end)):
        tied = list(group)
        if len(tied) <= _MOST_TIED:
            yield tied
        else:
            yield from ([row] for row in tied)


def _through(setups: Setups, paths: list[_Path], tied: list[Assignment], slack: float) -> list[_Path]:
    """Ways to go on from the `paths` through all `tied` rows, each with another last row."""
    width = max(1, _MOST_TRIES // len(tied) ** 2)
    partial = [(tuple(tied), path) for path in paths]  # each with the rows that are left
    for _ in tied:
        longer = {}
        for left, path in islice(partial, width):
            free = path.last.end if path.last else 0.0
            next_of_job = {row.job: row for row in reversed(left)}
            for row in next_of_job.values():
                if row.start - free >= setup_between(setups, path.last, row) - slack:
                    longer[tuple(other for other in left if other is not row), row] = _Path(row, path)
        partial = [(left, path) for (left, _), path in longer.items()]
    return [path for _, path in partial]
