"""As many workers as there is work for, wherever Ray finds a free CPU.

A worker without a place is a pending actor. Ray puts it on the first node to have a CPU free, and an autoscaler adds
nodes for it. Unlike `request_resources`, that demand replaces nobody else's, and ends with the driver however it dies.
"""

import math
import os
import time
from collections import deque
from collections.abc import Mapping, Sequence, Set
from queue import SimpleQueue
from typing import Any, NamedTuple

from harness.cluster.actor import actor_class
from harness.cluster.nodes import Location, Nodes
from harness.cluster.retries import Reach
from harness.cluster.slots import Place, WorkerSlot
from harness.cluster.start import WORKER_VARIABLES

_SURPLUS_SECONDS = 10.0  # for which a worker must have been needless, to be given back
_HEADROOM = 32  # without --cpus, we ask for this many cores beyond the cluster's, or for a quarter more
_STARTS_AT_ONCE = 100  # so that starting thousands does not keep the first ones waiting
_SCOUT_SECONDS = 60.0  # after which we take it that others hold all CPUs of the nodes that a retry needs


class _Scout(NamedTuple):
    """A worker that is asked for on one of certain `nodes`, to try a failed run there."""

    slot: WorkerSlot
    nodes: Set[str]
    since: float


class Workers:
    def __init__(
        self,
        restore: Mapping[str, str | None] | None,
        cpus: int | None,
        built_in: Sequence[str],
        nodes: Nodes,
        spare: list[Any],
    ) -> None:
        self._spare = spare
        self._own_ray = restore is not None
        self._variables = restore or {}
        self._cpus = cpus
        self._built_in = deque(built_in)
        self._nodes = nodes
        self._actor_class = actor_class()
        self.news: SimpleQueue[WorkerSlot] = SimpleQueue()
        # Dicts serve as ordered sets.
        self.slots: dict[WorkerSlot, None] = {}
        self.idle: dict[WorkerSlot, None] = {}
        self._unplaced: dict[WorkerSlot, None] = {}
        self.ready = 0
        self._selector: dict[str, str] = {}
        self._scout: _Scout | None = None
        self._taken: set[str] = set()  # nodes on which a scout found no CPU
        self._peak = 0
        self._peak_since = time.monotonic()

    def scale(self, waiting: int) -> None:
        """To the runs that are waiting and under way."""
        demand = waiting + self.ready - len(self.idle)
        cores = self._nodes.cores
        if self._own_ray:
            most = min(cores, self._cpus or math.inf)
        else:
            most = self._cpus or cores + max(_HEADROOM, cores // 4)
            self._give_back(demand)
        for _ in range(min(int(min(demand, most)) - len(self.slots), _STARTS_AT_ONCE)):
            self._add(self._spare.pop() if self._spare else self._new_actor(self._selector))
        unplaced = 0 if self._own_ray and cores else len(self._unplaced)  # on our own Ray they are only starting
        self._nodes.watch(len(self.slots) - unplaced, unplaced)

    def follow_nodes(self) -> None:
        """Asks anew for the workers that have no place yet, if other nodes are to be shunned than before."""
        if (selector := self._nodes.selector()) != self._selector:
            self._selector = selector
            for slot in list(self._unplaced):
                self.end(slot)

    def reach(self) -> Reach:
        """Where a failed run could be tried again."""
        busy = {slot.node for slot in self.slots if slot.calls}
        return Reach(self._nodes.usable() - self._taken, busy, self._nodes.may_grow())

    def provide_on(self, nodes: Set[str]) -> None:
        """Sees to a worker on one of the `nodes`, where we have none. Empty `nodes` withdraw that wish."""
        scout = self._scout
        if scout and scout.slot in self._unplaced:
            if nodes and time.monotonic() - scout.since < _SCOUT_SECONDS:
                return
            self._taken |= scout.nodes if nodes else set()
            self.end(scout.slot)
        elif nodes:
            actor = self._new_actor({"ray.io/node-id": f"in({','.join(sorted(nodes))})"})
            self._scout = _Scout(self._add(actor), nodes, time.monotonic())

    def make_room(self) -> bool:
        """Lets a worker go for a scout that has found its place, if we are over --cpus. False while none is idle."""
        if not self._scout or not self._cpus or len(self.slots) - len(self._unplaced) <= self._cpus:
            return True
        others = [slot for slot in self.idle if slot is not self._scout.slot]
        if others:
            self.end(others[0])
        return bool(others)

    def advance(self, slot: WorkerSlot, answer: Any) -> None:
        """Takes a worker that is not ready a step further: it says where it is, and then loads the kernels."""
        if slot.node:
            slot.host = answer
            self.ready += 1
            self._nodes.worker_started(slot.node)
            return
        location = Location(*answer)
        heartbeat = self._nodes.admit(location)
        if heartbeat is None:
            self.end(slot)
            return
        slot.node = location.node
        slot.place = Place(location.node, location.process, heartbeat, heartbeat.guard(location.process))
        del self._unplaced[slot]
        self._taken.discard(slot.node)
        slot.expect(slot.actor.start.remote(self._variables, os.getcwd(), [*self._built_in]))
        self._built_in.rotate()  # so that the workers of a new node compile different kernels at the same time

    def did_not_start(self, slot: WorkerSlot, error: BaseException) -> None:
        self.end(slot)
        self._nodes.worker_did_not_start(slot.node, str(error).strip().split("\n")[-1][:200])

    def end(self, slot: WorkerSlot) -> None:
        self._nodes.head.kill(slot.actor)
        if slot.node:
            slot.place.heartbeat.release(slot.place.process, must_end=any(call.requests for call in slot.calls))
        slot.calls.clear()
        self.ready -= slot.ready
        for group in (self.slots, self.idle, self._unplaced):
            group.pop(slot, None)

    def _add(self, actor: Any) -> WorkerSlot:
        slot = WorkerSlot(actor, self.news)
        self.slots[slot] = self._unplaced[slot] = None
        slot.expect(actor.locate.remote())
        return slot

    def _new_actor(self, selector: dict[str, str]) -> Any:
        """A Ray of our own gives all its workers our variables. On another's, each actor must ask for them."""
        options: dict[str, Any] = {"label_selector": selector}
        if not self._own_ray:
            options["runtime_env"] = {"env_vars": WORKER_VARIABLES}
        return self._actor_class.options(**options).remote()

    def _give_back(self, demand: int) -> None:
        self._peak = max(self._peak, demand)
        if time.monotonic() - self._peak_since > _SURPLUS_SECONDS:
            scout = self._scout.slot if self._scout and self._peak else None
            needless = [slot for slot in [*self._unplaced, *self.idle] if slot is not scout]
            for slot in needless[: max(0, len(self.slots) - self._peak)]:
                self.end(slot)
            self._peak = demand
            self._peak_since = time.monotonic()
