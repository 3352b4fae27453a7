"""Which runs are part of a study.

Each time a study runs it *claims* its rows, by asking for their runs. The rows that it has not claimed by the time it
finishes are no longer part of it.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from solver.criterion import Criterion
from solver.results import Outcome
from tracking.ledger.expressions import OUTCOME, failed_sql, outcome_of
from tracking.ledger.reader import CURRENT_RUNS
from tracking.ledger.recording.study_row import StudyRow

_LOOK_UP = f"""
    SELECT {OUTCOME}, (SELECT id FROM runs WHERE study = ?1 AND uid = ?2 AND standing = 'current')
    FROM results WHERE key = ?3
"""
_ENTER = """
    INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, 'current', ?)
    ON CONFLICT (study, uid) DO UPDATE SET standing = 'current', change = excluded.change
"""


class RunRow(NamedTuple):
    """A row of the table `runs`: one run in one role. Several rows may share a result, whose key is `key`."""

    uid: str
    key: str
    stage: str
    label: str
    instance: str
    repeat: int
    trial: int | None
    trial_uid: str | None


class RunRows:
    """The rows of `study`, and which of them it has claimed. They are judged by `criterion`."""

    def __init__(self, study: StudyRow, criterion: Criterion) -> None:
        self._study = study
        self._criterion = criterion
        # By row id: 1 for a current row that is yet to be claimed. A set of a million ids would take 60 MB.
        self._unclaimed = bytearray()

    def await_claims(self) -> None:
        """Takes every current row to be unclaimed."""
        [last_id] = self._study.connection.execute("SELECT IFNULL(MAX(id), 0) FROM runs").fetchone()
        self._unclaimed = bytearray(last_id + 1)
        for (row_id,) in self._study.query(f"SELECT id FROM {CURRENT_RUNS}"):
            self._unclaimed[row_id] = 1

    def claim(self, row: RunRow) -> tuple[Outcome | None, bool]:
        """Returns the stored outcome of the row's run, if there is one, and whether the study has the row already."""
        found = self._study.query(_LOOK_UP, row.uid, row.key).fetchone()
        if found is None:
            return None, False
        row_id = found[-1]
        is_entered = row_id is not None
        if is_entered and row_id < len(self._unclaimed):
            self._unclaimed[row_id] = 0
        return outcome_of(self._criterion, *found[:-1]), is_entered

    def claim_all(self) -> None:
        self._unclaimed = bytearray()

    def any_unclaimed(self) -> bool:
        return 1 in self._unclaimed

    def any_failed(self) -> bool:
        return bool(self._study.query(f"SELECT 1 FROM {CURRENT_RUNS} AND {failed_sql(self._criterion)}").fetchone())

    def count(self) -> int:
        return self._study.query(f"SELECT COUNT(*) FROM {CURRENT_RUNS}").fetchone()[0]

    def enter(self, rows: Sequence[RunRow]) -> None:
        """Makes `rows` current, whether they are new or were hidden."""
        study = self._study
        study.connection.executemany(_ENTER, [(study.id, *row, study.change) for row in rows])

    def hide_unclaimed(self) -> None:
        row_ids = ((found.start(),) for found in re.finditer(b"\1", self._unclaimed))
        self._study.connection.executemany("UPDATE runs SET standing = 'unconfirmed' WHERE id = ?", row_ids)
