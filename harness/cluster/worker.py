"""What runs on each core."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import ray

from harness.cluster.start import set_variables
from solver.budget import Budget
from solver.host import describe_host
from solver.parameters import Params
from solver.registry import BUILT_IN
from solver.runs import RunRequest, RunResult, perform


class Order(NamedTuple):
    """A run request on the wire. Its instance and solver travel once, through the object store, under these names."""

    instance: str
    solver: str
    params: Params
    budget: Budget
    seed: int


class Worker:
    def __init__(self, variables: Mapping[str, str | None], folder: str) -> None:
        set_variables(variables)
        with suppress(OSError):  # another node may not have the driver's working directory
            os.chdir(folder)
        self._host = describe_host()
        if not (address := ray.util.get_node_ip_address()).startswith(("127.", "::1")):
            self._host = self._host | {"node": f"{self._host['node']} ({address})"}  # host names need not be unique
        self._shared: dict[str, Any] = {}

    def start(self, built_in: Sequence[str]) -> list[RunResult]:
        for name in built_in:
            with suppress(Exception):  # as in `prepare`
                _compile_elsewhere(name)
                BUILT_IN[name].prepare()
        return []

    def prepare(self, solver: str, shared: Mapping[str, Any]) -> list[RunResult]:
        self._shared |= shared
        with suppress(Exception):  # its runs will fail with the same cause, and record it
            ray.get(self._shared[solver]).prepare()
        return []

    def perform(self, orders: Sequence[Order], shared: Mapping[str, Any]) -> list[RunResult]:
        self._shared |= shared
        names = list({name for order in orders for name in order[:2]})
        values = dict(zip(names, ray.get([self._shared[name] for name in names]), strict=True))
        results = (perform(RunRequest(values[order.instance], values[order.solver], *order[2:])) for order in orders)
        return [replace(result, host=self._host) for result in results]


def _compile_elsewhere(name: str) -> None:
    """The first time only, in a process that then ends: a worker would keep the compiler's memory for good."""
    from solver.kernels.compiling import kernel_folder

    if not (done := kernel_folder() / f"{name}.compiled").exists():
        code = "import sys, solver.registry; solver.registry.BUILT_IN[sys.argv[1]].prepare()"
        subprocess.run([sys.executable, "-P", "-c", code, name], check=True)
        done.touch()
