"""Reading a study's runs or trials in the order of their changes, a page at a time and without a scan."""

import sqlite3

from tracking.ledger.expressions import ENDING
from tracking.ledger.reader import StudyRecords

_SELECT = {
    "runs": f"""
        SELECT runs.rowid AS serial, runs.*, results.*, {ENDING} AS ending, reference, position, description, history
        FROM runs CROSS JOIN results USING (key) CROSS JOIN hosts ON hosts.id = host LEFT JOIN details USING (key)
        LEFT JOIN study_instances ON study_instances.study = runs.study AND study_instances.name = runs.instance
    """,
    "trials": "SELECT rowid AS serial, * FROM trials",
}


class Changes:
    def __init__(self, records: StudyRecords, table: str, complete_up_to: int) -> None:
        self._records = records
        self.complete_up_to = complete_up_to
        self._select = f"{_SELECT[table]} WHERE {table}.study = ? AND {{}} ORDER BY change, {table}.rowid LIMIT ?"
        self._within = f"change = ? AND {table}.rowid > ?"
        self._serial = 0  # of the last row taken from the change after `complete_up_to`

    def take(self, count: int, up_to: int) -> list[sqlite3.Row]:
        # Two queries, since one change may hold a million rows, and SQLite cannot seek to a pair (change, rowid).
        first = self.complete_up_to + 1
        if first > up_to:
            return []
        rows = self._records.query(self._select.format(self._within), first, self._serial, count).fetchall()
        rows += self._records.query(self._select.format("change > ? AND change <= ?"), first, up_to, count - len(rows))
        if len(rows) == count:  # the last row's change may have more
            self.complete_up_to = rows[-1]["change"] - 1
            self._serial = rows[-1]["serial"]
        else:
            self.complete_up_to = up_to
            self._serial = 0
        return rows
