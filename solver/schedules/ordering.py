"""The order in which a schedule's operations are done, and the setups that follow from it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from instances.model import Setups
from solver.schedules.labels import Labels
from solver.schedules.rows import Assignment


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
