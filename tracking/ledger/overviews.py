"""Each study's `Overview`, which its driver renews about once a second. Reading one costs the same at any size."""

import sqlite3
from typing import NamedTuple

from pydantic import TypeAdapter

from solver.overview import Overview
from tracking.ledger.reader import StudyRecords

# A ledger with or without it has the same format.
OVERVIEWS_TABLE = (
    "CREATE TABLE IF NOT EXISTS overviews (study INTEGER PRIMARY KEY, change INTEGER NOT NULL, overview TEXT NOT NULL)"
)
_JSON = TypeAdapter(Overview)


class StoredOverview(NamedTuple):
    overview: Overview
    change: int  # the study's write that it is of


def read_overview(records: StudyRecords) -> StoredOverview | None:
    """None for a study that has only just begun, or that last ran with an earlier release."""
    if not records.connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'overviews'").fetchone():
        return None
    row = records.query("SELECT overview, change FROM overviews WHERE study = ?").fetchone()
    return StoredOverview(_JSON.validate_json(row["overview"]), row["change"]) if row else None


def write_overview(connection: sqlite3.Connection, study: int, stored: StoredOverview) -> None:
    """For the holder of the lock of the study with the id `study`."""
    connection.execute(OVERVIEWS_TABLE)
    row = (study, stored.change, _JSON.dump_json(stored.overview).decode())
    connection.execute("INSERT OR REPLACE INTO overviews VALUES (?, ?, ?)", row)
