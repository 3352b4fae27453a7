"""Where a study meets the ledger and the workers: the `Runner` that studies are given."""

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from harness.interrupts import check_interrupts
from harness.progress import Display
from instances.errors import ShoptuneError
from solver.budget import time_limit
from solver.runs import Outcome, RunRequest
from studies.protocol import Slot, TrialRecord
from tracking.ledger.writer import Place, Recorder

if TYPE_CHECKING:
    from harness.cluster.pool import Pool


class LedgerRunner:
    def __init__(self, recorder: Recorder, open_pool: Callable[[], "Pool"], display: Display, patience: int) -> None:
        """The pool is opened only when a run is missing from the ledger, so a finished study never starts Ray."""
        self._recorder, self._open_pool, self._display, self._patience = recorder, open_pool, display, patience
        self._pool: Pool | None = None
        self._outcomes: dict[str, Outcome] = {}
        self._backlog: deque[RunRequest] = deque()
        self._waiting: dict[str, list[Place]] = {}
        self._answered: list[tuple[Place, Outcome]] = []
        self._any_success = False
        self._failures = 0
        self.solved = 0

    def submit(self, request: RunRequest, slot: Slot) -> None:
        key, place = request.key, self._recorder.place(request, *slot)
        if key in self._waiting:
            self._waiting[key].append(place)
        elif outcome := self._outcomes.get(key) or self._recorder.finished(key):
            self._outcomes[key] = outcome
            self._answered.append((place, outcome))
            self._any_success |= outcome.makespan is not None
        else:
            self._waiting[key] = [place]
            self._backlog.append(request)

    def outcome(self, request: RunRequest) -> Outcome:
        self.flush()
        while request.key not in self._outcomes:
            self._work()
        return self._outcomes[request.key]

    def freeze_reference(self, instance_name: str, makespan: float) -> None:
        self._recorder.freeze_reference(instance_name, makespan)

    def record_trial(self, trial: TrialRecord) -> None:
        self._recorder.record_trial(*trial)

    def flush(self) -> None:
        """Enters the runs that were answered from the ledger."""
        if self._answered:
            self._recorder.claim(self._answered)
            self._display.advance(len(self._answered), from_ledger=True)
            self._answered = []

    def _work(self) -> None:
        check_interrupts()
        self._pool = self._pool or self._open_pool()
        done = self._pool.work(self._backlog, seconds=0.25)
        if not done:
            self._display.advance(0)
            return
        rows = [(request, result, self._waiting.pop(request.key)) for request, result in done]
        for (request, result, places), outcome in zip(rows, self._recorder.record(rows), strict=True):
            self._outcomes[request.key] = outcome
            self._any_success |= outcome.makespan is not None
            self._display.advance(len(places))
            if result.error:
                self._failures += 1
                self._display.failure(f"{places[0].label} on {places[0].instance}", result.error)
        self.solved += len(done)
        if not self._any_success and self._failures >= self._patience:
            cause = next(result.error for _, result in done if result.error).split("\n")[0]
            raise ShoptuneError(f"stopped early, because all of the first {self._failures} runs failed: {cause}")


def worker_limit(request: RunRequest, timeout: float | None) -> float:
    """When a worker is given up. Our own solvers cannot hang, so a budget in counts gives them no limit."""
    if request.solver.built_in and not timeout and not request.budget.seconds:
        return math.inf
    return time_limit(request.budget, timeout)
