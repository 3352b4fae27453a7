"""Which nodes of a cluster may be used, and what a study is waiting for."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import ray

from instances.errors import InputError, ShoptuneError, quote
from instances.release import VERSION

_LOOK_SECONDS = 2.0
_SILENT_SECONDS = 10.0  # in which workers are normally placed
_FAILED_STARTS = 5  # in a row, for each core


class Nodes:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._timeout = say, _node_timeout()
        self.cores = 0  # of the nodes that are not refused, whether free or not
        self._alive: dict[str, dict[str, Any]] = {}
        self._served: set[str] = set()
        self._refused: dict[str, str] = {}
        self._failed_starts: Counter[str] = Counter()
        self._looked = self._had_cores = self._changed = time.monotonic()
        self._counts, self._said = (0, 0), ""
        self._look()

    def selector(self) -> dict[str, str]:
        """For Ray's scheduler: any node that is not refused, also one that has yet to join."""
        return {"ray.io/node-id": f"!in({','.join(self._refused)})"} if self._refused else {}

    def admits(self, node: str, version: str | None) -> bool:
        self._failed_starts[""] = 0
        if version != VERSION:
            found = f"shoptune {version}" if version else "no shoptune"
            self._refuse(node, f"has {found}, and the driver has shoptune {VERSION}")
        return version == VERSION and node not in self._refused

    def worker_started(self, node: str) -> None:
        self._failed_starts[node] = 0
        self._served.add(node)

    def worker_did_not_start(self, node: str, cause: str) -> None:
        """`node` is empty if the worker died before it could tell."""
        self._failed_starts[node] += 1
        cores = self._alive[node]["Resources"]["CPU"] if node in self._alive else max(1, self.cores)
        if self._failed_starts[node] > _FAILED_STARTS * cores:
            if node:
                self._refuse(node, f"cannot start a worker ({cause})")
            elif not self._served:
                raise ShoptuneError(f"no node can be used: Ray cannot start a worker ({cause})")

    def watch(self, placed: int, unplaced: int) -> None:
        """Notices nodes that join and leave, and says why workers have no place yet."""
        if (now := time.monotonic()) - self._looked < _LOOK_SECONDS:
            return
        self._look()
        if (placed, self.cores) != self._counts or not unplaced:
            self._counts, self._changed = (placed, self.cores), now
        if self.cores or not unplaced:
            self._had_cores = now
        elif self._alive and not self._served:  # else it outwaits the loss of all: replacements may be on their way
            raise ShoptuneError("no node can be used: " + "; ".join(self._refused[node] for node in self._alive))
        elif now - self._had_cores > self._timeout:
            raise ShoptuneError(f"no node with CPUs joined the cluster in {self._timeout:g} s (SHOPTUNE_NODE_TIMEOUT)")
        if unplaced and (not self.cores or now - self._changed > _SILENT_SECONDS):
            if (awaited := self._awaited(placed)) and awaited != self._said:
                self._say(awaited)
            self._said = awaited
        elif not unplaced:
            self._said = ""

    def _awaited(self, placed: int) -> str:
        if not self.cores:
            return "Waiting for a node with CPUs to join the cluster."
        refused = sum(facts["Resources"]["CPU"] for facts in self._alive.values()) - self.cores
        if ray.available_resources().get("CPU", 0) - refused >= 1:
            return "" if placed else "Waiting for Ray to start a worker."
        taken = "taken by other work, or by workers that are starting"
        if not placed:
            return f"Waiting for a free CPU: the cluster has {self.cores}, all {taken}."
        return f"Using {placed} of {self.cores} CPUs; the rest are {taken}." if placed < self.cores else ""

    def _look(self) -> None:
        self._looked, before = time.monotonic(), self._alive
        self._alive = {n["NodeID"]: n for n in ray.nodes() if n["Alive"] and n["Resources"].get("CPU", 0) >= 1}
        self.cores = sum(int(n["Resources"]["CPU"]) for node, n in self._alive.items() if node not in self._refused)
        for node in (before.keys() - self._alive.keys()) & self._served:
            self._say(f"Lost {_name(before[node])}; its runs go to the other nodes.")

    def _refuse(self, node: str, cause: str) -> None:
        if node not in self._refused:
            self._look()
            if node in self._alive:
                self._refused[node] = f"{_name(self._alive[node])} {cause}"
                self.cores -= int(self._alive[node]["Resources"]["CPU"])
                self._say(f"Refused: {self._refused[node]}.")


def _name(facts: dict[str, Any]) -> str:
    return f"node {facts['NodeManagerHostname']} ({facts['NodeManagerAddress']})"


def _node_timeout() -> float:
    text = os.environ.get("SHOPTUNE_NODE_TIMEOUT")
    try:
        if (seconds := float(text or math.inf)) > 0:
            return seconds
    except ValueError:
        pass
    raise InputError(f"SHOPTUNE_NODE_TIMEOUT must be a positive number of seconds, not {quote(text)}")
