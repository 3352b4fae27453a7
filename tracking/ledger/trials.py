"""A study's trials on their way into the ledger. They wait in memory, and go with its next write."""

import json
import sqlite3
import time
from typing import NamedTuple

from solver.parameters.ranges import Params
from solver.runs import stable_hash


class _Trial(NamedTuple):
    number: int
    params: str
    origin: str
    state: str
    mean_rpd: float | None
    runs: int
    started: float
    ended: float | None


class TrialBuffer:
    def __init__(self) -> None:
        self.uids: dict[int, str] = {}
        self.waiting: dict[str, _Trial] = {}

    def add(self, number: int, params: Params, origin: str, state: str, mean_rpd: float | None, runs: int) -> None:
        uid = self.uids[number] = stable_hash(number, params, origin)
        old, now = self.waiting.get(uid), time.time()
        if not (old and _restarts(old.state, state)):
            text, started = (old.params, old.started) if old else (json.dumps(params), now)
            ended = None if state == "running" else now
            self.waiting[uid] = _Trial(number, text, origin, state, mean_rpd, runs, started, ended)

    def write(self, db: sqlite3.Connection, study: int, change: int) -> None:
        """Only what differs: a resumed study passes through all its old trials again."""
        select = "SELECT state, mean_rpd, runs, standing, started FROM trials WHERE study = ? AND uid = ?"
        for uid, trial in self.waiting.items():
            old = db.execute(select, (study, uid)).fetchone()
            current = old and old["standing"] == "current"
            if current and (old[:3] == trial[3:6] or _restarts(old["state"], trial.state)):
                continue
            if not current:
                db.execute(
                    "UPDATE trials INDEXED BY trials_by_number SET standing = 'stale', change = ? "
                    "WHERE study = ? AND number = ? AND standing = 'current'",
                    (change, study, trial.number),
                )
            db.execute(
                "INSERT OR REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 'current', ?)",
                (study, uid, *trial[:6], old["started"] if old else trial.started, trial.ended, change),
            )


def _restarts(before: str, after: str) -> bool:
    return after == "running" and before != "running"
