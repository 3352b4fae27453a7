"""Runs on Ray: one worker for each core, fed in batches, replaced when it dies or hangs."""

import math
import os
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import ray

from harness.cluster.nodes import Nodes, on_node
from harness.cluster.worker import Order, Worker
from solver.runs import RunRequest, RunResult

_BATCH_SECONDS = 0.1  # long enough to hide the 2 ms of a call, short enough to lose little in a crash
_BATCH_RUNS = 128
_PREPARE_SECONDS = 900.0
_GRACE_SECONDS = 3.0  # for a command to be stopped by its own worker, which keeps its error output
_DEATHS = 3  # of workers under one run, before the run is blamed

Done = list[tuple[RunRequest, RunResult]]


@dataclass
class _Call:
    reference: Any
    requests: list[RunRequest]
    limit: float


@dataclass(eq=False)
class _WorkerSlot:
    """A worker and its calls, which it answers in order."""

    node: str
    actor: Any
    calls: deque[_Call]
    ready: bool = False
    since: float = 0.0  # when its first call began
    holds: set[str] = field(default_factory=set)


class Pool:
    def __init__(
        self,
        restore: Mapping[str, str | None] | None,
        cpus: int | None,
        built_in: Sequence[str],
        time_limit: Callable[[RunRequest], float],
        say: Callable[[str], None],
    ) -> None:
        """`restore` is what `ray_session` yields. `built_in` names the solvers whose kernels will be needed."""
        self._built_in = deque(built_in)
        self._variables, self._cpus, self._time_limit = restore or {}, cpus or math.inf, time_limit
        self._nodes = Nodes(trusted=restore is not None, say=say)
        self._worker_class = ray.remote(num_cpus=1)(Worker)
        self._slots: list[_WorkerSlot] = []
        self._shared: dict[str, Any] = {}
        self._durations: dict[tuple[Any, ...], float] = {}  # of the latest run of each kind
        self._suspects: Counter[str] = Counter()  # keys that run alone, and the workers that died under them

    def work(self, backlog: deque[RunRequest], seconds: float) -> Done:
        """Takes runs from the front of `backlog`, and waits up to `seconds` for some to end."""
        self._recruit(len(backlog))
        self._dispatch(backlog)
        busy = {slot.calls[0].reference: slot for slot in self._slots if slot.calls}
        if not busy:
            time.sleep(min(seconds, 0.05))
            return []
        ready = ray.wait(list(busy), timeout=seconds)[0]
        if ready and len(busy) > 1:
            ready = ray.wait(list(busy), num_returns=len(busy), timeout=0)[0]
        done: Done = []
        for reference in ready:
            done += self._receive(busy.pop(reference), backlog)
        for slot in busy.values():
            if time.monotonic() - slot.since > slot.calls[0].limit + _GRACE_SECONDS:
                done += self._dismiss(slot, backlog, f"stopped at the time limit of {slot.calls[0].limit:g} s", _DEATHS)
        self._dispatch(backlog)
        return done

    def close(self) -> None:
        for slot in self._slots:
            ray.kill(slot.actor)

    def _recruit(self, waiting: int) -> None:
        """Takes no more cores than there is work for."""
        cores = self._nodes.cores()
        wanted = min(
            self._cpus - len(self._slots), waiting - sum(not slot.ready or not slot.calls for slot in self._slots)
        )
        if wanted <= 0 or len(self._slots) >= sum(cores.values()):
            return
        taken = Counter(slot.node for slot in self._slots)
        free = sorted((core, node) for node, count in cores.items() for core in range(taken[node], count))
        for _, node in free[: int(wanted)]:
            actor = self._worker_class.options(scheduling_strategy=on_node(node)).remote(self._variables, os.getcwd())
            self._slots.append(
                _WorkerSlot(node, actor, deque([_Call(actor.start.remote([*self._built_in]), [], math.inf)]))
            )
            self._built_in.rotate()  # so that the workers of a new node compile different kernels at the same time

    def _dispatch(self, backlog: deque[RunRequest]) -> None:
        """Idle workers first. A busy one gets its next batch ahead, unless that could leave another idle at the end."""
        for depth, reserve in ((0, 0), (1, len(self._slots) - 1)):
            for slot in self._slots:
                if len(backlog) <= reserve:
                    break
                if slot.ready and len(slot.calls) == depth and (depth == 0 or slot.calls[0].requests):
                    self._send(slot, self._take_batch(backlog))

    def _take_batch(self, backlog: deque[RunRequest]) -> list[RunRequest]:
        most = min(_BATCH_RUNS, len(backlog) // (2 * len(self._slots)))
        batch = [backlog.popleft()]
        seconds = self._expected(batch[0])
        while len(batch) < most and (seconds := seconds + self._expected(backlog[0])) <= _BATCH_SECONDS:
            batch.append(backlog.popleft())
        return batch

    def _expected(self, request: RunRequest) -> float:
        if request.key in self._suspects:
            return math.inf
        return self._durations.get(_kind(request), math.inf)

    def _send(self, slot: _WorkerSlot, batch: list[RunRequest]) -> None:
        if not slot.calls:
            slot.since = time.monotonic()
        orders: list[Order] = []
        shared: dict[str, Any] = {}
        for request in batch:
            solver = f"{request.solver.name} {request.solver.version}"
            if solver not in slot.holds:
                call = slot.actor.prepare.remote(solver, self._share(slot, solver, request.solver))
                slot.calls.append(_Call(call, [], _PREPARE_SECONDS))
            instance = f"{request.instance.digest} {request.instance.name}"
            shared |= self._share(slot, instance, request.instance)
            orders.append(Order(instance, solver, request.params, request.budget, request.seed))
        slot.calls.append(_Call(slot.actor.perform.remote(orders, shared), batch, max(map(self._time_limit, batch))))

    def _share(self, slot: _WorkerSlot, name: str, value: object) -> dict[str, Any]:
        """The reference to send along, if this worker does not have it yet."""
        if name in slot.holds:
            return {}
        slot.holds.add(name)
        if name not in self._shared:
            self._shared[name] = ray.put(value)
        return {name: self._shared[name]}

    def _receive(self, slot: _WorkerSlot, backlog: deque[RunRequest]) -> Done:
        try:
            results = ray.get(slot.calls[0].reference)
        except ray.exceptions.RayError as error:
            if not slot.ready:
                self._nodes.worker_did_not_start(slot.node, str(error).strip().split("\n")[-1][:200])
            cause = f"its worker died {_DEATHS} times: the solver crashed, exited or ran out of memory"
            return self._dismiss(slot, backlog, f"{cause} ({type(error).__name__})", 1)
        if not slot.ready:
            self._nodes.worker_started(slot.node)
        slot.ready, slot.since = True, time.monotonic()
        done = list(zip(slot.calls.popleft().requests, results, strict=True))
        for request, result in done:
            self._durations[_kind(request)] = result.busy_seconds
        return done

    def _dismiss(self, slot: _WorkerSlot, backlog: deque[RunRequest], cause: str, blame: int) -> Done:
        """Ends a worker and returns its runs to the backlog. Those it was on go alone, to find the one at fault."""
        ray.kill(slot.actor)
        self._slots.remove(slot)
        batches = [call.requests for call in slot.calls if call.requests]
        failed: Done = []
        for request in batches[0] if batches else []:
            self._suspects[request.key] += blame if len(batches[0]) == 1 else 0
            if self._suspects[request.key] >= _DEATHS:
                failed.append((batches.pop(0)[0], RunResult(error=cause)))
        backlog.extendleft(reversed([request for batch in batches for request in batch]))
        return failed


def _kind(request: RunRequest) -> tuple[Any, ...]:
    return request.solver.name, request.instance.name, request.budget
