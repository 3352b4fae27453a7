"""The driver's record of a worker, and of the calls that it has yet to answer."""

import math
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from harness.cluster.heartbeats import Heartbeat, Process
from solver.needs import Reservation
from solver.runs import RunRequest


@dataclass
class Call:
    answer: Future[Any]
    requests: list[RunRequest]  # none, if it readies the worker
    limit: float  # in seconds
    short: bool
    copied: bool = False  # its runs have gone to other workers too
    answered_at: float | None = None


@dataclass(frozen=True)
class Place:
    """Where a worker is."""

    node: str
    process: Process
    heartbeat: Heartbeat
    guarded_from: float  # its sentinel knows of it once the heartbeat has confirmed this time

    @property
    def is_in_touch(self) -> bool:
        return self.heartbeat.is_current and self.heartbeat.confirmed >= self.guarded_from


@dataclass(eq=False)
class WorkerSlot:
    """A worker answers its calls in order. With each answer, the slot puts itself in `news`."""

    actor: Any
    news: SimpleQueue["WorkerSlot"]
    reservation: Reservation
    place: Place = field(init=False)  # once Ray has placed it
    node: str = ""  # of that place
    host: dict[str, Any] | None = None  # as its results describe it; once it is ready
    calls: deque[Call] = field(default_factory=deque)
    since: float = 0.0  # when its first call began
    holds: set[str] = field(default_factory=set)
    has_solver_processes: bool = False

    @property
    def ready(self) -> bool:
        return self.host is not None

    def expect(
        self, reference: Any, requests: list[RunRequest] | None = None, limit: float = math.inf, short: bool = False
    ) -> None:
        if not self.calls:
            self.since = time.monotonic()
        self.calls.append(call := Call(reference.future(), requests or [], limit, short))

        def tell(answer: Future[Any]) -> None:
            call.answered_at = time.monotonic()
            self.news.put(self)

        call.answer.add_done_callback(tell)

    def answered(self) -> bool:
        return bool(self.calls) and self.calls[0].answered_at is not None
