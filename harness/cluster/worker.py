"""What runs on each core."""

import gc
import os
import pickle
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

import ray
from filelock import FileLock

from harness.cluster.batches import BATCH_SECONDS
from harness.cluster.start import set_variables
from instances.files.access import replacing
from instances.files.cache import writable_cache
from instances.interface import AnyInstance, Attachment
from solver.host.description import describe_host
from solver.interface import Solver
from solver.isolation.solving import SolverProcesses, prepare
from solver.problems.registry import problem_of
from solver.registry import BUILT_IN
from solver.runs import perform

_KEPT = 32  # instances and solvers, unpacked
_PIECE_BYTES = 2**24


class Shipment(NamedTuple):
    """An instance, with references to its file's pieces in Ray's object store. A node fetches those only if it must."""

    instance: AnyInstance
    attachment: Attachment
    pieces: list[Any] | None  # None if the file is gone or changed; its runs will then say so

    @classmethod
    def of(cls, instance: AnyInstance, attachment: Attachment) -> "Shipment":
        if not attachment.is_here():
            return cls(instance, attachment, None)
        with attachment.path.open("rb") as file:
            return cls(instance, attachment, [ray.put(piece) for piece in iter(partial(file.read, _PIECE_BYTES), b"")])

    def received(self) -> AnyInstance:
        """The instance, with the path that its file has on this node."""
        if self.pieces is None or self.attachment.is_here():
            return self.instance
        folder = writable_cache("opaque") / self.attachment.content
        copy = self.attachment._replace(path=folder / self.attachment.name)
        with FileLock(f"{folder}.lock"):
            if not copy.is_here():
                with replacing(copy.path) as draft, draft.open("wb") as file:
                    for piece in self.pieces:
                        file.write(ray.get(piece))
        return problem_of(self.instance).with_attachment_at(self.instance, copy.path)


class Worker:
    def __init__(self, variables: Mapping[str, str | None], folder: str, built_in: Sequence[str]) -> None:
        set_variables(variables)
        with suppress(OSError):  # another node may not have the driver's working directory
            os.chdir(folder)
        self.host = describe_host()
        if not (address := ray.util.get_node_ip_address()).startswith(("127.", "::1")):
            self.host = self.host | {"node": f"{self.host['node']} ({address})"}  # host names need not be unique
        self._processes = SolverProcesses()
        self._shared: dict[str, Any] = {}
        self._fetch = lru_cache(_KEPT)(self._receive)
        with _loading():
            for name in built_in:
                with suppress(Exception):  # as in `prepare`
                    self._ready(BUILT_IN[name])

    def _receive(self, name: str) -> Any:
        shared = ray.get(self._shared[name])
        return shared.received() if isinstance(shared, Shipment) else shared

    def prepare(self, shared: Mapping[str, Any], solver: str | None = None) -> None:
        """Fetches what is `shared` to this node, and readies the `solver` among it."""
        self._shared |= shared
        with _loading() if solver else nullcontext():
            for name in shared:
                with suppress(Exception):  # its runs will fail with the same cause, and record it
                    value = self._fetch(name)
                    if name == solver:
                        self._ready(value)

    def _ready(self, solver: Solver) -> None:
        if not solver.runs_apart:
            prepare(solver.kernels, solver.prepare)
        if solver.uses_own_process and not solver.needs.cores_parameter:  # else that depends on the run
            self._processes.ready(solver, solver.needs)

    def close(self) -> None:
        """The study has ended, and so do the processes of its solvers."""
        self._processes.close()

    def perform(self, orders: bytes) -> bytes:
        """From pickled orders to pickled results, which Ray passes on untouched. A batch that overruns is cut short."""
        results = []
        deadline = time.monotonic() + 2 * BATCH_SECONDS
        for order in pickle.loads(orders):
            results.append(perform(order.request(self._fetch), self._processes, self.host))
            if time.monotonic() > deadline:
                break
        return pickle.dumps(results)


@contextmanager
def _loading() -> Iterator[None]:
    """What is imported stays for good, so the garbage collector need not go through it, now or during a run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
