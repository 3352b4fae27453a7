"""Reading one study from the ledger."""

import json
import sqlite3
import zlib
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from instances.errors import InputError, unknown
from instances.interface import AnyInstance
from solver.budget import Budget, stored_budget
from solver.criterion import Criterion
from solver.parameters.ranges import Params
from solver.problems.registry import from_stored_text
from solver.results import Effort, Result
from solver.schedules.objectives import Objective
from solver.schedules.rows import Point
from tracking.ledger.attachments import attachment_folder
from tracking.ledger.expressions import (
    CORES,
    EFFORT_COLUMNS,
    ENDING,
    OVERSUBSCRIBED,
    POINTS,
    cost_sql,
    failed_sql,
    pursued_objective,
    score_sql,
    values_of,
)
from tracking.records.definition import Definition, StoredStage, StoredStudy, parse_definition
from tracking.records.overview import EndedRun, RunWork

# By this index the rows come nearly as they were written, so that both tables are read in sequence.
_CURRENT = "runs INDEXED BY runs_by_instance {} WHERE runs.study = ?1 AND standing = 'current'"
CURRENT_RUNS = _CURRENT.format("")
_JOINS = (
    "CROSS JOIN results USING (key) "
    "LEFT JOIN study_instances ON study_instances.study = runs.study AND study_instances.name = runs.instance"
)
CURRENT_RESULTS = _CURRENT.format(_JOINS)
# Also those that have left the study. It is for rows chosen by id, for which SQLite would walk an index of all.
ANY_RESULTS = f"runs NOT INDEXED {_JOINS} WHERE runs.study = ?1"
_SELECT = {
    "runs": f"""
        SELECT runs.rowid AS serial, runs.*, results.*, {ENDING} AS ending, reference, position, description, history,
            cores, peak_memory, {OVERSUBSCRIBED} AS oversubscribed, {POINTS} AS points
        FROM runs CROSS JOIN results USING (key) CROSS JOIN hosts ON hosts.id = host LEFT JOIN details USING (key)
        LEFT JOIN usage AS used USING (key)
        LEFT JOIN study_instances ON study_instances.study = runs.study AND study_instances.name = runs.instance
    """,
    "trials": "SELECT rowid AS serial, * FROM trials",
}


def study_names(connection: sqlite3.Connection) -> list[str]:
    """Oldest change first."""
    return [row[0] for row in connection.execute("SELECT name FROM studies ORDER BY updated")]


def study_rows(connection: sqlite3.Connection) -> list[sqlite3.Row]:
    """Of all studies, the newest first: only those columns that tell whether one has changed."""
    select = "SELECT id, name, uid, state, change, updated, mirrored FROM studies ORDER BY created DESC"
    return connection.execute(select).fetchall()


def file_studies(connection: sqlite3.Connection, name: str) -> list[str]:
    """A study with the other stages of its file, as far as they have begun; the main one may be yet to come."""
    rows = connection.execute("SELECT name, json_extract(definition, '$.stage') FROM studies ORDER BY created")
    return with_stages(name, {study: stage and StoredStage(**json.loads(stage)) for study, stage in rows})


def with_stages(name: str, stages: Mapping[str, StoredStage | None]) -> list[str]:
    """As `file_studies`, given the `stage` in the definition of each study, oldest first."""
    if name in stages:
        own = stages[name]
        return [study for study in (own and own.titles) or [name] if study in stages]
    return [study for study, stage in stages.items() if stage and stage.of == name] or [name]


class StoredRequest(NamedTuple):
    """What was asked of a run, besides its instance."""

    solver: str
    version: str
    params: Params
    budget: Budget
    seed: int
    objective: Objective


class StoredTrial(NamedTuple):
    """A row of the table `trials`."""

    uid: str
    number: int
    params: Params
    origin: str
    state: str
    mean_rpd: float | None
    runs: int
    started: float
    ended: float | None
    standing: str

    @classmethod
    def read(cls, row: sqlite3.Row) -> "StoredTrial":
        trial = cls(*(row[name] for name in cls._fields))
        return trial._replace(params=json.loads(row["params"]))


