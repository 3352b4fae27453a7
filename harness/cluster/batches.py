"""How many runs go to a worker in one call, and how long it may take over them."""

import math
from collections import deque
from typing import Any

from solver.isolation.solving import LOADING_SECONDS
from solver.runs import RunRequest

BATCH_SECONDS = 0.25  # long enough to hide the cost of a call, short enough to lose little in a crash
_BATCH_RUNS = 128
_DECAY = 0.98  # with each run, of the longest duration seen


class Batches:
    def __init__(self) -> None:
        self.alone: set[str] = set()  # keys
        self._longest: dict[tuple[Any, ...], float] = {}
        self._timed = 0

    def take(self, backlog: deque[RunRequest], workers: int) -> tuple[list[RunRequest], float]:
        """The first runs, and the seconds they should take. Batches grow with experience, and shrink at the end."""
        most = min(_BATCH_RUNS, self._timed, len(backlog) // (2 * workers))
        batch = [backlog.popleft()]
        seconds = self._expected(batch[0])
        while len(batch) < most and (longer := seconds + self._expected(backlog[0])) <= BATCH_SECONDS:
            batch.append(backlog.popleft())
            seconds = longer
        return batch, seconds

    def note(self, request: RunRequest, seconds: float) -> None:
        """A slow run is remembered for a while, since the next like it would hold up a whole batch."""
        kind = _kind(request)
        self._longest[kind] = max(seconds, _DECAY * self._longest.get(kind, 0))
        self._timed += 1

    def _expected(self, request: RunRequest) -> float:
        return math.inf if request.key in self.alone else self._longest.get(_kind(request), math.inf)


def worker_limit(request: RunRequest) -> float:
    """When a worker is given up. Our own solvers cannot hang, so a budget in counts gives them no limit."""
    solver = request.solver
    limit = solver.needs.stopped_after(request.budget)
    if solver.uses_own_process:  # the worker stops it. But it may have to load it anew, and to make the run twice
        return 2 * (LOADING_SECONDS + limit) + solver.needs.checkers_limit
    if solver.needs.is_timed:
        return limit + solver.needs.checkers_limit
    if solver.built_in and not solver.needs.timeout and not request.budget.seconds:
        return math.inf
    return limit


def _kind(request: RunRequest) -> tuple[Any, ...]:
    return request.solver.name, request.instance.name, request.budget
