"""The reference and the lower bound of each of a study's instances, as its runs improve them.

An instance without a known reference takes the study's best run. Whenever that is beaten, every run on the instance
gets a new RPD, and has to be stamped as changed, so that the mirror sends it again.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from solver.criterion import BestRuns, Criterion
from solver.results import Outcome
from tracking.ledger.expressions import cost_sql
from tracking.ledger.reader import CURRENT_RESULTS
from tracking.ledger.recording.run_rows import RunRow
from tracking.ledger.recording.study_row import StudyRow

_STAMP_SECONDS = 60  # between two stampings: MLflow logs each stamped run again, and a best run is beaten often
_RAISE_BOUND = """
    UPDATE study_instances SET lower_bound = (SELECT lower_bound FROM proofs WHERE key = ?3)
    WHERE study = ?1 AND name = ?2 AND lower_bound < (SELECT lower_bound FROM proofs WHERE key = ?3)
"""
_SET_REFERENCE = """
    UPDATE study_instances SET reference = ?3, reference_source = ?4
    WHERE study = ?1 AND name = ?2 AND (reference IS NOT ?3 OR reference_source != ?4)
"""
_STAMP_RUNS = """
    UPDATE runs INDEXED BY runs_by_instance SET change = ?3 WHERE study = ?1 AND instance = ?2 AND standing = 'current'
"""


class References:
    """The references of `study`, which are costs by `criterion`."""

    def __init__(self, study: StudyRow, criterion: Criterion) -> None:
        self._study = study
        self._criterion = criterion
        self._all_checked = True
        self._open: set[str] = set()  # the instances whose reference is the study's best run
        self._best = BestRuns(criterion)
        self._unstamped: set[str] = set()  # instances whose runs have a new RPD, but are not yet stamped
        self._last_stamping = time.monotonic()

    def load(self, all_checked: bool) -> None:
        """Reads the best runs so far. With `all_checked`, every solver gives a schedule, which saves a scan."""
        self._all_checked = all_checked
        with_checked_run = set()
        if not all_checked:
            select = f"SELECT DISTINCT instance FROM {CURRENT_RESULTS} AND checked AND makespan NOT NULL"
            with_checked_run = {instance for (instance,) in self._study.query(select)}
        self._open = set()
        self._best = BestRuns(self._criterion)
        select = "SELECT name, reference FROM study_instances WHERE study = ? AND reference_source = 'study'"
        for instance, reference in self._study.query(select):
            self._open.add(instance)
            if reference is not None:
                self._best.add_cost(instance, reference, checked=all_checked or instance in with_checked_run)

    @contextmanager
    def following_rollback(self) -> Iterator[None]:
        """Goes around a transaction. The study's end is still to be written, and must not rely on what was undone."""
        unstamped = set(self._unstamped)
        try:
            yield
        except BaseException:
            self._unstamped |= unstamped
            self.load(self._all_checked)
            raise

    def improve(self, runs: Sequence[tuple[RunRow, Outcome]]) -> None:
        """Takes the lower bounds that these runs proved, and the values of those that are the best so far."""
        study = self._study
        study.connection.executemany(_RAISE_BOUND, [(study.id, row.instance, row.key) for row, _ in runs])
        improved = set()
        for row, outcome in runs:
            if row.instance in self._open and self._best.add(row.instance, outcome):
                improved.add(row.instance)
        for instance, value in self._best.costs(improved).items():
            self._set(instance, value, "study")

    def recompute(self) -> None:
        """Finds the best runs anew, after some have left the study."""
        value = cost_sql(self._criterion)
        best = f"IFNULL(MIN({value}) FILTER (WHERE checked), MIN({value}))"
        select = f"SELECT {best} FROM {CURRENT_RESULTS} AND instance = ?2"
        for instance in self._open:
            [reference] = self._study.query(select, instance).fetchone()
            self._set(instance, reference, "study")

    def stop_improving(self, instance: str) -> None:
        """From now on no run changes the reference of `instance`."""
        self._open.discard(instance)

    def is_frozen_at(self, instance: str, value: float) -> bool:
        select = "SELECT reference, reference_source FROM study_instances WHERE study = ? AND name = ?"
        found = self._study.query(select, instance).fetchone()
        return found is not None and tuple(found) == (value, "frozen")

    def freeze(self, instance: str, value: float) -> None:
        self._set(instance, value, "frozen")

    def stamp_later(self, instances: Iterable[str]) -> None:
        """The next stamping will include the runs on `instances`."""
        self._unstamped.update(instances)

    def stamp_if_due(self) -> None:
        if time.monotonic() - self._last_stamping > _STAMP_SECONDS:
            self.stamp()

    def stamp(self) -> None:
        """Stamps as changed the runs whose reference has moved."""
        for instance in self._unstamped:
            self._study.query(_STAMP_RUNS, instance, self._study.change)
        self._unstamped = set()
        self._last_stamping = time.monotonic()

    def _set(self, instance: str, value: float | None, source: str) -> None:
        if self._study.query(_SET_REFERENCE, instance, value, source).rowcount:
            self._unstamped.add(instance)
