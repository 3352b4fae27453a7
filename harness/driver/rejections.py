"""Runs by which a solver rejected a configuration. They are not made again, and do not count as failures."""

from sqlite3 import Connection
from typing import NamedTuple

from solver.rejection import REJECTED
from solver.runs import Outcome
from studies.study import Study
from tracking.ledger.reader import CURRENT_RUNS, StudyRecords

_REJECTIONS = f"FROM results WHERE makespan IS NULL AND instr(error, '{REJECTED}') = 1"


class Rejections(NamedTuple):
    """How many a study has."""

    runs: int = 0
    configurations: int = 0

    def warnings(self) -> list[str]:
        """What the user is told of them."""
        if not self.runs:
            return []
        counts = f"{self.configurations}, in {self.runs} of the runs"
        return [f"Configurations that the target runner rejected with Inf: {counts}. None of them can win."]


def stored_rejections(ledger: Connection, study: Study) -> dict[str, Outcome]:
    """Those in the `ledger` that `study` could ask for, by their keys."""
    if not study.objective.is_opaque:
        return {}
    rows = ledger.execute(f"SELECT key, seconds {_REJECTIONS}")
    return {key: Outcome(None, seconds, checked=False) for key, seconds in rows}


def count_rejections(records: StudyRecords) -> Rejections:
    """Among the study's current runs."""
    runs = f"SELECT COUNT(*) FROM {CURRENT_RUNS} AND key IN (SELECT key {_REJECTIONS})"
    configurations = f"SELECT COUNT(DISTINCT params) {_REJECTIONS} AND key IN (SELECT key FROM {CURRENT_RUNS})"
    return Rejections(records.query(runs).fetchone()[0], records.query(configurations).fetchone()[0])
