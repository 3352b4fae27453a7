"""As many workers as there is work for, wherever Ray finds a free CPU.

A worker without a place is a pending actor. Ray puts it on the first node to have a CPU free, and an autoscaler adds
nodes for it. Unlike `request_resources`, that demand replaces nobody else's, and ends with the driver however it dies.
"""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from queue import SimpleQueue
from typing import Any

import ray

from harness.cluster.actor import actor_class
from harness.cluster.nodes import Nodes
from harness.cluster.slots import WorkerSlot
from harness.cluster.start import WORKER_VARIABLES

_SURPLUS_SECONDS = 10.0  # for which a worker must have been needless, to be given back
_HEADROOM = 32  # without --cpus, we ask for this many cores beyond the cluster's, or for a quarter more
_STARTS_AT_ONCE = 100  # so that starting thousands does not keep the first ones waiting


class Workers:
    def __init__(
        self,
        restore: Mapping[str, str | None] | None,
        cpus: int | None,
        built_in: Sequence[str],
        say: Callable[[str], None],
        spare: list[Any],
    ) -> None:
        self._spare = spare
        self._own_ray, self._variables = restore is not None, restore or {}
        self._cpus, self._built_in = cpus, deque(built_in)
        self._nodes, self._actor_class = Nodes(say), actor_class()
        self.news: SimpleQueue[WorkerSlot] = SimpleQueue()
        # Dicts serve as ordered sets.
        self.slots: dict[WorkerSlot, None] = {}
        self.idle: dict[WorkerSlot, None] = {}
        self._unplaced: dict[WorkerSlot, None] = {}
        self.ready = 0
        self._peak, self._peak_since = 0, time.monotonic()

    def scale(self, waiting: int) -> None:
        """To the runs that are waiting and under way."""
        demand, cores = waiting + self.ready - len(self.idle), self._nodes.cores
        if self._own_ray:
            most = min(cores, self._cpus or math.inf)
        else:
            most = self._cpus or cores + max(_HEADROOM, cores // 4)
            self._give_back(demand)
        for _ in range(min(int(min(demand, most)) - len(self.slots), _STARTS_AT_ONCE)):
            actor = self._spare.pop() if self._spare else self._new_actor()
            slot = WorkerSlot(actor, self.news)
            self.slots[slot] = self._unplaced[slot] = None
            slot.expect(slot.actor.locate.remote())
        unplaced = 0 if self._own_ray and cores else len(self._unplaced)  # on our own Ray they are only starting
        self._nodes.watch(len(self.slots) - unplaced, unplaced)

    def advance(self, slot: WorkerSlot, answer: Any) -> None:
        """Takes a worker that is not ready a step further: it says where it is, and then loads the kernels."""
        if slot.node:
            slot.ready = True
            self.ready += 1
            self._nodes.worker_started(slot.node)
        elif self._nodes.admits(*answer):
            slot.node = answer[0]
            del self._unplaced[slot]
            slot.expect(slot.actor.start.remote(self._variables, os.getcwd(), [*self._built_in]))
            self._built_in.rotate()  # so that the workers of a new node compile different kernels at the same time
        else:
            self.end(slot)

    def did_not_start(self, slot: WorkerSlot, error: BaseException) -> None:
        self.end(slot)
        self._nodes.worker_did_not_start(slot.node, str(error).strip().split("\n")[-1][:200])

    def end(self, slot: WorkerSlot) -> None:
        ray.kill(slot.actor)
        slot.calls.clear()
        self.ready -= slot.ready
        for group in (self.slots, self.idle, self._unplaced):
            group.pop(slot, None)

    def _new_actor(self) -> Any:
        """A Ray of our own gives all its workers our variables. On another's, each actor must ask for them."""
        options: dict[str, Any] = {"label_selector": self._nodes.selector()}
        if not self._own_ray:
            options["runtime_env"] = {"env_vars": WORKER_VARIABLES}
        return self._actor_class.options(**options).remote()

    def _give_back(self, demand: int) -> None:
        self._peak = max(self._peak, demand)
        if time.monotonic() - self._peak_since > _SURPLUS_SECONDS:
            for slot in [*self._unplaced, *self.idle][: max(0, len(self.slots) - self._peak)]:
                self.end(slot)
            self._peak, self._peak_since = demand, time.monotonic()
