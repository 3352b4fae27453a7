"""Writing one study into the ledger. Only the driver that holds the study's lock does this.

The `Recorder` decides what goes into one transaction. Its parts, in `recording/`, each write one kind of record.
"""

import json
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from solver.criterion import Criterion
from solver.host.description import describe_host
from solver.keys import stable_hash
from solver.parameters.ranges import Params
from solver.results import Outcome, Result
from solver.runs import RunRequest
from tracking.ledger.connection import transaction
from tracking.ledger.earlier_references import Move, keep_references, note_moves
from tracking.ledger.overviews import StoredOverview, write_overview
from tracking.ledger.past import write_lessons
from tracking.ledger.reader import StudyRecords
from tracking.ledger.recording.instances import InstanceRecord, missing_contents, replace_instances, update_editions
from tracking.ledger.recording.references import References
from tracking.ledger.recording.results import ResultStore
from tracking.ledger.recording.run_rows import RunRow, RunRows
from tracking.ledger.recording.study_row import ClockRecord, StudyRow, read_clock, write_clock
from tracking.ledger.recording.trials import TrialBuffer
from tracking.records.definition import Definition, parse_definition
from tracking.records.lessons import Lesson
from tracking.records.overview import Overview, TrialRecord

__all__ = ["ClockRecord", "InstanceRecord", "Recorder", "RunRow", "SolvedRun", "note_interrupted", "note_mirrored"]

_LIBRARIES = ("numba", "numpy", "ray", "optuna", "mlflow", "scipy", "pandas", "ortools")
_MOST_WAITING_ROWS = 5000


class SolvedRun(NamedTuple):
    """A run that a worker has made, with the rows of the study that waited for it."""

    request: RunRequest
    result: Result
    rows: Sequence[RunRow]