class StudyRecords:
    """All that the ledger holds of the study `name`."""

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self.connection = connection
        self.name = name
        row = connection.execute("SELECT id FROM studies WHERE name = ?", (name,)).fetchone()
        if row is None:
            raise InputError(unknown("study", name, study_names(connection)))
        self.id: int = row[0]

    def query(self, statement: str, *values: Any) -> sqlite3.Cursor:
        """Runs a statement whose first parameter is this study."""
        return self.connection.execute(statement, (self.id, *values))

    def row(self) -> dict[str, Any]:
        """The study's own row, with its JSON as text."""
        return dict(self.query("SELECT * FROM studies WHERE id = ?").fetchone())

    def study(self) -> StoredStudy:
        """As it is now."""
        return StoredStudy.read(self.row())

    def definition(self) -> Definition:
        return parse_definition(self.query("SELECT definition FROM studies WHERE id = ?").fetchone()[0])

    def counts(self, mirrored: int = 0) -> dict[str, int]:
        """Runs in all, failed, and changed since MLflow was complete."""
        failed = failed_sql(self.definition().criterion)
        row = self.query(
            f"SELECT COUNT(*), TOTAL({failed}), TOTAL(change > ?2) FROM {CURRENT_RUNS}", mirrored
        ).fetchone()
        return dict(zip(("runs", "failed", "unsent"), map(int, row), strict=True))

    def has_runs(self) -> bool:
        return bool(self.query(f"SELECT 1 FROM {CURRENT_RUNS} LIMIT 1").fetchone())

    def unsent(self, mirrored: int) -> int:
        count = "SELECT COUNT(*) FROM runs WHERE study = ? AND change > ? AND standing = 'current'"
        return self.query(count, mirrored).fetchone()[0]

    def totals(self) -> dict[str, float | None]:
        """The mean score, and the runs in all and failed."""
        criterion = self.definition().criterion
        failed = f"COUNT(*) FILTER (WHERE makespan IS NULL AND {cost_sql(criterion)} IS NULL)"
        row = self.query(f"SELECT AVG({score_sql(criterion)}), COUNT(*), {failed} FROM {CURRENT_RESULTS}").fetchone()
        return dict(zip(("mean_rpd", "runs", "failed_runs"), row, strict=True))

    def references(self) -> dict[str, float]:
        """By instance. One on which no run has succeeded may have none."""
        rows = self.query("SELECT name, reference FROM study_instances WHERE study = ? AND reference NOT NULL")
        return dict(map(tuple, rows))

    def ended_runs(self) -> Iterator[tuple[EndedRun, RunWork]]:
        """All its runs, in the order in which it got them."""
        hosts = self.connection.execute("SELECT id, description FROM hosts")
        nodes = {number: json.loads(description).get("node", "") for number, description in hosts}
        run = f"stage, label, instance, repeat, trial, {cost_sql(self.definition().criterion)}"
        work = f"host, error, started, busy_seconds, cpu_seconds, evaluations, IFNULL({CORES}, 1)"
        rows = self.query(f"SELECT {run}, {work} FROM {CURRENT_RESULTS} ORDER BY runs.id")
        rows.row_factory = None
        host = len(EndedRun._fields)
        for row in rows:
            yield EndedRun(*row[:host]), RunWork(nodes[row[host]], *row[host + 1 :])

    def trials(self) -> list[StoredTrial]:
        rows = self.query("SELECT * FROM trials WHERE study = ? AND standing = 'current' ORDER BY number")
        return [StoredTrial.read(row) for row in rows]

    def trials_with(self, uids: Collection[str]) -> list[StoredTrial]:
        """Also those that have left the study."""
        select = "SELECT * FROM trials WHERE study = ? AND uid IN (SELECT value FROM json_each(?))"
        return [StoredTrial.read(row) for row in self.query(select, json.dumps(list(uids)))]

    def training_rpd(self, trial: int) -> float | None:
        """Of the `trial` with that number; None if it has failed."""
        select = "SELECT mean_rpd FROM trials WHERE study = ? AND number = ? AND standing = 'current'"
        found = self.query(select, trial).fetchone()
        return found and found["mean_rpd"]

    def trial_params(self) -> dict[int, Params]:
        """The parameters of each trial, by its number."""
        return {trial.number: trial.params for trial in self.trials()}

    def instance(self, name: str) -> AnyInstance:
        """As it was when the study ran, whatever has become of its file."""
        select = "SELECT content FROM study_instances JOIN instances USING (digest) WHERE study = ? AND name = ?"
        return from_stored_text(
            zlib.decompress(self.query(select, name).fetchone()[0]), name, attachment_folder(self.connection)
        )

    def edition(self, name: str) -> str:
        """Of the stored instance. Earlier releases kept it under its digest, so theirs must be read."""
        [stored] = self.query("SELECT digest FROM study_instances WHERE study = ? AND name = ?", name).fetchone()
        return self.instance(name).edition if stored in self._digests else stored

    @cached_property
    def _digests(self) -> set[str]:
        return set(self.definition().all_instances.values())

    @cached_property
    def _criterion(self) -> Criterion:
        return self.definition().criterion

    def curve(self, key: str) -> list[Point]:
        """The run's history, if it is of the study's objective."""
        select = "SELECT history, pursued FROM results JOIN details USING (key) WHERE key = ?"
        history, pursued = self.connection.execute(select, (key,)).fetchone()
        if pursued_objective(pursued) != self._criterion.objective:
            return []
        return [Point(*point) for point in json.loads(history)]

    def request(self, key: str) -> StoredRequest:
        select = "SELECT algorithm, algorithm_version, params, budget, seed, pursued FROM results WHERE key = ?"
        solver, version, params, budget, seed, pursued = self.connection.execute(select, (key,)).fetchone()
        limit = stored_budget(json.loads(budget))
        return StoredRequest(solver, version, json.loads(params), limit, seed, pursued_objective(pursued))

    def result(self, key: str) -> Result:
        """Of a run that succeeded: its values, effort, history and solution."""
        row = self.connection.execute("SELECT * FROM results JOIN details USING (key) WHERE key = ?", (key,)).fetchone()
        return Result(
            values=values_of(self._criterion.problem, row["makespan"], row["objectives"]),
            effort=Effort(*(row[name] for name in EFFORT_COLUMNS)),
            history=tuple(Point(*point) for point in json.loads(row["history"])),
            solution=row["schedule"],
            checked=bool(row["checked"]),
            front=self.points(key),
            pace=tuple(json.loads(row["pace"])),
        )

    def points(self, key: str) -> dict[str, list[float]]:
        """Of the front that a run has found; empty if it has none."""
        found = self.connection.execute("SELECT points FROM fronts WHERE key = ?", (key,)).fetchone()
        return json.loads(found["points"]) if found else {}


