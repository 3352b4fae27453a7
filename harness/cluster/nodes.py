"""Which nodes of a cluster may be used, and for how many workers."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from instances.errors import ShoptuneError
from instances.release import VERSION

_LOOK_SECONDS = 2.0
_FAILED_STARTS = 5


def on_node(node: str) -> Any:
    return NodeAffinitySchedulingStrategy(node, soft=False)


def _version_probe() -> Any:
    def installed_version() -> str:
        """Nested, so that it travels as code and also runs where shoptune is missing."""
        from importlib import import_module

        try:
            import_module("harness")
            return "shoptune " + import_module("instances.release").VERSION
        except (ImportError, AttributeError):
            return "no shoptune"

    return ray.remote(num_cpus=0, max_retries=0)(installed_version)


class Nodes:
    def __init__(self, trusted: bool, say: Callable[[str], None]) -> None:
        """`trusted` nodes are our own, and need no check of their version."""
        self._trusted, self._say = trusted, say
        self._probe = _version_probe()
        self._alive: dict[str, dict[str, Any]] = {}
        self._probes: dict[str, Any] = {}
        self._approved: set[str] = set()
        self._refused: dict[str, str] = {}
        self._failed_starts: Counter[str] = Counter()
        self._looked = -_LOOK_SECONDS
        self._said_waiting = False

    def cores(self) -> dict[str, int]:
        """The usable nodes and their cores. Nodes that join appear within seconds."""
        if time.monotonic() - self._looked > _LOOK_SECONDS:
            self._look()
        for node, probe in list(self._probes.items()):
            if ray.wait([probe], timeout=0)[0]:
                self._judge(node, self._probes.pop(node))
        usable = {node: int(facts["Resources"]["CPU"]) for node, facts in self._alive.items() if node in self._approved}
        if not usable and not self._probes:
            # Once a node has served, a study outwaits the loss of all: replacements may be on their way.
            if self._alive and not self._approved and set(self._alive) <= set(self._refused):
                raise ShoptuneError("no node can be used: " + "; ".join(self._refused[node] for node in self._alive))
            if not self._said_waiting:
                self._say("Waiting for a node with CPUs to join the cluster.")
        self._said_waiting = not usable and not self._probes
        return usable

    def worker_started(self, node: str) -> None:
        self._failed_starts[node] = 0

    def worker_did_not_start(self, node: str, cause: str) -> None:
        self._failed_starts[node] += 1
        self._look()
        if node in self._alive and self._failed_starts[node] > _FAILED_STARTS * self._alive[node]["Resources"]["CPU"]:
            self._refuse(node, f"cannot start a worker ({cause})")

    def _look(self) -> None:
        self._looked = time.monotonic()
        before = self._alive
        self._alive = {n["NodeID"]: n for n in ray.nodes() if n["Alive"] and n["Resources"].get("CPU", 0) >= 1}
        for node in (before.keys() - self._alive.keys()) & self._approved:
            self._say(f"Lost {_name(before[node])}; its runs go to the other nodes.")
        for node in self._alive.keys() - self._approved - self._refused.keys() - self._probes.keys():
            if self._trusted:
                self._approved.add(node)
            else:
                self._probes[node] = self._probe.options(scheduling_strategy=on_node(node)).remote()

    def _judge(self, node: str, probe: Any) -> None:
        try:
            found = ray.get(probe)
        except ray.exceptions.RayError as error:
            self.worker_did_not_start(node, type(error).__name__)
            return
        if found == f"shoptune {VERSION}":
            self._approved.add(node)
        elif node in self._alive:
            self._refuse(node, f"has {found}, and the driver has shoptune {VERSION}")

    def _refuse(self, node: str, cause: str) -> None:
        self._approved.discard(node)
        if node not in self._refused:
            self._refused[node] = f"{_name(self._alive[node])} {cause}"
            self._say(f"Refused: {self._refused[node]}.")


def _name(facts: dict[str, Any]) -> str:
    return f"node {facts['NodeManagerHostname']} ({facts['NodeManagerAddress']})"
