"""Reading one study from the ledger."""

import json
import sqlite3
import zlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from instances.errors import InputError, unknown
from instances.problem import Problem, from_stored_text
from solver.runs import unpack
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.schedule import Point, Schedule
from tracking.ledger.definition import DefinitionView
from tracking.ledger.opaque_files import opaque_folder

# By this index the rows come nearly as they were written, so that both tables are read in sequence.
_CURRENT = "runs INDEXED BY runs_by_instance {} WHERE runs.study = ?1 AND standing = 'current'"
CURRENT_RUNS = _CURRENT.format("")
_JOINS = (
    "CROSS JOIN results USING (key) "
    "LEFT JOIN study_instances ON study_instances.study = runs.study AND study_instances.name = runs.instance"
)
CURRENT_RESULTS = _CURRENT.format(_JOINS)
ANY_RESULTS = f"runs {_JOINS} WHERE runs.study = ?1"  # also those that have left the study
FAILED = "key IN (SELECT key FROM results WHERE makespan IS NULL)"


def value_sql(objective: Objective) -> str:
    """A result's value of that objective. Its text is only our own names and numbers."""
    if objective == MAKESPAN:
        return "makespan"
    if objective.is_opaque:
        return f"({objective.sign} * makespan)"
    return f"value_of('{json.dumps(dict(objective.weights))}', makespan, objectives)"


def study_names(connection: sqlite3.Connection) -> list[str]:
    """Oldest change first."""
    return [row[0] for row in connection.execute("SELECT name FROM studies ORDER BY updated")]


def file_studies(connection: sqlite3.Connection, name: str) -> list[str]:
    """A study with the other stages of its file, as far as they have begun; the main one may be yet to come."""
    rows = connection.execute("SELECT name, json_extract(definition, '$.stage') FROM studies ORDER BY created")
    return with_stages(name, {study: json.loads(stage or "{}") for study, stage in rows})


def with_stages(name: str, stages: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """As `file_studies`, given the `stage` in the definition of each study, oldest first."""
    if name in stages:
        return [study for study in stages[name].get("titles") or [name] if study in stages]
    return [study for study, stage in stages.items() if stage.get("of") == name] or [name]


class StudyRecords:
    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self.connection = connection
        self.name = name
        self.rows = CURRENT_RESULTS  # that its frames are read from
        row = connection.execute("SELECT id FROM studies WHERE name = ?", (name,)).fetchone()
        if row is None:
            raise InputError(unknown("study", name, study_names(connection)))
        self.id: int = row[0]

    def query(self, statement: str, *values: Any) -> sqlite3.Cursor:
        """Runs a statement whose first parameter is this study."""
        return self.connection.execute(statement, (self.id, *values))

    def header(self) -> dict[str, Any]:
        """The study's own row, as it is now."""
        row = dict(self.query("SELECT * FROM studies WHERE id = ?").fetchone())
        return row | {column: json.loads(row[column]) for column in ("definition", "summary", "host")}

    def definition(self) -> DefinitionView:
        return DefinitionView.of(self.header()["definition"])

    def objective(self) -> Objective:
        return self.definition().objective

    def counts(self, mirrored: int = 0) -> dict[str, int]:
        """Runs in all, failed, and changed since MLflow was complete."""
        row = self.query(
            f"SELECT COUNT(*), TOTAL({FAILED}), TOTAL(change > ?2) FROM {CURRENT_RUNS}", mirrored
        ).fetchone()
        return dict(zip(("runs", "failed", "unsent"), map(int, row), strict=True))

    def has_runs(self) -> bool:
        return bool(self.query(f"SELECT 1 FROM {CURRENT_RUNS} LIMIT 1").fetchone())

    def unsent(self, mirrored: int) -> int:
        count = "SELECT COUNT(*) FROM runs WHERE study = ? AND change > ? AND standing = 'current'"
        return self.query(count, mirrored).fetchone()[0]

    def totals(self) -> dict[str, float | None]:
        """The mean RPD, and the runs in all and failed."""
        # This repeats `solver.runs.rpd`, to save a call into Python for each run. A test holds the two together.
        mean = f"AVG(100 * ({value_sql(self.objective())} - reference) / IIF(reference, ABS(reference), 1))"
        row = self.query(f"SELECT {mean}, COUNT(*), COUNT(*) - COUNT(makespan) FROM {CURRENT_RESULTS}").fetchone()
        return dict(zip(("mean_rpd", "runs", "failed_runs"), row, strict=True))

    def trials(self) -> list[dict[str, Any]]:
        rows = self.query("SELECT * FROM trials WHERE study = ? AND standing = 'current' ORDER BY number")
        return [dict(row) | {"params": json.loads(row["params"])} for row in rows]

    def trial_params(self) -> dict[int, dict[str, Any]]:
        """The parameters of each trial, by its number."""
        return {trial["number"]: trial["params"] for trial in self.trials()}

    def instance(self, name: str) -> Problem:
        """As it was when the study ran, whatever has become of its file."""
        select = "SELECT content FROM study_instances JOIN instances USING (digest) WHERE study = ? AND name = ?"
        return from_stored_text(
            zlib.decompress(self.query(select, name).fetchone()[0]), name, opaque_folder(self.connection)
        )

    def edition(self, name: str) -> str:
        """Of the stored instance. Earlier releases kept it under its digest, so theirs must be read."""
        [stored] = self.query("SELECT digest FROM study_instances WHERE study = ? AND name = ?", name).fetchone()
        return self.instance(name).edition if stored in self._digests else stored

    @cached_property
    def _digests(self) -> set[str]:
        return self.definition().instance_digests

    def curve(self, key: str) -> list[Point]:
        """The run's history, if it is of the study's objective."""
        select = "SELECT history, pursued FROM results JOIN details USING (key) WHERE key = ?"
        history, pursued = self.connection.execute(select, (key,)).fetchone()
        return [Point(*point) for point in json.loads(history)] if pursued_objective(pursued) == self._objective else []

    @cached_property
    def _objective(self) -> Objective:
        return self.objective()

    def schedule(self, key: str) -> Schedule:
        row = self.connection.execute("SELECT * FROM results JOIN details USING (key) WHERE key = ?", (key,)).fetchone()
        values = {}
        if row["objectives"]:
            values = {"makespan": row["makespan"]} | json.loads(row["objectives"])
        return Schedule(
            unpack(row["schedule"]),
            row["makespan"],
            evaluations=row["evaluations"],
            seconds=row["seconds"],
            generations=row["generations"],
            history=tuple(Point(*point) for point in json.loads(row["history"])),
            pace=tuple(json.loads(row["pace"])),
            objectives=values,
        )


def pursued_objective(pursued: str | None) -> Objective:
    return Objective.stored(json.loads(pursued)) if pursued else MAKESPAN
