"""The study's own row in the ledger, on which all its other records hang."""

import json
import sqlite3
import time
import uuid
from typing import Any, NamedTuple


class StudyRow:
    """The row of the study `name`. It has an `id` once it is opened.

    `change` is the number of the write that is under way. Every row of a run or a trial is stamped with the number of
    the write that changed it last, and by that the mirror finds what is new.
    """

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self.connection = connection
        self.name = name
        self.id = 0
        self.change = 0

    def open(self) -> sqlite3.Row:
        """Begins the first write, creating the row if the study is new. Returns the row as it was found."""
        now = time.time()
        self.connection.execute(
            "INSERT OR IGNORE INTO studies VALUES (NULL, ?, ?, '', '', '', '', '{}', '{}', 0, ?, ?, 0, '', 0)",
            (self.name, uuid.uuid4().hex, now, now),
        )
        found = self.connection.execute("SELECT * FROM studies WHERE name = ?", (self.name,)).fetchone()
        self.id = found["id"]
        self.change = found["change"] + 1
        self.update(change=self.change, updated=now)
        return found

    def update(self, **columns: Any) -> None:
        """Sets the named columns."""
        assignments = ", ".join(f"{column} = ?" for column in columns)
        self.connection.execute(f"UPDATE studies SET {assignments} WHERE id = ?", (*columns.values(), self.id))

    def query(self, statement: str, *values: Any) -> sqlite3.Cursor:
        """Runs a statement whose first parameter is this study, and whose others are `values`."""
        return self.connection.execute(statement, (self.id, *values))


class ClockRecord(NamedTuple):
    search: str  # tells it from the study's other searches
    clock: dict[str, Any]  # stored as JSON
    planned: int  # the runs that the study now expects to make


def read_clock(study: StudyRow, search: str) -> dict[str, Any] | None:
    """None if `search` has not run. The row of `study` need not be open."""
    select = "SELECT clock FROM clocks WHERE study = ? AND search = ?"
    found = study.connection.execute(select, (study.name, search)).fetchone()
    return json.loads(found["clock"]) if found else None


def write_clock(study: StudyRow, record: ClockRecord) -> None:
    row = (study.name, record.search, json.dumps(record.clock))
    study.connection.execute("INSERT OR REPLACE INTO clocks VALUES (?, ?, ?)", row)
    study.update(planned=record.planned)
