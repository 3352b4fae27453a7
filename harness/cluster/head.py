"""The calls that go to Ray's head. They block for good if it is gone, so a thread makes them."""

import threading
import time
from contextlib import suppress
from functools import cached_property
from queue import Empty, SimpleQueue
from typing import Any

import ray

from harness.cluster.internals import has_autoscaler
from harness.cluster.start import HeadLostError

_LOOK_SECONDS = 1.0
_PATIENCE_SECONDS = 30.0  # Ray itself ends our process after 60
_GOODBYE_SECONDS = 10.0


class Head:
    """`nodes` is what `ray.nodes` said a moment ago, and `free_cpus` the CPUs that nobody held then."""

    def __init__(self) -> None:
        self.address: str = ray.get_runtime_context().gcs_address
        self.nodes: list[dict[str, Any]] = []
        self.free_cpus = 0.0
        self._silence = 0.0
        self._checked = time.monotonic()
        self._doomed: SimpleQueue[Any] = SimpleQueue()  # actors, and at the end None
        self._look()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @cached_property
    def can_grow(self) -> bool:
        """Whether the cluster has an autoscaler. This asks the head, so it is for the start of a study."""
        return has_autoscaler(self.address, self.nodes)

    def kill(self, actor: Any) -> None:
        self._doomed.put(actor)

    def check(self) -> None:
        """Raises if the head has stopped answering. Time in which this process stood still does not count."""
        now = time.monotonic()
        self._silence += min(now - self._checked, _LOOK_SECONDS)
        self._checked = now
        if self._silence > _PATIENCE_SECONDS:
            raise HeadLostError.at(self.address)

    def close(self) -> None:
        """Waits for the actors to be killed."""
        self._doomed.put(None)
        self._thread.join(0 if self._silence > _PATIENCE_SECONDS else _GOODBYE_SECONDS)

    def _serve(self) -> None:
        looked = time.monotonic()
        while ray.is_initialized():  # else the next call would start a Ray
            with suppress(Empty):
                if (actor := self._doomed.get(timeout=_LOOK_SECONDS)) is None:
                    return
                with suppress(Exception):  # it has no node any more
                    if ray.is_initialized():
                        ray.kill(actor)
            if time.monotonic() - looked >= _LOOK_SECONDS:
                with suppress(Exception):  # which counts as silence
                    self._look()
                looked = time.monotonic()

    def _look(self) -> None:
        self.nodes = ray.nodes()
        self.free_cpus = ray.available_resources().get("CPU", 0)
        self._silence = 0.0
