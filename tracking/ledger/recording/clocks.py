"""The clocks of searches that are limited in time. A study has one for each search that it has made."""

import json
from typing import Any, NamedTuple

from tracking.ledger.recording.study_row import StudyRow

CLOCKS_TABLE = """
    CREATE TABLE IF NOT EXISTS clocks (
        study TEXT NOT NULL, search TEXT NOT NULL, clock TEXT NOT NULL, PRIMARY KEY (study, search)
    )
"""


class ClockRecord(NamedTuple):
    search: str  # tells it from the study's other searches
    clock: dict[str, Any]  # stored as JSON
    planned: int  # the runs that the study now expects to make


def read_clock(study: StudyRow, search: str) -> dict[str, Any] | None:
    """None if `search` has not run. The row of `study` need not be open, nor the table exist."""
    connection = study.connection
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'clocks'").fetchone():
        return None
    select = "SELECT clock FROM clocks WHERE study = ? AND search = ?"
    found = connection.execute(select, (study.name, search)).fetchone()
    return json.loads(found["clock"]) if found else None


def write_clock(study: StudyRow, record: ClockRecord) -> None:
    row = (study.name, record.search, json.dumps(record.clock))
    study.connection.execute("INSERT OR REPLACE INTO clocks VALUES (?, ?, ?)", row)
    study.update(planned=record.planned)
