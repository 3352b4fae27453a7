"""Writing one study into the ledger. Only the driver that holds the study's lock does this."""

import json
import re
import sqlite3
import time
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from instances.formats.json_format import to_json
from instances.model import Instance
from solver.host.description import describe_host
from solver.parameters.ranges import Params
from solver.runs import Outcome, RunRequest, RunResult, stable_hash
from solver.schedules.objectives import MAKESPAN, Objective
from tracking.ledger.connection import transaction
from tracking.ledger.reader import CURRENT_RESULTS, CURRENT_RUNS, FAILED, value_sql
from tracking.ledger.trials import TrialBuffer

_MARK_SECONDS = 60
_LIBRARIES = ("numba", "numpy", "ray", "optuna", "mlflow", "scipy", "pandas", "ortools")
_MOST_CLAIMS = 5000  # that wait for a write
# A ledger with or without these has the same format: only a recorder reads the bounds that runs proved.
_ADDITIONS = (
    "CREATE TABLE IF NOT EXISTS proofs (key TEXT PRIMARY KEY, lower_bound REAL NOT NULL)",
    "CREATE INDEX IF NOT EXISTS trials_by_change ON trials (study, change)",
    "CREATE INDEX IF NOT EXISTS trials_by_number ON trials (study, number)",
    "CREATE INDEX IF NOT EXISTS failed_results ON results (key) WHERE makespan IS NULL",
)
_LOOK_UP = """
    SELECT makespan, seconds, objectives, checked,
    (SELECT id FROM runs WHERE study = ?1 AND uid = ?2 AND standing = 'current')
    FROM results WHERE key = ?3
"""


class Place(NamedTuple):
    """A row of the study: one run in one role."""

    uid: str
    key: str
    stage: str
    label: str
    instance: str
    repeat: int
    trial: int | None
    trial_uid: str | None


class InstanceRecord(NamedTuple):
    instance: Instance
    reference: float | None
    reference_source: str
    lower_bound: float | None