class Recorder:
    """Records the study `name`, whose runs are compared by `criterion`.

    A driver calls `begin`. For each run that the study wants it calls `claim`, and if that has no answer it has the
    run made and calls `record`. Last comes `end`. Only `finished` and `stored_clock` work without `begin`.
    """

    def __init__(self, connection: sqlite3.Connection, name: str, criterion: Criterion) -> None:
        self._db = connection
        self._study = StudyRow(connection, name)
        self._results = ResultStore(connection, criterion)
        self._rows = RunRows(self._study, criterion)
        self._trials = TrialBuffer(self._study)
        self._references = References(self._study, criterion)
        self._waiting_rows: list[tuple[RunRow, Outcome]] = []  # answered by the ledger, and entered with the next write
        self._waiting_clock: ClockRecord | None = None
        self._finished_before = False  # with the same text and definition
        self.moves: list[Move] = []  # once it has finished: the references that differ from those of its last end

    def begin(
        self,
        text: str,
        folder: str,
        definition: Definition,
        instances: Sequence[InstanceRecord],
        planned: int,
        lessons: Sequence[Lesson] = (),
    ) -> None:
        """Marks the study as running. If it was edited, its rows are hidden until it claims them again.

        Args:
            text: The study's file.
            folder: Where the paths in that file start.
            definition: Everything that decides which runs are made.
            instances: All its instances, in order.
            planned: The number of runs that it expects to make.
            lessons: What its search learns from.
        """
        # Other studies wait during a transaction, so what takes time is done before it.
        contents = missing_contents(self._db, instances)
        definition_json = json.dumps(definition.as_json())
        host = json.dumps(describe_host(_LIBRARIES))
        with transaction(self._db):
            self._db.executemany("INSERT OR IGNORE INTO instances VALUES (?, ?)", contents.items())
            before = self._study.open()
            if before["state"] == "finished":
                keep_references(self.records())
            self._study.update(
                state="running", text=text, folder=folder, definition=definition_json, planned=planned, host=host
            )
            is_edited = not (
                before["definition"] and definition.asks_for_the_same_runs(parse_definition(before["definition"]))
            )
            self._finished_before = before["state"] == "finished" and before["text"] == text and not is_edited
            if is_edited:
                self._start_afresh(instances)
                write_lessons(self._study, lessons)
            elif before["state"] != "finished":
                # A killed driver may have moved references, and not yet stamped their runs.
                self._references.stamp_later(record.instance.name for record in instances if record.reference is None)
            update_editions(self._study, instances)
        self._rows.await_claims()
        self._references.load(all(solver.checked for solver in definition.all_solvers))

    def records(self) -> StudyRecords:
        """For reading what has been written."""
        return StudyRecords(self._db, self._study.name)

    def row_for(self, request: RunRequest, stage: str, label: str, repeat: int, trial: int | None) -> RunRow:
        """The row that `request` has in this role. A `trial` must have been recorded before."""
        instance = request.instance.name
        trial_uid = None if trial is None else self._trials.uids[trial]
        uid = stable_hash(request.key, stage, label, instance, repeat, trial, trial_uid)
        return RunRow(uid, request.key, stage, label, instance, repeat, trial, trial_uid)

    def finished(self, key: str) -> Outcome | None:
        """The stored outcome of the run `key`. A fault is none, since running a study again retries it."""
        return self._results.find(key)

    def claim(self, row: RunRow, failures_too: bool) -> Outcome | None:
        """Tells the ledger that the study wants `row`. Returns its outcome, or None if the run has to be made.

        With `failures_too`, a stored failure counts as an outcome. A row that the study has already costs no write.
        """
        outcome, is_entered = self._rows.claim(row)
        if outcome is None:
            return None
        if not (failures_too or self._results.is_answer(outcome)):
            return None
        if not is_entered:
            self._waiting_rows.append((row, outcome))
            if len(self._waiting_rows) >= _MOST_WAITING_ROWS:
                self.flush()
        return outcome

    def claim_all(self) -> bool:
        """Keeps every row, if this very study has finished before and no run of it failed. Returns whether it did."""
        if not self._finished_before or self._rows.any_failed():
            return False
        self._rows.claim_all()
        return True

    def record(self, solved: Sequence[SolvedRun]) -> list[Outcome]:
        """Stores results with their rows, all or nothing, and returns the outcome of each.

        If another study has stored the same run first, its result stands.
        """
        outcomes = []
        rows = []
        with self._writing():
            for run in solved:
                outcome = self._results.store(run.request, run.result)
                outcomes.append(outcome)
                for row in run.rows:
                    rows.append((row, outcome))
            self._enter(rows)
        return outcomes

    def freeze_reference(self, instance: str, value: float) -> None:
        """Makes `value` the reference of `instance`, whatever later runs find."""
        self._references.stop_improving(instance)
        if not self._references.is_frozen_at(instance, value):
            with self._writing():
                self._references.freeze(instance, value)

    def record_trial(self, trial: TrialRecord) -> None:
        """Notes a `trial` as it is now. It goes into the ledger with the next write."""
        self._trials.add(trial)

    def stored_trials(self, origin: str) -> list[tuple[int, Params]]:
        """The number and parameters of each trial of this `origin` that the study has ever had, the latest first."""
        return self._trials.stored(origin)

    def stored_clock(self, search: str) -> dict[str, Any] | None:
        """The clock of the study's `search`, as it was last written."""
        return read_clock(self._study, search)

    def record_clock(self, clock: ClockRecord) -> None:
        """Notes a search's `clock` as it is now. It goes into the ledger with the next write."""
        self._waiting_clock = clock

    def record_overview(self, overview: Overview) -> None:
        """Writes `overview` now, and with it whatever waits."""
        with self._writing():
            self._write_overview(overview)

    def flush(self) -> None:
        """Writes the rows, the trials and the clock that wait."""
        if self._waiting_rows or self._trials.waiting or self._waiting_clock:
            with self._writing():
                pass

    def end(
        self, state: str, summary: dict[str, Any] | None = None, last_look: Callable[[], Overview] | None = None
    ) -> None:
        """Marks the study as `finished`, with `summary` as its conclusions; or as `interrupted` or `failed`.

        Rows that the study no longer claims become stale. Their results stay, in case it claims them again.
        `last_look` is called once the references are final, and gives the overview to store.
        """
        with self._writing():
            if state == "finished":
                self._rows.hide_unclaimed()
                self._trials.hide_unclaimed()
                self._study.update(summary=json.dumps(summary), planned=self._rows.count())
            self._drop_hidden()
            self._trials.stamp_running()
            if self._rows.any_unclaimed():
                self._references.recompute()
            self._references.stamp()
            if state == "finished":
                self.moves = note_moves(self.records())
            self._study.update(state=state)
            if last_look:
                self._write_overview(last_look())

    def _write_overview(self, overview: Overview) -> None:
        write_overview(self._db, self._study.id, StoredOverview(overview, self._study.change))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """One numbered write. Whatever waits goes with it, and goes on waiting if it fails."""
        self._study.change += 1
        with self._references.following_rollback(), transaction(self._db):
            self._trials.write()
            if self._waiting_clock:
                write_clock(self._study, self._waiting_clock)
            self._enter(self._waiting_rows)
            yield
            self._references.stamp_if_due()
            self._study.update(change=self._study.change, updated=time.time())
        self._waiting_rows.clear()
        self._trials.waiting.clear()
        self._waiting_clock = None

    def _enter(self, runs: Sequence[tuple[RunRow, Outcome]]) -> None:
        if runs:
            self._rows.enter([row for row, _ in runs])
            self._references.improve(runs)

    def _start_afresh(self, instances: Sequence[InstanceRecord]) -> None:
        """Hidden rows are not stamped, so MLflow keeps them until it is known whether the study still wants them."""
        self._study.update(summary="{}")
        for table in ("runs", "trials"):
            self._study.query(f"UPDATE {table} SET standing = 'unconfirmed' WHERE study = ? AND standing = 'current'")
        replace_instances(self._study, instances)

    def _drop_hidden(self) -> None:
        for table in ("runs", "trials"):
            drop = f"UPDATE {table} SET standing = 'stale', change = ?2 WHERE study = ?1 AND standing = 'unconfirmed'"
            self._study.query(drop, self._study.change)


def note_mirrored(connection: sqlite3.Connection, name: str, target: str, change: int) -> None:
    """Notes that the MLflow at `target` has the study `name` up to the write numbered `change`."""
    connection.execute("UPDATE studies SET mirror = ?, mirrored = ? WHERE name = ?", (target, change, name))


def note_interrupted(connection: sqlite3.Connection, name: str) -> None:
    """For the holder of a study's lock: if the study says it is running, its driver was killed."""
    with transaction(connection):
        killed = "UPDATE studies SET state = 'interrupted', change = change + 1 WHERE name = ? AND state = 'running'"
        connection.execute(killed, (name,))
