"""Runs on Ray, first in and first out among those of equal needs. A worker that dies or hangs is replaced.

Workers report to a queue, so that a run costs the driver the same however many there are. An attempt that goes wrong
passes two gates before it is a result: `Setbacks` asks whether its node was there, and `Retries` asks another node.
"""

import math
import pickle
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping, Set
from concurrent import futures
from contextlib import suppress
from functools import cache
from itertools import chain
from queue import Empty
from typing import Any

import ray

from harness.cluster.batches import BATCH_SECONDS, Batches, worker_limit
from harness.cluster.demands import Demands
from harness.cluster.nodes import Nodes
from harness.cluster.retries import Failure, Retries, Unfit
from harness.cluster.setbacks import Setbacks, was_disturbed
from harness.cluster.slots import WorkerSlot
from harness.cluster.worker import Shipment
from harness.cluster.workers import Spare, Workers
from instances.interface import Attachment
from solver.needs import ONE_CORE, Reservation
from solver.problems.registry import attachment_of, problem_of
from solver.results import Effort, Ending, Result, RunError
from solver.runs import Order, RunRequest, prepared

_PREPARE_SECONDS = 900.0
_GRACE_SECONDS = 3.0  # for a command to be stopped by its own worker, which keeps its error output
_OVERDUE_SECONDS = 6 * BATCH_SECONDS
_CHECK_SECONDS = 0.5
_ATTENTIVE_SECONDS = 0.05  # the longest wait while we expect news from a heartbeat, which wakes nobody
_MOST_DISTURBED = 3  # successes of one run that are thrown away. Its own hunger for memory may be what stalls a node
_STRANDED_SECONDS = 10.0  # for which a failed run waits for another node before the user hears of it
_LONGEST_CAUSE = 300

Done = list[tuple[RunRequest, Result]]