class Recorder:
    def __init__(self, connection: sqlite3.Connection, name: str, objective: Objective = MAKESPAN) -> None:
        self._db, self._name, self._objective = connection, name, objective
        self._id = 0
        self._change = 0
        self._unclaimed = bytearray()  # by row id: 1 for the current rows that this invocation has not asked for yet
        self._repeats_finished = False
        self._claims: list[tuple[Place, Outcome]] = []
        self._trials = TrialBuffer()
        self._best: dict[str, float | None] = {}  # of the instances whose reference is the study's best run
        self._unchecked: set[str] = set()  # those of them where it is unchecked, and so only until one is checked
        self._all_checked = True
        self._rereferenced: set[str] = set()  # instances whose runs have a new RPD, but are not yet marked changed
        self._marked = time.monotonic()
        self._hosts: dict[str, int] = {}

    def begin(
        self, text: str, folder: str, definition: dict[str, Any], instances: Sequence[InstanceRecord], planned: int
    ) -> None:
        """If the study was edited, its rows are hidden until it asks for them again."""
        contents = {r.instance.edition: _packed(r.instance) for r in instances if not self._has_instance(r.instance)}
        now, described = time.time(), json.dumps(definition)
        self._all_checked = all(s.get("checked", True) for s in definition["solvers"] + definition["baselines"])
        with transaction(self._db):
            for addition in _ADDITIONS:
                self._db.execute(addition)
            self._db.executemany("INSERT OR IGNORE INTO instances VALUES (?, ?)", contents.items())
            self._db.execute(
                "INSERT OR IGNORE INTO studies VALUES (NULL, ?, ?, '', '', '', '', '{}', '{}', 0, ?, ?, 0, '', 0)",
                (self._name, uuid.uuid4().hex, now, now),
            )
            before = self._db.execute("SELECT * FROM studies WHERE name = ?", (self._name,)).fetchone()
            self._id, self._change = before["id"], before["change"] + 1
            host = json.dumps(describe_host(_LIBRARIES))
            self._update(state="running", text=text, folder=folder, definition=described, planned=planned, host=host)
            self._update(change=self._change, updated=now)
            self._repeats_finished = (before["state"], before["text"], before["definition"]) == (
                "finished",
                text,
                described,
            )
            if before["definition"] != described:
                self._start_afresh(instances)
            elif before["state"] != "finished":  # a killed driver may have owed some marks
                self._rereferenced = {record.instance.name for record in instances if record.reference is None}
            self._take_current_names(instances)
        self._unclaimed = bytearray(self._db.execute("SELECT IFNULL(MAX(id), 0) + 1 FROM runs").fetchone()[0])
        for (row,) in self._mine(f"SELECT id FROM {CURRENT_RUNS}"):
            self._unclaimed[row] = 1
        self._read_best()

    def place(self, request: RunRequest, stage: str, label: str, repeat: int, trial: int | None) -> Place:
        parts = request.key, stage, label, request.instance.name, repeat, trial
        trial_uid = None if trial is None else self._trials.uids[trial]
        return Place(stable_hash(*parts, trial_uid), *parts, trial_uid)

    def finished(self, key: str) -> Outcome | None:
        """A failed result is no answer: running a study again retries it."""
        select = "SELECT makespan, seconds, objectives, checked FROM results WHERE key = ?"
        row = self._db.execute(select, (key,)).fetchone()
        return Outcome(*row) if row and self._answers(Outcome(*row)) else None

    def _answers(self, outcome: Outcome) -> bool:
        """A result of format 1 has only its makespan."""
        return outcome.makespan is not None and bool(outcome.objectives or self._objective == MAKESPAN)

    def claim(self, place: Place, failures_too: bool) -> Outcome | None:
        """Tells the ledger that the study wants this row. If it has the answer, the row is entered with the next write.

        An unchanged study writes nothing.
        """
        found = self._db.execute(_LOOK_UP, (self._id, place.uid, place.key)).fetchone()
        if found is None:
            return None
        outcome, row = Outcome(*found[:-1]), found[-1]
        if row is not None and row < len(self._unclaimed):
            self._unclaimed[row] = 0
        if not (failures_too or self._answers(outcome)):
            return None
        if row is None:
            self._claims.append((place, outcome))
            if len(self._claims) >= _MOST_CLAIMS:
                self.flush()
        return outcome

    def claim_all(self) -> bool:
        """Keeps every row, if this very study has finished before and no run of it failed."""
        if not self._repeats_finished or self._mine(f"SELECT 1 FROM {CURRENT_RUNS} AND {FAILED}").fetchone():
            return False
        self._unclaimed = bytearray()
        return True

    def record(self, done: Sequence[tuple[RunRequest, RunResult, Sequence[Place]]]) -> list[Outcome]:
        """Stores results with their rows, all or nothing. If another study stored a key first, its result stands."""
        with self._writing():
            outcomes = [self._store(request, result) for request, result, _ in done]
            self._enter([(place, o) for (_, _, places), o in zip(done, outcomes, strict=True) for place in places])
        return outcomes

    def freeze_reference(self, instance: str, value: float) -> None:
        self._best.pop(instance, None)
        frozen = "SELECT 1 FROM study_instances WHERE study = ? AND name = ? AND reference = ? AND reference_source = ?"
        if not self._mine(frozen, instance, value, "frozen").fetchone():
            with self._writing():
                self._set_reference(instance, value, "frozen")

    def record_trial(
        self, number: int, params: Params, origin: str, state: str, mean_rpd: float | None, runs: int
    ) -> None:
        """It goes into the ledger with the next write."""
        self._trials.add(number, params, origin, state, mean_rpd, runs)

    def flush(self) -> None:
        if self._claims or self._trials.waiting:
            with self._writing():
                pass

    def end(self, state: str, summary: dict[str, Any] | None = None) -> None:
        """Rows that the study no longer asks for become stale. Their results stay, in case it asks again."""
        with self._writing():
            if state == "finished":
                self._hide_unclaimed()
                planned = self._mine(f"SELECT COUNT(*) FROM {CURRENT_RUNS}").fetchone()[0]
                self._update(summary=json.dumps(summary), planned=planned)
            for table in ("runs", "trials"):
                stale = f"UPDATE {table} SET standing = 'stale', change = ?2 WHERE study = ?1"
                self._mine(stale + " AND standing = 'unconfirmed'", self._change)
            self._mine("UPDATE trials SET change = ?2 WHERE study = ?1 AND state = 'running'", self._change)
            if 1 in self._unclaimed:
                self._recompute_best()
            self._mark_rereferenced()
            self._update(state=state)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        self._change += 1
        owed = set(self._rereferenced)
        try:
            with transaction(self._db):
                self._trials.write(self._db, self._id, self._change)
                self._enter(self._claims)
                yield
                if time.monotonic() - self._marked > _MARK_SECONDS:
                    self._mark_rereferenced()
                self._update(change=self._change, updated=time.time())
        except BaseException:  # `end` is still to come, and must not rely on what was rolled back
            self._rereferenced |= owed
            self._read_best()
            raise
        self._claims.clear()
        self._trials.waiting.clear()

    def _mine(self, statement: str, *values: Any) -> sqlite3.Cursor:
        """Runs a statement whose first parameter is this study."""
        return self._db.execute(statement, (self._id, *values))

    def _update(self, **columns: Any) -> None:
        assignments = ", ".join(f"{column} = ?" for column in columns)
        self._db.execute(f"UPDATE studies SET {assignments} WHERE id = ?", (*columns.values(), self._id))

    def _read_best(self) -> None:
        rows = self._mine("SELECT name, reference FROM study_instances WHERE study = ? AND reference_source = 'study'")
        self._best = dict(map(tuple, rows))
        if not self._all_checked:
            checked = self._mine(f"SELECT DISTINCT instance FROM {CURRENT_RESULTS} AND checked AND makespan NOT NULL")
            self._unchecked = set(self._best) - {instance for (instance,) in checked}

    def _hide_unclaimed(self) -> None:
        rows = ((found.start(),) for found in re.finditer(b"\1", self._unclaimed))
        self._db.executemany("UPDATE runs SET standing = 'unconfirmed' WHERE id = ?", rows)
        trials = self._mine("SELECT number, uid FROM trials WHERE study = ? AND standing = 'current'")
        gone = [(self._id, uid) for number, uid in trials if self._trials.uids.get(number) != uid]
        self._db.executemany("UPDATE trials SET standing = 'unconfirmed' WHERE study = ? AND uid = ?", gone)

    def _has_instance(self, instance: Instance) -> bool:
        return bool(self._db.execute("SELECT 1 FROM instances WHERE digest = ?", (instance.edition,)).fetchone())

    def _take_current_names(self, instances: Sequence[InstanceRecord]) -> None:
        """A corrected name of a job, machine or worker changes no run, but charts and plans must show it."""
        update = "UPDATE study_instances SET digest = ?3 WHERE study = ?1 AND name = ?2 AND digest != ?3"
        for record in instances:
            self._mine(update, record.instance.name, record.instance.edition)

    def _start_afresh(self, instances: Sequence[InstanceRecord]) -> None:
        self._update(summary="{}")
        for table in ("runs", "trials"):
            self._mine(f"UPDATE {table} SET standing = 'unconfirmed' WHERE study = ? AND standing = 'current'")
        self._mine("DELETE FROM study_instances WHERE study = ?")
        for position, (instance, *facts) in enumerate(instances):
            insert = "INSERT INTO study_instances VALUES (?, ?, ?, ?, ?, ?, ?)"
            self._mine(insert, instance.name, position, instance.edition, *facts)

    def _store(self, request: RunRequest, result: RunResult) -> Outcome:
        if stored := self.finished(request.key):
            return stored
        what = request.key, request.instance.digest, request.solver.name, request.solver.version
        how = json.dumps(request.params), json.dumps(request.budget.as_dict()), request.seed
        found = result.makespan, result.error, result.evaluations, result.generations
        cost = result.seconds, result.busy_seconds, result.cpu_seconds, result.started, self._host_id(result.host)
        pursued = None if request.objective == MAKESPAN else json.dumps(dict(request.objective.weights))
        row = *what, *how, *found, *cost, pursued, result.objectives, result.checked
        self._db.execute(f"INSERT OR REPLACE INTO results VALUES ({', '.join('?' * len(row))})", row)
        history = [(evaluations, round(seconds, 6), makespan) for evaluations, seconds, makespan in result.history]
        details = request.key, json.dumps(history), json.dumps(result.pace), result.schedule
        self._db.execute("INSERT OR REPLACE INTO details VALUES (?, ?, ?, ?)", details)
        if result.lower_bound:
            self._db.execute("INSERT OR REPLACE INTO proofs VALUES (?, ?)", (request.key, result.lower_bound))
        return result.outcome

    def _host_id(self, host: dict[str, Any]) -> int:
        text = json.dumps(host)
        if text not in self._hosts:
            self._db.execute("INSERT OR IGNORE INTO hosts VALUES (NULL, ?)", (text,))
            self._hosts[text] = self._db.execute("SELECT id FROM hosts WHERE description = ?", (text,)).fetchone()[0]
        return self._hosts[text]

    def _enter(self, rows: Sequence[tuple[Place, Outcome]]) -> None:
        if not rows:
            return
        self._db.executemany(
            "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, 'current', ?) "
            "ON CONFLICT (study, uid) DO UPDATE SET standing = 'current', change = excluded.change",
            [(self._id, *place, self._change) for place, _ in rows],
        )
        self._db.executemany(
            "UPDATE study_instances SET lower_bound = (SELECT lower_bound FROM proofs WHERE key = ?3) "
            "WHERE study = ?1 AND name = ?2 AND lower_bound < (SELECT lower_bound FROM proofs WHERE key = ?3)",
            [(self._id, place.instance, place.key) for place, _ in rows],
        )
        improved = {}
        for place, outcome in rows:
            if outcome.makespan is None or (instance := place.instance) not in self._best:
                continue
            value, best = self._objective.of_run(outcome.makespan, outcome.objectives), self._best[instance]
            if best is None or (not outcome.checked, value) < (instance in self._unchecked, best):
                improved[instance] = self._best[instance] = value
                self._unchecked.discard(instance) if outcome.checked else self._unchecked.add(instance)
        for instance, value in improved.items():
            self._set_reference(instance, value, "study")

    def _recompute_best(self) -> None:
        value = value_sql(self._objective)
        best = (
            f"SELECT IFNULL(MIN({value}) FILTER (WHERE checked), MIN({value})) FROM {CURRENT_RESULTS} AND instance = ?2"
        )
        for instance in self._best:
            self._set_reference(instance, self._mine(best, instance).fetchone()[0], "study")

    def _set_reference(self, instance: str, value: float | None, source: str) -> None:
        if self._mine(
            "UPDATE study_instances SET reference = ?3, reference_source = ?4 WHERE study = ?1 AND name = ?2 "
            "AND (reference IS NOT ?3 OR reference_source != ?4)",
            *(instance, value, source),
        ).rowcount:
            self._rereferenced.add(instance)

    def _mark_rereferenced(self) -> None:
        """Only now and then: MLflow logs each marked run again, and a best run is beaten often."""
        touch = (
            "UPDATE runs INDEXED BY runs_by_instance SET change = ?3 "
            "WHERE study = ?1 AND instance = ?2 AND standing = 'current'"
        )
        for instance in self._rereferenced:
            self._mine(touch, instance, self._change)
        self._rereferenced, self._marked = set(), time.monotonic()


def note_mirrored(connection: sqlite3.Connection, name: str, target: str, change: int) -> None:
    connection.execute("UPDATE studies SET mirror = ?, mirrored = ? WHERE name = ?", (target, change, name))


def _packed(instance: Instance) -> bytes:
    return zlib.compress(to_json(instance).encode(), 3)


def note_interrupted(connection: sqlite3.Connection, name: str) -> None:
    """For the holder of a study's lock: if the study says it is running, its driver was killed."""
    with transaction(connection):
        killed = "UPDATE studies SET state = 'interrupted', change = change + 1 WHERE name = ? AND state = 'running'"
        connection.execute(killed, (name,))