class Changes:
    def __init__(self, records: StudyRecords, table: str, complete_up_to: int) -> None:
        self._records = records
        self.complete_up_to = complete_up_to
        self._select = f"{_SELECT[table]} WHERE {table}.study = ? AND {{}} ORDER BY change, {table}.rowid LIMIT ?"
        self._within = f"change = ? AND {table}.rowid > ?"
        self._serial = 0  # of the last row taken from the change after `complete_up_to`

    def take(self, count: int, up_to: int) -> list[sqlite3.Row]:
        # Two queries, since one change may hold a million rows, and SQLite cannot seek to a pair (change, rowid).
        first = self.complete_up_to + 1
        if first > up_to:
            return []
        rows = self._records.query(self._select.format(self._within), first, self._serial, count).fetchall()
        rows += self._records.query(self._select.format("change > ? AND change <= ?"), first, up_to, count - len(rows))
        if len(rows) == count:  # the last row's change may have more
            self.complete_up_to = rows[-1]["change"] - 1
            self._serial = rows[-1]["serial"]
        else:
            self.complete_up_to = up_to
            self._serial = 0
        return rows


def outside_files(connection: sqlite3.Connection, version: str) -> list[str]:
    """What the stored runs of a solver have read, though its `version` does not cover it."""
    select = """SELECT DISTINCT path.value FROM outside_files CROSS JOIN results USING (key), json_each(paths) AS path
        WHERE algorithm_version = ? AND path.type = 'text' ORDER BY 1"""
    return [path for (path,) in connection.execute(select, (version,))]
