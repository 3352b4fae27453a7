"""The results of runs. A result belongs to no study: it answers every request with its key."""

import json
import sqlite3
from typing import Any

from solver.runs import Outcome, RunRequest, RunResult
from solver.schedules.objectives import MAKESPAN, Objective


class ResultStore:
    """The ledger's results, as a study of `objective` sees them."""

    def __init__(self, connection: sqlite3.Connection, objective: Objective) -> None:
        self._db = connection
        self._objective = objective
        self._host_ids: dict[str, int] = {}  # by the host's description

    def find(self, key: str) -> Outcome | None:
        """The stored outcome of the run `key`, unless the run has to be made."""
        select = "SELECT makespan, seconds, objectives, checked FROM results WHERE key = ?"
        found = self._db.execute(select, (key,)).fetchone()
        if found is None:
            return None
        outcome = Outcome(*found)
        return outcome if self.is_answer(outcome) else None

    def is_answer(self, outcome: Outcome) -> bool:
        """Whether a stored outcome saves making the run again."""
        if outcome.makespan is None:
            return False  # running a study again retries its failures
        # A result of format 1 has only its makespan.
        return bool(outcome.objectives) or self._objective == MAKESPAN or self._objective.is_opaque

    def store(self, request: RunRequest, result: RunResult) -> Outcome:
        """Returns the outcome that stands: that of `result`, unless another study has stored an answer first."""
        if stored := self.find(request.key):
            return stored
        self._store_result(request, result)
        self._store_details(request.key, result)
        if result.lower_bound:
            self._db.execute("INSERT OR REPLACE INTO proofs VALUES (?, ?)", (request.key, result.lower_bound))
        if result.measurements:
            self._db.execute("INSERT OR REPLACE INTO measurements VALUES (?, ?)", (request.key, result.measurements))
        return result.outcome

    def _store_result(self, request: RunRequest, result: RunResult) -> None:
        weights = None
        if request.objective != MAKESPAN:
            weights = json.dumps(dict(request.objective.weights))
        row = (
            request.key,
            request.instance.digest,
            request.solver.name,
            request.solver.version,
            json.dumps(request.params),
            json.dumps(request.budget.as_dict()),
            request.seed,
            result.makespan,
            result.error,
            result.evaluations,
            result.generations,
            result.seconds,
            result.busy_seconds,
            result.cpu_seconds,
            result.started,
            self._host_id(result.host),
            weights,
            result.objectives,
            result.checked,
        )
        self._db.execute(f"INSERT OR REPLACE INTO results VALUES ({', '.join('?' * len(row))})", row)

    def _store_details(self, key: str, result: RunResult) -> None:
        history = [(evaluations, round(seconds, 6), value) for evaluations, seconds, value in result.history]
        row = (key, json.dumps(history), json.dumps(result.pace), result.schedule)
        self._db.execute("INSERT OR REPLACE INTO details VALUES (?, ?, ?, ?)", row)

    def _host_id(self, host: dict[str, Any]) -> int:
        description = json.dumps(host)
        if description not in self._host_ids:
            self._db.execute("INSERT OR IGNORE INTO hosts VALUES (NULL, ?)", (description,))
            found = self._db.execute("SELECT id FROM hosts WHERE description = ?", (description,)).fetchone()
            self._host_ids[description] = found["id"]
        return self._host_ids[description]
