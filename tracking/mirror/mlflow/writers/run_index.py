"""Which run holds which entry, for a store that could tell only by a search. It is a cache: a scan rebuilds it."""

import sqlite3
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path

from tracking.mirror.mlflow.writers.writing import Held

_SCHEMA = """
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS held (uid TEXT PRIMARY KEY, run_id, signature, status, active) WITHOUT ROWID;
    -- Entries with a request that may or may not have been carried out. `checked` once they were looked up.
    CREATE TABLE IF NOT EXISTS doubts (uid TEXT PRIMARY KEY, checked);
    -- The index is right if one of these was the last to write the study.
    CREATE TABLE IF NOT EXISTS sessions (name);
"""


class RunIndex:
    def __init__(self, path: Path) -> None:
        self._path = path

    @cached_property
    def _db(self) -> sqlite3.Connection:
        self._path.parent.mkdir(exist_ok=True)
        try:
            return sqlite3.connect(self._path).executescript(_SCHEMA).connection
        except sqlite3.DatabaseError:
            for file in self._path.parent.glob(f"{self._path.name}*"):
                file.unlink()
            return sqlite3.connect(self._path).executescript(_SCHEMA).connection

    def close(self) -> None:
        if "_db" in self.__dict__:
            self._db.close()

    def knows(self, session: str | None) -> bool:
        return bool(self._db.execute("SELECT 1 FROM sessions WHERE name = ?", (session,)).fetchone())

    def trust(self, *sessions: str | None) -> None:
        with self._db:
            self._db.execute("DELETE FROM sessions")
            self._db.executemany("INSERT INTO sessions VALUES (?)", [(name,) for name in sessions])

    def clear(self) -> None:
        """Doubts stay, since a request may still be on its way."""
        self._db.executescript("BEGIN; DELETE FROM sessions; DELETE FROM held; UPDATE doubts SET checked = 1; COMMIT")

    def get(self, uid: str) -> Held | None:
        row = self._db.execute("SELECT run_id, signature, status, active FROM held WHERE uid = ?", (uid,)).fetchone()
        return row and Held(*row)

    def put(self, runs: Mapping[str, Held | None], in_doubt: Iterable[str] = ()) -> None:
        """Those `in_doubt` are to be looked up once more, at the end."""
        with self._db:
            self._db.executemany("DELETE FROM held WHERE uid = ?", [(uid,) for uid in runs])
            rows = [(uid, *held) for uid, held in runs.items() if held]
            self._db.executemany("INSERT INTO held VALUES (?, ?, ?, ?, ?)", rows)
            self._db.executemany("DELETE FROM doubts WHERE uid = ? AND checked IS NULL", [(uid,) for uid in runs])
            self._db.executemany("UPDATE doubts SET checked = 1 WHERE uid = ?", [(uid,) for uid in runs])
            self._db.executemany("INSERT OR REPLACE INTO doubts VALUES (?, 1)", [(uid,) for uid in in_doubt])

    def doubt(self, uids: Iterable[str]) -> None:
        """On the disk before any request is sent. `checked` is NULL for a first doubt, which an answer ends."""
        with self._db:
            insert = "INSERT INTO doubts VALUES (?, NULL) ON CONFLICT (uid) DO UPDATE SET checked = 0"
            self._db.executemany(insert, [(uid,) for uid in uids])

    def doubts(self, checked_too: bool) -> list[str]:
        return [
            row[0] for row in self._db.execute("SELECT uid FROM doubts WHERE checked IS NOT 1 OR ?", (checked_too,))
        ]

    def end_doubts(self) -> None:
        with self._db:
            self._db.execute("DELETE FROM doubts")
