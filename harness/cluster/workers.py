"""As many workers as there is work for, wherever Ray finds a free CPU.

A worker without a place is a pending actor. Ray puts it on the first node to have a CPU free, and an autoscaler adds
nodes for it. Unlike `request_resources`, that demand replaces nobody else's, and ends with the driver however it dies.

A worker holds one reservation for all its life. It keeps its place while runs with those needs are left, since a new
worker takes seconds to start, and then makes way for those of other needs.
"""

import math
import os
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence, Set
from queue import SimpleQueue
from typing import Any, NamedTuple

from harness.cluster.actor import actor_class
from harness.cluster.nodes import Location, Nodes
from harness.cluster.retries import Reach
from harness.cluster.slots import Place, WorkerSlot
from harness.cluster.start import WORKER_VARIABLES
from solver.needs import ONE_CORE, Reservation

_SURPLUS_SECONDS = 10.0  # for which a worker must have been needless, to be given back
_HEADROOM = 32  # without --cpus, we ask for this many cores beyond the cluster's, or for a quarter more
_STARTS_AT_ONCE = 100  # so that starting thousands does not keep the first ones waiting
_SCOUT_SECONDS = 60.0  # after which we take it that others hold all CPUs of the nodes that a retry needs


class Spare(NamedTuple):
    """A worker that an earlier study has left."""

    actor: Any
    reservation: Reservation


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
        spare: list[Spare],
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
        self.ready: Counter[Reservation] = Counter()
        self._counts: Counter[Reservation] = Counter()  # of all slots
        self._selector: dict[str, str] = {}
        self._scout: _Scout | None = None
        self._taken: set[str] = set()  # nodes on which a scout found no CPU
        self._peak = 0
        self._peak_since = time.monotonic()

    def scale(self, waiting: Counter[Reservation]) -> None:
        """To the runs that are `waiting`, and those that are under way."""
        self._nodes.check_needs()
        demand = waiting + (self.ready - Counter(slot.reservation for slot in self.idle))
        wanted = Counter({reservation: min(runs, self._most(reservation)) for reservation, runs in demand.items()})
        self._make_way(wanted)
        if not self._own_ray:
            self._give_back(demand.total())
        for reservation in sorted(wanted, reverse=True):  # the largest first, so that small ones fill the gaps
            missing = min(wanted[reservation] - self._counts[reservation], self._cores_left() / reservation.cores)
            for _ in range(int(min(missing, _STARTS_AT_ONCE))):
                self._add(self._spare_actor(reservation) or self._new_actor(reservation, self._selector), reservation)
        is_starting = self._own_ray and self._nodes.cores  # on our own Ray, a place is sure to come
        unplaced = set() if is_starting else {slot.reservation for slot in self._unplaced}
        self._nodes.watch(self._placed_cores(), unplaced)

    def _most(self, reservation: Reservation) -> int:
        room = self._nodes.room(reservation).total()
        if self._own_ray or (reservation != ONE_CORE and room and not self._nodes.head.can_grow):
            return room
        if self._cpus:
            return self._cpus // reservation.cores
        return room + max(1, max(_HEADROOM, self._nodes.cores // 4) // reservation.cores)

    def _cores_left(self) -> float:
        """Of --cpus. A Ray of our own has just that many, and sees to it by itself."""
        if not self._cpus or (self._own_ray and self._cpus >= self._nodes.cores):
            return math.inf
        return self._cpus - _cores(self._counts)

    def _placed_cores(self) -> int:
        return _cores(self._counts) - sum(slot.reservation.cores for slot in self._unplaced)

    def _make_way(self, wanted: Counter[Reservation]) -> None:
        """Ends the workers that have nothing more to do, if some of other needs lack a place."""
        surplus = self._counts - wanted
        if not surplus or len(wanted | self._counts) < 2:
            return
        lacking = {slot.reservation for slot in self._unplaced} | (wanted - self._counts).keys()
        scout = self._scout and self._scout.slot
        for slot in [*self._unplaced, *self.idle]:
            if surplus[slot.reservation] > 0 and slot is not scout and (lacking & wanted.keys()) - {slot.reservation}:
                surplus[slot.reservation] -= 1
                self.end(slot)

    def _spare_actor(self, reservation: Reservation) -> Any:
        """If none fits, the others go: they hold the cores that a new one needs."""
        for spare in reversed(self._spare):
            if spare.reservation == reservation:
                self._spare.remove(spare)
                return spare.actor
        while self._spare:
            self._nodes.head.kill(self._spare.pop().actor)
        return None

    def follow_nodes(self) -> None:
        """Asks anew for the workers that have no place yet, if other nodes are to be shunned than before."""
        if (selector := self._nodes.selector()) != self._selector:
            self._selector = selector
            for slot in list(self._unplaced):
                self.end(slot)

    def reach(self, reservation: Reservation) -> Reach:
        """Where a failed run with this `reservation` could be tried again."""
        busy = {slot.node for slot in self.slots if slot.calls and slot.reservation == reservation}
        fitting = self._nodes.usable() if reservation == ONE_CORE else self._nodes.room(reservation).keys()
        return Reach(fitting - self._taken, busy, self._nodes.may_grow())

    def staffed(self, reservation: Reservation) -> set[str]:
        """The nodes that have a worker with this `reservation`."""
        return {slot.node for slot in self.slots if slot.reservation == reservation}

    def provide_on(self, nodes: Set[str], reservation: Reservation) -> None:
        """Sees to such a worker on one of the `nodes`, where we have none. Empty `nodes` withdraw that wish."""
        scout = self._scout
        if scout and scout.slot in self._unplaced:
            will_be_free = any(slot.node in scout.nodes for slot in self.slots)  # of our workers with other needs
            if nodes and (will_be_free or time.monotonic() - scout.since < _SCOUT_SECONDS):
                return
            self._taken |= scout.nodes if nodes else set()
            self.end(scout.slot)
        elif nodes:
            actor = self._new_actor(reservation, {"ray.io/node-id": f"in({','.join(sorted(nodes))})"})
            self._scout = _Scout(self._add(actor, reservation), nodes, time.monotonic())

    def make_room(self) -> bool:
        """Lets a worker go for a scout that has found its place, if we are over --cpus. False while none is idle."""
        if not self._scout or not self._cpus or self._placed_cores() <= self._cpus:
            return True
        others = [slot for slot in self.idle if slot is not self._scout.slot]
        if others:
            self.end(others[0])
        return bool(others)

    def advance(self, slot: WorkerSlot, answer: Any) -> None:
        """Takes a worker that is not ready a step further: it says where it is, and then loads the kernels."""
        if slot.node:
            slot.host = answer
            self.ready[slot.reservation] += 1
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
        if slot in self.slots:
            self.ready[slot.reservation] -= slot.ready
            self._counts[slot.reservation] -= 1
        for group in (self.slots, self.idle, self._unplaced):
            group.pop(slot, None)

    def _add(self, actor: Any, reservation: Reservation) -> WorkerSlot:
        slot = WorkerSlot(actor, self.news, reservation)
        self._counts[reservation] += 1
        self.slots[slot] = self._unplaced[slot] = None
        slot.expect(actor.locate.remote())
        return slot

    def _new_actor(self, reservation: Reservation, selector: dict[str, str]) -> Any:
        """A Ray of our own gives all its workers our variables. On another's, each actor must ask for them."""
        resources = dict(reservation.resources)
        options: dict[str, Any] = {
            "label_selector": selector,
            "num_cpus": reservation.cores,
            "num_gpus": resources.pop("GPU", None),
            "memory": reservation.memory or None,
            "resources": resources,
        }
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


def _cores(workers: Counter[Reservation]) -> int:
    return sum(reservation.cores * count for reservation, count in workers.items())
