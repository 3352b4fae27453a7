"""Telling a node's fault from a solver's, by trying a failed run on another node. Nothing here knows of Ray.

A failure counts once the run has failed on two nodes, of which one has had successes with its solver; or once no other
node is to be had. A run that fails on one node and then succeeds on another is a strike against the first.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from solver.needs import Reservation
from solver.results import Result
from solver.runs import RunRequest

DEATHS = 3  # of workers under one run, before that is a failure: a worker may also be killed from outside
_LEAST_STRIKES = 3
_RECENT_RUNS = 20
_FALSE_ALARMS = 0.02  # divided by the square of a node's runs, so that all tests of it together seldom err
_MOST_WAITING = 200  # of one node's failures. One that fails at once would otherwise swallow the whole backlog

SolverId = tuple[str, str, Reservation]


class Failure(NamedTuple):
    """One attempt at a run, on a node that was there throughout."""

    request: RunRequest
    node: str
    result: Result
    died: bool = False  # the worker did, without an answer


class Reach(NamedTuple):
    """Where a run could be tried now."""

    nodes: Set[str]
    busy: Set[str]  # those from which a result is to come
    may_grow: bool  # further nodes are likely to join in a moment


class Unfit(NamedTuple):
    """A node on which `runs` runs of `solver` failed that others could make."""

    node: str
    solver: str
    runs: int
    error: str


@dataclass
class _Record:
    """What one node has done with one solver."""

    successes: int = 0
    strikes: int = 0
    recent: deque[bool] = field(default_factory=lambda: deque(maxlen=_RECENT_RUNS))  # of those, True for a strike
    has_just_failed: bool = False
    error: str = ""  # of the last strike


@dataclass
class _Case:
    """A run that has failed, and has no result yet."""

    request: RunRequest
    failures: dict[str, Result] = field(default_factory=dict)  # by node
    deaths: list[Failure] = field(default_factory=list)  # while they are too few to be a failure


class Retries:
    """The pool reports every attempt, and asks `review` what is to become of the runs that failed."""

    def __init__(self) -> None:
        self._records: dict[SolverId, dict[str, _Record]] = defaultdict(dict)  # and by node
        self._cases: dict[str, _Case] = {}  # by key
        self._waiting: dict[str, _Case] = {}  # those that no worker is on, oldest first
        self._crashing: set[SolverId] = set()
        self._unfit: dict[str, Unfit] = {}  # by node: those that stay only because a solver depends on them
        self._left_out: set[str] = set()

    def __len__(self) -> int:
        """The runs that wait for another attempt."""
        return len(self._waiting)

    def requests(self) -> Iterator[RunRequest]:
        """Those that wait for another attempt."""
        return (case.request for case in self._waiting.values())

    def note_success(self, request: RunRequest, node: str) -> list[Unfit]:
        """Returns the nodes that this shows to be unfit. They must get no more runs."""
        records = self._records[_solver(request)]
        record = records.get(node) or records.setdefault(node, _Record())
        record.successes += 1
        record.recent.append(False)
        record.has_just_failed = False
        if self._cases and (case := self._close(request.key)):
            failures = {death.node: death.result for death in case.deaths} | case.failures
            for other, failure in failures.items():
                if other != node and other not in self._left_out:
                    self._strike(request, other, failure)
        return [self._leave_out(other) for other in list(self._unfit) if not self._depending_on(other)]

    def note_failure(self, failure: Failure) -> None:
        request, node, result, died = failure
        solver = _solver(request)
        self._records[solver].setdefault(node, _Record()).has_just_failed = True
        case = self._cases.setdefault(request.key, _Case(request))
        self._waiting[request.key] = case
        if node in self._left_out:
            return
        if not died:
            case.failures[node] = result
            return
        case.deaths.append(failure)
        if len(case.deaths) >= DEATHS or (solver in self._crashing and not self._proven(solver)):
            self._crashing.add(solver)
            case.failures |= {death.node: death.result for death in case.deaths}
            case.deaths.clear()

    def take_back(self, request: RunRequest) -> bool:
        """For a run whose attempt came to nothing. False if it has never failed, and so belongs in the backlog."""
        if case := self._cases.get(request.key):
            self._waiting[request.key] = case
        return case is not None

    def failures_of(self, request: RunRequest) -> dict[str, Result]:
        """Of a run that waits, by node."""
        return self._cases[request.key].failures

    def review(self, reach: Callable[[Reservation], Reach]) -> Iterator[tuple[RunRequest, Set[str] | Result]]:
        """Each waiting run with the nodes that it may go to, which may be none yet; or with the failure that counts.

        A run that is sent must be reported to `note_sent`.
        """
        decided: dict[tuple[object, ...], Set[str] | None] = {}  # runs with the same history get the same answer
        for case in list(self._waiting.values()):
            history = (_solver(case.request), *case.failures, None, *(death.node for death in case.deaths))
            if history not in decided:
                decided[history] = self._next_nodes(case, reach(case.request.reservation))
            nodes = decided[history]
            if nodes is None:
                yield case.request, self._telling_failure(case)
                self._close(case.request.key)
            else:
                yield case.request, nodes

    def note_sent(self, request: RunRequest) -> None:
        del self._waiting[request.key]

    def resting(self, unconfirmed: Counter[str], staffed: Callable[[Reservation], Set[str]]) -> set[str]:
        """The nodes that should get no new runs for now. Each may have so many more failures that are `unconfirmed`.

        An unfit node rests until the solvers that depend on it have been tried on the other nodes that are `staffed`
        for their needs. Otherwise its failures could keep those so busy that they never are.
        """
        waiting = Counter(node for case in self._waiting.values() for node in case.failures)
        resting = {node for node, count in (waiting + unconfirmed).items() if count >= _MOST_WAITING}
        for node in self._unfit:
            for solver in self._depending_on(node):
                if staffed(solver[2]) - self._unfit.keys() - self._left_out - self._records[solver].keys():
                    resting.add(node)
        return resting

    def suspects(self) -> list[Unfit]:
        """The nodes with strikes that were too few to leave them out."""
        return [
            Unfit(node, name, record.strikes, record.error)
            for (name, *_), records in self._records.items()
            for node, record in records.items()
            if record.strikes and node not in self._left_out
        ]

    def _next_nodes(self, case: _Case, reach: Reach) -> Set[str] | None:
        """None if its failure counts."""
        solver = _solver(case.request)
        records = self._records[solver]
        proven = self._proven(solver)
        others = reach.nodes - case.failures.keys()
        untested = others - records.keys()
        if len(case.failures) > 1 and proven & case.failures.keys():
            return None
        if witnesses := others & proven:
            sound = {node for node in witnesses if not records[node].has_just_failed}
            died_on = {death.node for death in case.deaths}
            return (sound - died_on) or (witnesses - died_on) or (untested - died_on) or witnesses
        if len(case.failures) > 1:  # no node has succeeded yet, but one may be about to
            return set() if untested & reach.busy else None
        if others:
            return untested or (others - {death.node for death in case.deaths}) or others
        return set() if reach.may_grow or not case.failures else None

    def _telling_failure(self, case: _Case) -> Result:
        """That of a node on which the solver works. If none is known, either error may be a node's, so both stand."""
        solver = _solver(case.request)
        records = self._records[solver]
        if proven := [node for node in case.failures if records[node].successes]:
            return case.failures[min(proven, key=lambda node: records[node].strikes)]
        first, *others = case.failures.values()
        cause, newline, details = (first.error or "").partition("\n")
        for other in others:
            if (its_cause := (other.error or "").partition("\n")[0]) not in cause:
                cause += f" (on node {other.host.get('node')}: {its_cause})"
        return replace(first, error=cause + newline + details)

    def _proven(self, solver: SolverId) -> set[str]:
        return {node for node, record in self._records[solver].items() if record.successes}

    def _close(self, key: str) -> _Case | None:
        self._waiting.pop(key, None)
        return self._cases.pop(key, None)

    def _strike(self, request: RunRequest, node: str, result: Result) -> None:
        solver = _solver(request)
        record = self._records[solver][node]
        record.strikes += 1
        record.recent.append(True)
        record.error = result.error or ""
        if self._stands_out(solver, node):
            self._unfit[node] = Unfit(node, request.solver.name, record.strikes, record.error)

    def _leave_out(self, node: str) -> Unfit:
        self._left_out.add(node)
        for case in self._cases.values():
            case.failures.pop(node, None)
            case.deaths = [death for death in case.deaths if death.node != node]
        return self._unfit.pop(node)

    def _stands_out(self, solver: SolverId, node: str) -> bool:
        """A binomial test of its recent runs. A solver that fails now and then on every node must cost us none."""
        records = self._records[solver]
        own = records[node]
        others = [record for other, record in records.items() if other != node and other not in self._left_out]
        strikes_elsewhere = sum(record.strikes for record in others)
        runs_elsewhere = strikes_elsewhere + sum(record.successes for record in others)
        rate = (strikes_elsewhere + 1) / (runs_elsewhere + 2)
        strikes, runs = sum(own.recent), len(own.recent)
        chance = sum(math.comb(runs, k) * rate**k * (1 - rate) ** (runs - k) for k in range(strikes, runs + 1))
        return strikes >= _LEAST_STRIKES and chance < _FALSE_ALARMS / (own.strikes + own.successes) ** 2

    def _depending_on(self, node: str) -> list[SolverId]:
        """The solvers that are known to work on no other node, and work on this one or have yet to be tried there."""
        depending = []
        for solver, records in self._records.items():
            works_elsewhere = self._proven(solver) - self._left_out - {node}
            if not works_elsewhere and (node not in records or records[node].successes):
                depending.append(solver)
        return depending


def _solver(request: RunRequest) -> SolverId:
    return request.solver.name, request.solver.version, request.reservation
