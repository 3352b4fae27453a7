"""Which nodes of a cluster may be used, and what a study is waiting for."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Mapping, Set
from typing import NamedTuple

import ray

from harness.cluster.demands import Amounts, shortage
from harness.cluster.head import Head
from harness.cluster.heartbeats import Heartbeat, Heartbeats, Process
from instances.errors import InputError, ShoptuneError, quote
from instances.release import VERSION
from solver.needs import ONE_CORE, Reservation

_LOOK_SECONDS = 0.5
_SILENT_SECONDS = 10.0  # in which workers are normally placed
_FAILED_STARTS = 5  # in a row, for each core
# How long further nodes are expected: those of a job join one by one, and a lost one is often replaced.
_JOINING_SECONDS = 20.0
_REPLACING_SECONDS = 60.0


class Location(NamedTuple):
    """What a new worker says of itself."""

    node: str
    name: str
    version: str | None  # of shoptune
    process: Process


class Nodes:
    """The nodes that have CPUs, by their ids. It must be closed."""

    def __init__(self, say: Callable[[str], None], needed: Mapping[str, Reservation]) -> None:
        """`needed` is as in `Demands.reservations`."""
        self._say = say
        self._timeout = _node_timeout()
        self.head = Head()
        self._heartbeats = Heartbeats()
        self.cores = 0  # of the usable nodes, whether free or not
        self._alive: dict[str, int] = {}  # their cores
        self._resources: dict[str, Amounts] = {}  # of those nodes
        self._rooms: dict[Reservation, Counter[str]] = {}
        self._needed = {label: reservation for label, reservation in needed.items() if reservation != ONE_CORE}
        self._met: dict[str, float] = {}  # by label: when a usable node last had what it needs
        self._dead: set[str] = set()
        self._lost: set[str] = set()  # those that we have used, and that are dead or silent
        self._names: dict[str, str] = {}
        self._served: set[str] = set()
        self._refused: dict[str, str] = {}  # with the cause
        self._failed_starts: Counter[str] = Counter()
        self._looked = self._had_cores = self._changed = time.monotonic()
        self._expects_nodes_until = time.monotonic() + _JOINING_SECONDS
        self._counts = (0, 0)
        self._said = ""
        self._look()
        self._opened = time.monotonic()

    def close(self) -> None:
        self._heartbeats.close()
        self.keep_sentinels(set(), keep_silent=False)
        self.head.close()

    def name(self, node: str) -> str:
        return f"node {self._names[node]}"

    def usable(self) -> set[str]:
        return {node for node in self._alive.keys() | self._served if self.is_usable(node)}

    def room(self, reservation: Reservation) -> Counter[str]:
        """How many such workers each usable node could hold if it were empty. One that holds none is left out."""
        if reservation not in self._rooms:
            usable = filter(self.is_usable, self._resources)
            self._rooms[reservation] = +Counter({node: reservation.times_in(self._resources[node]) for node in usable})
        return self._rooms[reservation]

    def check_needs(self) -> None:
        """Refuses a need that no node has met, unless further nodes are to be waited for."""
        now = time.monotonic()
        for label, reservation in self._needed.items() if self.cores else ():
            if self.room(reservation):
                self._met[label] = now
                continue
            is_awaited = label in self._met or self.head.can_grow or self._timeout < math.inf
            if not is_awaited or now - self._met.get(label, self._opened) > self._timeout:
                nodes = [amounts for node, amounts in self._resources.items() if self.is_usable(node)]
                raise InputError(shortage(label, reservation, nodes))

    def is_usable(self, node: str) -> bool:
        return node not in self._refused and not self.is_gone(node)

    def is_gone(self, node: str) -> bool:
        """Whether Ray has declared it dead, or it has long been silent."""
        return node in self._dead or node in self._lost

    @property
    def is_cluster(self) -> bool:
        """Whether there is more than one machine, or has been."""
        return len(self.head.nodes) > 1

    def may_grow(self) -> bool:
        """Whether further nodes are likely to join in a moment. None is, on one machine."""
        return self.is_cluster and time.monotonic() < self._expects_nodes_until

    def selector(self) -> dict[str, str]:
        """For Ray's scheduler: any node that is usable, also one that has yet to join."""
        shunned = sorted((self._refused.keys() | self._lost) - self._dead)
        return {"ray.io/node-id": f"!in({','.join(shunned)})"} if shunned else {}

    def admit(self, location: Location) -> Heartbeat | None:
        """The heartbeat of a new worker's node; None if that is not to be used."""
        node = location.node
        self._failed_starts[""] = 0
        self._names[node] = location.name
        if location.version != VERSION:
            found = f"shoptune {location.version}" if location.version else "no shoptune"
            self.leave_out(node, f"has {found}, and the driver has shoptune {VERSION}")
        if not self.is_usable(node):
            return None
        return self._heartbeats.begin(node, self._is_here(node))

    def keep_sentinels(self, nodes: set[str], keep_silent: bool = True) -> None:
        """Ends those of all other nodes, which an autoscaler would take for busy. A silent node may yet answer."""
        for node, heartbeat in list(self._heartbeats.of.items()):
            is_awaited = keep_silent and heartbeat.is_lost and node not in self._dead
            if node not in nodes and not is_awaited:
                del self._heartbeats.of[node]
                if not heartbeat.is_here:
                    self.head.kill(heartbeat.sentinel)

    def worker_started(self, node: str) -> None:
        self._failed_starts[node] = 0
        self._served.add(node)

    def worker_did_not_start(self, node: str, cause: str) -> None:
        """`node` is empty if the worker died before it could tell."""
        self._failed_starts[node] += 1
        if self._failed_starts[node] > _FAILED_STARTS * self._alive.get(node, max(1, self.cores)):
            if node:
                self.leave_out(node, f"cannot start a worker ({cause})")
            elif not self._served:
                raise ShoptuneError(f"no node can be used: Ray cannot start a worker ({cause})")

    def leave_out(self, node: str, cause: str) -> None:
        """Says so, once. `cause` follows the node's name."""
        if node not in self._refused and node not in self._dead:
            self._refused[node] = f"{self.name(node)} {cause}"
            self._say(f"Left out: {self._refused[node].removesuffix('.')}.")
            self._look()

    def watch(self, placed: int, unplaced: Set[Reservation]) -> None:
        """Notices nodes that join and leave. Says why workers are `unplaced`, while others have so many cores."""
        if (now := time.monotonic()) - self._looked < _LOOK_SECONDS:
            return
        self.head.check()
        self._look()
        if (placed, self.cores) != self._counts or not unplaced:
            self._counts = (placed, self.cores)
            self._changed = now
        if self.cores or not unplaced:
            self._had_cores = now
        elif self._has_only_refused_nodes():
            raise ShoptuneError("no node can be used: " + "; ".join(self._refused[node] for node in self._alive))
        elif now - self._had_cores > self._timeout:
            raise ShoptuneError(f"no node with CPUs joined the cluster in {self._timeout:g} s (SHOPTUNE_NODE_TIMEOUT)")
        if unplaced and (not self.cores or now - self._changed > _SILENT_SECONDS):
            if (awaited := self._awaited(placed, unplaced)) and awaited != self._said:
                self._say(awaited)
            self._said = awaited
        elif not unplaced:
            self._said = ""

    def _has_only_refused_nodes(self) -> bool:
        """Once a node has served, a study outwaits the loss of all: replacements may be on their way."""
        is_hopeless = not self._served and not self.may_grow()
        return is_hopeless and bool(self._alive) and self._alive.keys() <= self._refused.keys()

    def _awaited(self, placed: int, unplaced: Set[Reservation]) -> str:
        if not self.cores and self._alive:
            return "Every node with CPUs is left out or lost. Waiting for another to join the cluster."
        if not self.cores:
            return f"Waiting for a node with {'CPUs' if ONE_CORE in unplaced else min(unplaced)} to join the cluster."
        if not all(heartbeat.is_current for node, heartbeat in self._heartbeats.of.items() if self.is_usable(node)):
            return ""  # Ray counts the CPUs of a silent node as taken
        for reservation in sorted(unplaced - {ONE_CORE}):
            if not self.room(reservation):
                return f"Waiting for a node with {reservation} to join the cluster."
            if not placed:
                return f"Waiting for {reservation} to be free on one node."
        unusable = sum(self._alive.values()) - self.cores
        if self.head.free_cpus - unusable >= 1:
            return "" if placed else "Waiting for Ray to start a worker."
        taken = "taken by other work, or by workers that are starting"
        if not placed:
            return f"Waiting for a free CPU: the cluster has {self.cores}, all {taken}."
        return f"Using {placed} of {self.cores} CPUs; the rest are {taken}." if placed < self.cores else ""

    def _is_here(self, node: str) -> bool:
        """Whether it is the head, and this process runs on it."""
        is_ours = node == ray.get_runtime_context().get_node_id()
        heads = [facts["NodeID"] for facts in self.head.nodes if "node:__internal_head__" in facts["Resources"]]
        return is_ours and node in heads

    def _look(self) -> None:
        self._looked = time.monotonic()
        listed = self.head.nodes
        cores = {facts["NodeID"]: int(facts["Resources"].get("CPU", 0)) for facts in listed if facts["Alive"]}
        self._dead |= (self._alive.keys() | {facts["NodeID"] for facts in listed}) - cores.keys()
        self._alive = {node: count for node, count in cores.items() if count}
        self._resources = {facts["NodeID"]: facts["Resources"] for facts in listed if facts["NodeID"] in self._alive}
        self._rooms = {}
        silent = {node for node, heartbeat in self._heartbeats.of.items() if heartbeat.is_lost}
        lost = silent | (self._dead & self._served)
        for node in lost - self._lost - self._refused.keys():
            self._say(f"Lost {self.name(node)}; its runs are made again elsewhere.")
            self._expects_nodes_until = time.monotonic() + _REPLACING_SECONDS
        for node in self._lost - lost - self._dead - self._refused.keys():
            self._say(f"The lost {self.name(node)} is back.")
        self._lost = lost
        self.cores = sum(count for node, count in self._alive.items() if self.is_usable(node))


def _node_timeout() -> float:
    text = os.environ.get("SHOPTUNE_NODE_TIMEOUT")
    try:
        if (seconds := float(text or math.inf)) > 0:
            return seconds
    except ValueError:
        pass
    raise InputError(f"SHOPTUNE_NODE_TIMEOUT must be a positive number of seconds, not {quote(text)}")
