"""The results of runs. A result belongs to no study: it answers every request with its key."""

import json
import sqlite3
from typing import Any

from solver.criterion import Criterion
from solver.results import Ending, Outcome, Result
from solver.runs import RunRequest
from tracking.ledger.expressions import EFFORT_COLUMNS, OUTCOME, outcome_of

_COMPACT = json.JSONEncoder(separators=(",", ":")).encode


class ResultStore:
    """The ledger's results, as a study with this `criterion` sees them."""

    def __init__(self, connection: sqlite3.Connection, criterion: Criterion) -> None:
        self._db = connection
        self._criterion = criterion
        self._host_ids: dict[str, int] = {}  # by the host's description

    def find(self, key: str) -> Outcome | None:
        """The stored outcome of the run `key`, unless the run has to be made."""
        found = self._db.execute(f"SELECT {OUTCOME} FROM results WHERE key = ?", (key,)).fetchone()
        if found is None:
            return None
        outcome = outcome_of(self._criterion, *found)
        return outcome if self.is_answer(outcome) else None

    def is_answer(self, outcome: Outcome) -> bool:
        """Whether a stored outcome saves making the run again. A result of format 1 may lack a value that is needed."""
        if outcome.ending is Ending.OK:
            return self._criterion.cost(outcome) is not None
        return not self._criterion.is_fault(outcome.ending)

    def store(self, request: RunRequest, result: Result) -> Outcome:
        """Returns the outcome that stands: that of `result`, unless another study has stored an answer first."""
        key = request.key
        if stored := self.find(key):
            return stored
        self._store_result(request, result)
        self._store_details(key, result)
        used = key, result.effort.cores, result.effort.peak_memory
        self._db.execute("INSERT OR REPLACE INTO usage VALUES (?, ?, ?)", used)
        if result.ending is not Ending.OK:
            self._db.execute("INSERT OR REPLACE INTO endings VALUES (?, ?)", (key, result.ending.value))
        if result.lower_bound and Criterion(self._criterion.problem, request.objective).is_main_value:
            self._db.execute("INSERT OR REPLACE INTO proofs VALUES (?, ?)", (key, result.lower_bound))
        if result.measurements:
            numbers = json.dumps(result.measurements)
            self._db.execute("INSERT OR REPLACE INTO measurements VALUES (?, ?)", (key, numbers))
        if result.outside_files:
            paths = json.dumps(result.outside_files)
            self._db.execute("INSERT OR REPLACE INTO outside_files VALUES (?, ?)", (key, paths))
        if result.front:
            self._db.execute("INSERT OR REPLACE INTO fronts VALUES (?, ?)", (key, _COMPACT(result.front)))
            return self.find(key) or result.outcome
        return result.outcome

    def _store_result(self, request: RunRequest, result: Result) -> None:
        others = dict(result.values)
        main = others.pop(self._criterion.problem.value_names[0], None)
        pursued = request.objective.as_stored()
        row = (
            request.key,
            request.instance.digest,
            request.solver.name,
            request.solver.version,
            json.dumps(request.params),
            json.dumps(request.budget.as_dict()),
            request.seed,
            main,
            result.error,
            *result.effort[: len(EFFORT_COLUMNS)],
            result.started,
            self._host_id(result.host),
            json.dumps(pursued) if pursued else None,
            _COMPACT(others) if others else None,
            result.checked,
        )
        self._db.execute(f"INSERT OR REPLACE INTO results VALUES ({', '.join('?' * len(row))})", row)

    def _store_details(self, key: str, result: Result) -> None:
        history = [(evaluations, round(seconds, 6), value) for evaluations, seconds, value in result.history]
        row = (key, json.dumps(history), json.dumps(result.pace), result.solution)
        self._db.execute("INSERT OR REPLACE INTO details VALUES (?, ?, ?, ?)", row)

    def _host_id(self, host: dict[str, Any]) -> int:
        description = json.dumps(host)
        if description not in self._host_ids:
            self._db.execute("INSERT OR IGNORE INTO hosts VALUES (NULL, ?)", (description,))
            found = self._db.execute("SELECT id FROM hosts WHERE description = ?", (description,)).fetchone()
            self._host_ids[description] = found["id"]
        return self._host_ids[description]
