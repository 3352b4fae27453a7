"""A study's trials on their way into the ledger. They wait in memory, and go with its next write."""

import json
import sqlite3
import time

from solver.keys import stable_hash
from solver.parameters.ranges import Params
from tracking.ledger.reader import StoredTrial
from tracking.ledger.recording.study_row import StudyRow
from tracking.records.overview import TrialRecord

_LOOK_UP = "SELECT state, mean_rpd, runs, standing, started FROM trials WHERE study = ? AND uid = ?"
_DISPLACE = """
    UPDATE trials INDEXED BY trials_by_number SET standing = 'stale', change = ?3
    WHERE study = ?1 AND number = ?2 AND standing = 'current'
"""
_ENTER = "INSERT OR REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"


class TrialBuffer:
    """The trials that `study` has recorded since it began this time."""

    def __init__(self, study: StudyRow) -> None:
        self._study = study
        self.uids: dict[int, str] = {}  # by number
        self.waiting: dict[str, StoredTrial] = {}  # by uid

    def add(self, trial: TrialRecord) -> None:
        uid = stable_hash(trial.number, trial.params, trial.origin)
        self.uids[trial.number] = uid
        now = time.time()
        earlier = self.waiting.get(uid)
        if not (earlier and _restarts(earlier.state, trial.state)):
            ended = None if trial.state == "running" else now
            self.waiting[uid] = StoredTrial(uid, *trial, earlier.started if earlier else now, ended, "current")

    def stored(self, origin: str) -> list[tuple[int, Params]]:
        """The number and parameters of each trial of this `origin` that the study has ever had, the latest first."""
        select = "SELECT number, params FROM trials WHERE study = ? AND origin = ? ORDER BY standing = 'stale', -change"
        return [(number, json.loads(params)) for number, params in self._study.query(select, origin)]

    def write(self) -> None:
        """Only what differs: a resumed study passes through all its old trials again."""
        study = self._study
        for uid, trial in self.waiting.items():
            stored = study.query(_LOOK_UP, uid).fetchone()
            if stored is None or stored["standing"] != "current":
                study.query(_DISPLACE, trial.number, study.change)  # another trial may have had its number
            elif _adds_nothing(trial, stored):
                continue
            if stored is not None:
                trial = trial._replace(started=stored["started"])
            study.query(_ENTER, *trial._replace(params=json.dumps(trial.params)), study.change)  # type: ignore[arg-type]

    def hide_unclaimed(self) -> None:
        """Hides the stored trials that the study has not recorded this time."""
        study = self._study
        current = study.query("SELECT number, uid FROM trials WHERE study = ? AND standing = 'current'")
        gone = [(study.id, uid) for number, uid in current if self.uids.get(number) != uid]
        study.connection.executemany("UPDATE trials SET standing = 'unconfirmed' WHERE study = ? AND uid = ?", gone)

    def stamp_running(self) -> None:
        """For the study's end: the mirror then sends these trials again, and shows them as killed."""
        self._study.query("UPDATE trials SET change = ?2 WHERE study = ?1 AND state = 'running'", self._study.change)


def _adds_nothing(trial: StoredTrial, stored: sqlite3.Row) -> bool:
    if _restarts(stored["state"], trial.state):
        return True
    return (stored["state"], stored["mean_rpd"], stored["runs"]) == (trial.state, trial.mean_rpd, trial.runs)


def _restarts(before: str, after: str) -> bool:
    """A trial that has ended keeps its values while it runs again."""
    return after == "running" and before != "running"
