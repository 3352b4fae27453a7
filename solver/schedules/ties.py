"""Finding an order for operations without duration that share a machine and a time, so that all setups fit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import groupby, islice, pairwise
from typing import NamedTuple

from instances.model import Setups
from solver.schedules.ordering import setup_between
from solver.schedules.rows import Assignment

_MOST_TIED = 50
_MOST_TRIES = 50_000  # for one group of tied operations: finding their order is as hard as a tour through cities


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