class Pool:
    def __init__(
        self,
        restore: Mapping[str, str | None] | None,
        cpus: int | None,
        demands: Demands,
        say: Callable[[str], None],
        spare: list[Spare] | None = None,
    ) -> None:
        """`restore` is what `ray_session` yields.

        Workers are taken from `spare`, which holds the actors of earlier pools, before new ones are started.
        """
        self._say = say
        self._spare = [] if spare is None else spare
        self._nodes = Nodes(say, demands.reservations)
        self._workers = Workers(restore, cpus, demands.built_in, self._nodes, self._spare)
        self._backlogs: dict[Reservation, deque[RunRequest]] = defaultdict(deque)
        self._is_local = restore is not None
        self._batches = Batches()
        self._setbacks = Setbacks(self._nodes.is_gone)
        self._retries = Retries()
        self._resting: Set[str] = set()  # nodes
        self._soon_idle: dict[WorkerSlot, None] = {}  # an ordered set, of the workers on one short batch
        self._shared: dict[str, Any] = {}
        self._copied: dict[str, bool] = {}  # keys of runs given out twice, and whether one has answered
        self._disturbed: Counter[str] = Counter()  # by key
        self._were_away: set[str] = set()  # nodes
        self._stranded_since = math.inf
        self._told: set[tuple[str, ...]] = set()
        self._checked = time.monotonic()

    def work(self, new: deque[RunRequest], seconds: float) -> Done:
        """Takes all runs out of `new`, and waits up to `seconds` for some runs to end. Each ends once."""
        while new:
            self._backlogs[new[0].reservation].append(new.popleft())
        done = self._dispatch()
        waiting = Counter(request.reservation for request in chain(self._retries.requests(), self._setbacks.requests()))
        waiting.update({reservation: len(backlog) for reservation, backlog in self._backlogs.items()})
        self._workers.scale(waiting)
        if done or self._setbacks or any(self._backlogs.get(slot.reservation) for slot in self._workers.idle):
            seconds = min(seconds, _ATTENTIVE_SECONDS)
        news = self._workers.news
        with suppress(Empty):
            for slot in [news.get(timeout=seconds), *(news.get() for _ in range(news.qsize()))]:
                done += self._receive_all(slot)
        if time.monotonic() - self._checked > _CHECK_SECONDS:
            done += self._check()
        done += self._dispatch()
        return [pair for pair in done if self._is_first_answer(pair[0].key)] if self._copied else done

    def close(self, spare_workers: bool = False) -> None:
        """With `spare_workers`, those that are on no run are left to a later pool. Those that are ready go first."""
        self._close_solvers()
        for slot in sorted(self._workers.slots, key=lambda slot: slot.ready):
            if spare_workers and not (slot.ready and slot.calls):
                self._spare.append(Spare(slot.actor, slot.reservation))
            else:
                self._workers.end(slot)
        self._nodes.close()
        for suspect in self._retries.suspects():
            self._say(f"Note: {self._nodes.name(suspect.node)} {_charge(suspect)}")

    def _close_solvers(self) -> None:
        """Their processes get a moment to exit in good order, and none outlives the study."""
        slots = [slot for slot in self._workers.idle if slot.has_solver_processes and slot.place.is_in_touch]
        futures.wait([slot.actor.close.remote().future() for slot in slots], _GRACE_SECONDS)

    def _dispatch(self) -> Done:
        """Retries first, and then the backlog. Returns the failures that count."""
        has_room = self._workers.make_room()
        if self._setbacks:
            self._settle()
        failed = self._retry(has_room) if self._retries or self._resting or self._setbacks else []
        for reservation, backlog in self._backlogs.items():
            while backlog and has_room:
                if self._copied.get(backlog[0].key):
                    backlog.popleft()
                elif slot := self._next_worker(reservation, len(backlog)):
                    self._send(slot, *self._batches.take(backlog, self._workers.ready[reservation]))
                else:
                    break
        return failed

    def _next_worker(self, reservation: Reservation, waiting: int) -> WorkerSlot | None:
        """An idle one. One that is about to be idle gets its next batch ahead, while there is enough for all."""
        groups = [self._workers.idle]
        if waiting >= self._workers.ready[reservation]:
            groups.append(self._soon_idle)
        for group in groups:
            for slot in reversed(group):
                if slot.reservation == reservation and slot.place.is_in_touch and slot.node not in self._resting:
                    return slot
        return None

    def _settle(self) -> None:
        again = []
        for settled in self._setbacks.settled():
            if not isinstance(settled, Failure):
                again.append(settled)
            elif not self._copied.get(settled.request.key):
                self._retries.note_failure(settled)
        self._put_back(again)

    def _retry(self, has_room: bool) -> Done:
        """Sends failed runs to other nodes, where they go before the backlog. Returns the failures that count."""
        failed: Done = []
        reach = cache(self._workers.reach)
        staffed = cache(self._workers.staffed)
        unstaffed: Set[str] = set()
        needed = ONE_CORE
        stranded = None
        for request, decision in self._retries.review(reach):
            if isinstance(decision, Result):
                failed.append((request, decision))
                if self._nodes.is_cluster and len(self._retries.failures_of(request)) == 1:
                    self._tell_of_failure(request, "No other node could be had to try it, so that counts.")
            elif staffed(request.reservation).isdisjoint(decision):
                if not unstaffed:
                    unstaffed = decision
                    needed = request.reservation
                stranded = stranded or request
            elif has_room and (slot := self._worker_on(decision, request.reservation)):
                self._retries.note_sent(request)
                self._send(slot, [request], math.inf)
        self._workers.provide_on(unstaffed, needed)
        self._note_stranded(stranded)
        self._resting = self._retries.resting(self._setbacks.nodes(), lambda each: staffed(each) & reach(each).nodes)
        return failed

    def _note_stranded(self, request: RunRequest | None) -> None:
        """For a failed run that has no worker to go to; None if there is none."""
        now = time.monotonic()
        self._stranded_since = min(self._stranded_since, now) if request else math.inf
        if request and now - self._stranded_since > _STRANDED_SECONDS:
            self._tell_of_failure(request, "Waiting for a CPU on another node, to try it there.")

    def _tell_of_failure(self, request: RunRequest, consequence: str) -> None:
        """Once for each solver and node."""
        for node, result in self._retries.failures_of(request).items():
            if (topic := (request.solver.name, node, consequence)) not in self._told:
                self._told.add(topic)
                cause = _first_line(result.error or "")
                self._say(f"A run of {request.solver.name} failed on {self._nodes.name(node)} ({cause}). {consequence}")

    def _worker_on(self, nodes: Set[str], reservation: Reservation) -> WorkerSlot | None:
        for group in (self._workers.idle, self._soon_idle):
            for slot in group:
                if slot.node in nodes and slot.reservation == reservation and slot.place.is_in_touch:
                    return slot
        return None

    def _send(self, slot: WorkerSlot, batch: list[RunRequest], seconds: float) -> None:
        """The `batch` should take so many `seconds`."""
        orders: list[Order] = []
        shared: dict[str, Any] = {}
        for request in batch:
            problem = problem_of(request.instance)
            variant = problem.variant(request.instance, request.objective)
            solver = f"{request.solver.name} {request.solver.version} {problem.name} {variant}"
            if solver not in slot.holds:
                slot.has_solver_processes |= request.solver.uses_own_process
                ready = prepared(request.solver, request.instance, request.objective)
                call = slot.actor.prepare.remote(self._share(slot, solver, ready), solver)
                slot.expect(call, limit=_PREPARE_SECONDS)
            instance = f"{request.instance.digest} {request.instance.name}"
            shared |= self._share(slot, instance, request.instance, attachment_of(request.instance))
            orders.append(Order.of(request, instance, solver))
        if shared:  # outside a run's time limit: Ray may try for a minute to fetch them from a node that has frozen
            slot.expect(slot.actor.prepare.remote(shared), limit=_PREPARE_SECONDS)
        call = slot.actor.perform.remote(pickle.dumps(orders))
        slot.expect(call, batch, max(map(worker_limit, batch)), short=seconds <= BATCH_SECONDS)
        self._file(slot)

    def _share(self, slot: WorkerSlot, name: str, value: Any, attachment: Attachment | None = None) -> dict[str, Any]:
        """The reference to send along, if this worker does not have it yet."""
        if name in slot.holds:
            return {}
        slot.holds.add(name)
        if name not in self._shared:
            if attachment and not self._is_local:
                value = Shipment.of(value, attachment)
            self._shared[name] = ray.put(value)
        return {name: self._shared[name]}

    def _file(self, slot: WorkerSlot) -> None:
        self._soon_idle.pop(slot, None)
        self._workers.idle.pop(slot, None)
        if slot.ready and not slot.calls:
            self._workers.idle[slot] = None
        elif len(slot.calls) == 1 and slot.calls[0].short:
            self._soon_idle[slot] = None

    def _receive_all(self, slot: WorkerSlot) -> Done:
        """An answer from a node that has been away waits until we know for how long. `_check` comes back to it."""
        done: Done = []
        while slot.answered():
            if error := slot.calls[0].answer.exception():
                self._bury(slot, error)
            elif slot.ready and not slot.place.heartbeat.is_current:
                break
            else:
                done += self._receive(slot)
        return done

    def _bury(self, slot: WorkerSlot, error: BaseException) -> None:
        if slot.ready:
            cause = f"its worker died: the solver crashed, exited or ran out of memory ({type(error).__name__})"
            self._dismiss(slot, RunError(cause), died=True)
        else:
            self._workers.did_not_start(slot, error)

    def _receive(self, slot: WorkerSlot) -> Done:
        call = slot.calls.popleft()
        began = slot.since
        ended = max(began, call.answered_at or began)
        slot.since = ended
        if not slot.ready:
            self._workers.advance(slot, call.answer.result())
        self._file(slot)
        if not call.requests:
            return []
        results = pickle.loads(call.answer.result())
        is_disturbed = was_disturbed(slot.place, began, ended)
        done: Done = []
        again = []
        unfit = []
        for request, result in zip(call.requests, results, strict=False):
            if is_disturbed and self._discards(request, result, slot.node):
                again.append(request)
            elif _is_final(request, result):
                self._batches.note(request, result.effort.busy_seconds)
                unfit += self._retries.note_success(request, slot.node)
                done.append((request, result))
            else:
                if result.effort.busy_seconds > BATCH_SECONDS:  # a quick failure says nothing of how long a run takes
                    self._batches.note(request, result.effort.busy_seconds)
                self._setbacks.add_answer(slot.place, Failure(request, slot.node, result))
        if not call.copied:
            self._put_back(again + call.requests[len(results) :])
        for each in unfit:
            self._nodes.leave_out(each.node, _charge(each))
        if unfit:
            self._leave_unusable_nodes()
        return done

    def _discards(self, request: RunRequest, result: Result, node: str) -> bool:
        """Whether to make a run again whose `node` was away. Its times are wrong, and perhaps its `result`."""
        if node not in self._were_away:
            self._were_away.add(node)
            self._say(f"For a while, {self._nodes.name(node)} did not answer. Its runs of that time are made again.")
        self._disturbed[request.key] += _is_final(request, result)
        return not _is_final(request, result) or self._disturbed[request.key] <= _MOST_DISTURBED

    def _put_back(self, requests: list[RunRequest]) -> None:
        for request in reversed(requests):
            if not self._retries.take_back(request):
                self._backlogs[request.reservation].appendleft(request)

    def _check(self) -> Done:
        """Looks for lost nodes, for workers that hang, and for runs that wait behind a slow one while others idle."""
        now = self._checked = time.monotonic()
        done: Done = []
        idle = {slot.reservation for slot in self._workers.idle}
        for slot in [slot for slot in self._workers.slots if slot.ready and slot.calls]:
            if slot.answered():
                done += self._receive_all(slot)
            elif slot.calls and now - slot.since > (limit := slot.calls[0].limit) + _GRACE_SECONDS:
                self._dismiss(slot, RunError(f"stopped at the time limit of {limit:g} s", Ending.TIMEOUT))
            elif now - slot.since > _OVERDUE_SECONDS and slot.reservation in idle:
                self._copy_held_up(slot)
        self._leave_unusable_nodes()
        self._nodes.keep_sentinels({slot.node for slot in self._workers.slots} | self._setbacks.nodes().keys())
        if not self._retries:
            self._workers.provide_on(set(), ONE_CORE)
            self._note_stranded(None)
        return done

    def _leave_unusable_nodes(self) -> None:
        for slot in [slot for slot in self._workers.slots if slot.node and not self._nodes.is_usable(slot.node)]:
            self._dismiss(slot, None)
        self._workers.follow_nodes()

    def _copy_held_up(self, slot: WorkerSlot) -> None:
        """A call cannot be taken back, nor can we tell which run of a batch is slow. So the first answer wins."""
        calls = [call for call in slot.calls if call.requests]
        is_on_one_run = bool(calls) and len(calls[0].requests) == 1
        held_up = calls[1:] if is_on_one_run else calls
        for call in reversed(held_up):
            if not call.copied and not any(request.solver.shares_folder for request in call.requests):
                call.copied = True
                for request in reversed(call.requests):
                    self._copied.setdefault(request.key, False)
                    self._batches.alone.add(request.key)
                    self._backlogs[request.reservation].appendleft(request)

    def _is_first_answer(self, key: str) -> bool:
        if key not in self._copied:
            return True
        answered, self._copied[key] = self._copied[key], True
        return not answered

    def _dismiss(self, slot: WorkerSlot, cause: RunError | None, died: bool = False) -> None:
        """Ends a worker. If it was on one run, `cause` may be that run's. Several then go alone, to find the one."""
        batches = [[] if call.copied else call.requests for call in slot.calls if call.requests]
        self._workers.end(slot)
        self._soon_idle.pop(slot, None)
        if not batches:
            return
        failure = None
        if cause:
            self._batches.alone.update(request.key for request in batches[0])
        if cause and len(batches[0]) == 1:
            seconds = time.monotonic() - slot.since
            result = Result(
                ending=cause.ending,
                error=str(cause),
                checked=batches[0][0].solver.is_checked,
                effort=Effort(busy_seconds=seconds, cores=slot.reservation.cores),
                started=time.time() - seconds,
                host=slot.host or {},
            )
            failure = Failure(batches.pop(0)[0], slot.node, result, died)
        others = [request for batch in batches for request in batch]
        self._setbacks.add_dismissal(slot.place, slot.since, others, failure)


def _is_final(request: RunRequest, result: Result) -> bool:
    """Whether `result` needs no second opinion. Where time counts, reaching a limit is an ordinary result."""
    return result.error is None or (result.ending.is_limit and request.needs.is_timed)


def _first_line(error: str) -> str:
    return error.split("\n")[0][:_LONGEST_CAUSE]


def _charge(unfit: Unfit) -> str:
    """What follows a node's name."""
    runs = "1 run" if unfit.runs == 1 else f"{unfit.runs} runs"
    cause = _first_line(unfit.error)
    return f"failed {runs} of {unfit.solver} that then succeeded elsewhere. The last error there: {cause}"
