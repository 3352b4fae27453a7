"""The driver's record of a worker, and of the calls that it has yet to answer."""

import math
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from solver.runs import RunRequest


@dataclass
class Call:
    answer: Future[Any]
    requests: list[RunRequest]  # none, if it readies the worker
    limit: float  # in seconds
    short: bool
    copied: bool = False  # its runs have gone to other workers too


@dataclass(eq=False)
class WorkerSlot:
    """A worker answers its calls in order. With each answer, the slot puts itself in `news`."""

    actor: Any
    news: SimpleQueue["WorkerSlot"]
    node: str = ""  # until Ray has placed it
    ready: bool = False
    calls: deque[Call] = field(default_factory=deque)
    since: float = 0.0  # when its first call began
    holds: set[str] = field(default_factory=set)

    def expect(
        self, reference: Any, requests: list[RunRequest] | None = None, limit: float = math.inf, short: bool = False
    ) -> None:
        if not self.calls:
            self.since = time.monotonic()
        self.calls.append(call := Call(reference.future(), requests or [], limit, short))
        call.answer.add_done_callback(lambda _: self.news.put(self))

    def answered(self) -> bool:
        return bool(self.calls) and self.calls[0].answer.done()
