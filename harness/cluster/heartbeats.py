"""Whether a node was there, and awake, all through a run.

Ray takes up to a minute to declare a node dead, and never mentions one that froze for less. A busy worker cannot
answer for its node either. So each node that we use has a sentinel: an actor without a CPU, asked every second.

A sentinel that is no longer asked ends its node's workers. So after a known time of silence, nothing of ours is left
running there, even if the node is only cut off.
"""

import math
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

Process = tuple[int, float]  # its id and its time of creation, since ids are used again

_TICK_SECONDS = 0.1
_BEAT_SECONDS = 1.0
_GAP_SECONDS = 3.0  # between two answers, from which a node counts as having been away
_LEASE_SECONDS = 30.0  # without a question, after which a sentinel ends the workers
_LOST_SECONDS = _LEASE_SECONDS + 5
_START_SECONDS = 120.0  # that a sentinel has for its first answer
_GAPS_KEPT = 1000


def _sentinel_class() -> Any:
    class Sentinel:
        """Nested, so that it travels as code: it starts quickly, without importing shoptune."""

        def __init__(self, lease: float | None) -> None:
            self._workers: list[Process] = []
            self._asked = time.monotonic()
            if lease:
                threading.Thread(target=self._end_workers_when_alone, args=[lease], daemon=True).start()

        def beat(self, workers: list[Process], doomed: list[Process]) -> None:
            """Notes the `workers`, and returns once the `doomed` have ended."""
            self._workers = workers
            self._asked = time.monotonic()
            self._end(doomed)

        def _end_workers_when_alone(self, lease: float) -> None:
            while True:
                time.sleep(0.1)
                if time.monotonic() - self._asked > lease:
                    workers, self._workers = self._workers, []
                    self._end(workers)

        @staticmethod
        def _end(workers: list[Process]) -> None:
            """With their descendants. Those that have left the family are ended by the worker's own watchdog."""
            import psutil

            for pid, created in workers:
                with suppress(psutil.Error):
                    worker = psutil.Process(pid)
                    if abs(worker.create_time() - created) < 2:  # it shifts when the clock is set
                        for process in [worker, *worker.children(recursive=True)]:
                            with suppress(psutil.Error):
                                process.kill()

    return Sentinel


class Heartbeat:
    """The contact with one node. All times are of `time.monotonic`."""

    def __init__(self, sentinel: Any, is_here: bool) -> None:
        self.sentinel = sentinel
        self.is_here = is_here  # it is the head and our own machine, so it cannot vanish without us
        self.confirmed = -math.inf  # the node has answered a question that was asked at this time
        self._answered = -math.inf
        self._asked = -math.inf
        self._is_asking = False
        self._wanted: set[float] = set()  # times at which to ask, besides every second
        self._silence = _LOST_SECONDS - _START_SECONDS
        self._gaps: deque[tuple[float, float]] = deque(maxlen=_GAPS_KEPT)
        self._workers: set[Process] = set()
        self._doomed: set[Process] = set()
        self._lock = threading.RLock()

    @property
    def is_current(self) -> bool:
        """Whether `absence` is known up to now."""
        return time.monotonic() - self._answered < _GAP_SECONDS

    @property
    def is_lost(self) -> bool:
        """Whether it has been silent for so long that its sentinel has ended the workers."""
        return self._silence > _LOST_SECONDS

    def absence(self, began: float, ended: float) -> float:
        """The seconds between those two times for which the node did not answer."""
        with self._lock:
            return sum(max(0, min(ended, until) - max(began, since)) for since, until in self._gaps)

    def ask_in(self, seconds: float) -> float:
        """Has the node asked then. Returns the time that `confirmed` reaches with the answer."""
        with self._lock:
            self._wanted.add(moment := time.monotonic() + seconds)
        return moment

    def guard(self, worker: Process) -> float:
        """Tells the sentinel of a `worker`. Returns as `ask_in` does."""
        with self._lock:
            self._workers.add(worker)
            return self.ask_in(0)

    def release(self, worker: Process, must_end: bool) -> None:
        """The sentinel forgets the `worker`, after ending it if it `must_end`."""
        with self._lock:
            self._workers.discard(worker)
            if must_end:
                self._doomed.add(worker)
                self.ask_in(0)

    def tick(self, seconds: float) -> None:
        """Asks the node if that is due, so many `seconds` after the last tick."""
        with self._lock:
            self._silence += seconds
            now = time.monotonic()
            if self._is_asking or now < min(self._wanted | {self._asked + _BEAT_SECONDS}):
                return
            self._wanted = {moment for moment in self._wanted if moment > now}
            self._asked = now
            self._is_asking = True
            doomed = list(self._doomed)
            workers = [*self._workers, *doomed]
        if self.is_here:
            self.sentinel.beat(workers, doomed)
            self._hear(doomed, None)
        else:
            answer: Future[None] = self.sentinel.beat.remote(workers, doomed).future()
            answer.add_done_callback(lambda answer: self._hear(doomed, answer.exception()))

    def _hear(self, ended: list[Process], error: BaseException | None) -> None:
        with self._lock:
            self._is_asking = False
            if error is None:
                now = time.monotonic()
                if self._answered > -math.inf and not self.is_current:
                    self._gaps.append((self._answered, now))
                self._doomed.difference_update(ended)
                self._silence = 0
                self._answered = now
                self.confirmed = self._asked


class Heartbeats:
    """Those of the nodes in use, by their ids. A thread keeps them going, however long the study thinks."""

    def __init__(self) -> None:
        self.of: dict[str, Heartbeat] = {}
        self._here = _sentinel_class()
        self._remote = ray.remote(num_cpus=0, max_restarts=-1, enable_task_events=False)(_sentinel_class())
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_going, daemon=True)
        self._thread.start()

    def begin(self, node: str, is_here: bool) -> Heartbeat:
        """The heartbeat of `node`, which is started if it has none."""
        if node not in self.of:
            if is_here:
                sentinel = self._here(None)
            else:
                there = NodeAffinitySchedulingStrategy(node, soft=False)
                sentinel = self._remote.options(scheduling_strategy=there).remote(_LEASE_SECONDS)
            self.of[node] = Heartbeat(sentinel, is_here)
        return self.of[node]

    def close(self) -> None:
        self._closed.set()
        self._thread.join(_GAP_SECONDS)

    def _keep_going(self) -> None:
        last = time.monotonic()
        while not self._closed.wait(_TICK_SECONDS) and ray.is_initialized():
            now = time.monotonic()
            for heartbeat in list(self.of.values()):
                heartbeat.tick(min(now - last, _BEAT_SECONDS))  # if we stood still ourselves, that is no silence
            last = now
