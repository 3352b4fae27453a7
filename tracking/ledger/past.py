"""What the ledger holds before a study runs: its own earlier state, and the studies that a search may learn from."""

import json
import sqlite3
from collections.abc import Collection, Sequence

from solver.criterion import Criterion
from tracking.ledger.expressions import cost_sql
from tracking.ledger.reader import CURRENT_RUNS, StudyRecords, study_names
from tracking.ledger.recording.study_row import StudyRow
from tracking.records.definition import Definition
from tracking.records.lessons import EarlierRun, Lesson

_STAGES = "(SELECT value FROM json_each(?2))"


class LedgerPast:
    """The `Past` of `studies.protocol`, which explains each method. Without a `connection` there are no studies."""

    def __init__(self, connection: sqlite3.Connection | None) -> None:
        self._db = connection
        self.names = study_names(connection) if connection else []

    def definition(self, name: str) -> Definition:
        return self._records(name).definition()

    def count_runs(self, name: str, stages: Collection[str]) -> int:
        count = f"SELECT COUNT(*) FROM {CURRENT_RUNS} AND stage IN {_STAGES}"
        return self._records(name).query(count, json.dumps(list(stages))).fetchone()[0]

    def runs(self, name: str, criterion: Criterion, but_stages: Collection[str]) -> list[EarlierRun]:
        cost = cost_sql(criterion)
        select = f"""
            SELECT key, algorithm, algorithm_version, params, budget, instance_digest, seed, {cost}
            FROM runs CROSS JOIN results USING (key)
            WHERE study = ?1 AND stage NOT IN {_STAGES} AND (makespan IS NULL OR {cost} NOT NULL)
            GROUP BY key ORDER BY MIN(IFNULL(trial, -1)), key
        """  # not by id, which follows the order in which the runs ended
        rows = self._records(name).query(select, json.dumps(list(but_stages)))
        return [EarlierRun(*row)._replace(params=json.loads(row["params"])) for row in rows]

    def lessons(self, name: str) -> tuple[Lesson, ...]:
        stored = self._records(name).query("SELECT lessons FROM lessons WHERE study = ?").fetchone()
        return tuple(map(Lesson.read, json.loads(stored["lessons"]))) if stored else ()

    def _records(self, name: str) -> StudyRecords:
        assert self._db
        return StudyRecords(self._db, name)


def write_lessons(study: StudyRow, lessons: Sequence[Lesson]) -> None:
    """Replaces what `study` has learned from."""
    study.query("DELETE FROM lessons WHERE study = ?")
    if lessons:
        study.query("INSERT INTO lessons VALUES (?, ?)", json.dumps([lesson.as_json() for lesson in lessons]))
