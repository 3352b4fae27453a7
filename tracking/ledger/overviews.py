"""Each study's `Overview`, which its driver renews about once a second. Reading one costs the same at any size."""

import sqlite3
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from tracking.ledger.reader import StudyRecords
from tracking.records.overview import Overview

_JSON = TypeAdapter(Overview)


class StoredOverview(NamedTuple):
    overview: Overview
    change: int  # the study's write that it is of

    @property
    def is_outdated(self) -> bool:
        """Release 0.2 stored standings by another rule, and without ranks."""
        return not all(row.rank for row in self.overview.standings)

    def is_of(self, change: int) -> bool:
        """Whether it shows the study at that write."""
        return self.change == change and not self.is_outdated


def read_overview(records: StudyRecords) -> StoredOverview | None:
    """None for a study that has only just begun, or that last ran with an earlier release."""
    row = records.query("SELECT overview, change FROM overviews WHERE study = ?").fetchone()
    try:
        return StoredOverview(_JSON.validate_json(row["overview"]), row["change"]) if row else None
    except ValidationError:  # release 0.2 stored an infinite mean as null. The runs are counted anew.
        return None


def write_overview(connection: sqlite3.Connection, study: int, stored: StoredOverview) -> None:
    """For the holder of the lock of the study with the id `study`."""
    row = (study, stored.change, _JSON.dump_json(stored.overview).decode())
    connection.execute("INSERT OR REPLACE INTO overviews VALUES (?, ?, ?)", row)
