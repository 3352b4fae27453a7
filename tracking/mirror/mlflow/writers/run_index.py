"""Which MLflow run holds which entry, for a store that could tell only by a search. It is a cache: a scan rebuilds it.

A request that fails, or whose sender is killed, may still have been carried out. So an entry is put *in doubt* before
a request for it is sent, and goes through these states:

    sent        the first request is on its way; an answer ends the doubt
    to recheck  no answer came, and the run was looked up; but a slow server may create it even later
    sent again  a request is on its way for an entry that was in doubt already; an answer leads back to "to recheck"

A mirror that starts looks up the entries whose answers its predecessor missed. One that ends looks up all in doubt.
"""

import sqlite3
from collections.abc import Iterable, Mapping
from pathlib import Path

from tracking.mirror.mlflow.writers.writing import StoredRun

# The values of `doubts.checked`.
_SENT = None
_SENT_AGAIN = 0
_TO_RECHECK = 1

_SCHEMA = """
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS held (uid TEXT PRIMARY KEY, run_id, signature, status, active) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS doubts (uid TEXT PRIMARY KEY, checked);
    -- The index is right if one of these was the last to write the study.
    CREATE TABLE IF NOT EXISTS sessions (name);
"""


class RunIndex:
    """The index in the SQLite file `path`. Entries are named by their uids."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None

    @property
    def _db(self) -> sqlite3.Connection:
        """Opened at its first use, which locks the file: a report is attached while the study's mirror has it."""
        if self._connection is None:
            self._connection = _open(self._path)
        return self._connection

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()

    def is_valid_after(self, session: str | None) -> bool:
        """Whether the index is right, given that `session` was the last to write the study to MLflow."""
        return bool(self._db.execute("SELECT 1 FROM sessions WHERE name = ?", (session,)).fetchone())

    def set_valid_after(self, *sessions: str | None) -> None:
        with self._db:
            self._db.execute("DELETE FROM sessions")
            self._db.executemany("INSERT INTO sessions VALUES (?)", [(name,) for name in sessions])

    def clear(self) -> None:
        """Forgets all runs, before a scan. Doubts stay, since a request may still be on its way."""
        with self._db:
            self._db.execute("DELETE FROM sessions")
            self._db.execute("DELETE FROM held")
            self._db.execute("UPDATE doubts SET checked = ?", (_TO_RECHECK,))

    def get(self, uid: str) -> StoredRun | None:
        row = self._db.execute("SELECT run_id, signature, status, active FROM held WHERE uid = ?", (uid,)).fetchone()
        return None if row is None else StoredRun(*row)

    def put(self, runs: Mapping[str, StoredRun | None], to_recheck: Iterable[str] = ()) -> None:
        """Notes the run of each entry, or that it has none. Those `to_recheck` are looked up once more, at the end."""
        with self._db as db:
            for uid, run in runs.items():
                if run is None:
                    db.execute("DELETE FROM held WHERE uid = ?", (uid,))
                else:
                    db.execute("INSERT OR REPLACE INTO held VALUES (?, ?, ?, ?, ?)", (uid, *run))
                db.execute("DELETE FROM doubts WHERE uid = ? AND checked IS ?", (uid, _SENT))
                db.execute("UPDATE doubts SET checked = ? WHERE uid = ?", (_TO_RECHECK, uid))
            for uid in to_recheck:
                db.execute("INSERT OR REPLACE INTO doubts VALUES (?, ?)", (uid, _TO_RECHECK))

    def put_in_doubt(self, uids: Iterable[str]) -> None:
        """Must come before any request for these entries is sent."""
        insert = "INSERT INTO doubts VALUES (?, ?) ON CONFLICT (uid) DO UPDATE SET checked = ?"
        with self._db:
            self._db.executemany(insert, [(uid, _SENT, _SENT_AGAIN) for uid in uids])

    def unanswered(self) -> list[str]:
        """The entries whose last request had no answer, and that have not been looked up since."""
        return [uid for (uid,) in self._db.execute("SELECT uid FROM doubts WHERE checked IS NOT ?", (_TO_RECHECK,))]

    def in_doubt(self) -> list[str]:
        return [uid for (uid,) in self._db.execute("SELECT uid FROM doubts")]

    def end_doubts(self) -> None:
        with self._db:
            self._db.execute("DELETE FROM doubts")


def _open(path: Path) -> sqlite3.Connection:
    """A damaged index is replaced by an empty one."""
    path.parent.mkdir(exist_ok=True)
    try:
        return sqlite3.connect(path).executescript(_SCHEMA).connection
    except sqlite3.DatabaseError:
        for file in path.parent.glob(f"{path.name}*"):
            file.unlink()
        return sqlite3.connect(path).executescript(_SCHEMA).connection
