"""A family of processes as its owner sees it: its output, its limits, what it has used, and its end."""

import os
import select
import signal
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from instances.errors import ShoptuneError
from solver.isolation import usage, warden
from solver.isolation.spawners import Spawner
from solver.isolation.usage import Usage
from solver.needs import memory_text
from solver.results import Ending, RunError

Sink = Callable[[bytes], None]

_LIMITED_LOOK_SECONDS = 0.02  # between two looks at the memory, if it has a limit
_LONGEST_LOOK_SECONDS = 0.2
_LOOKING_SHARE = 0.02  # of a core, at most
_ENDING_SECONDS = 5.0  # a process that waits for a dead disk cannot be killed
_PIECE_BYTES = 2**16
_MOST_LAST_PIECES = 1000


class NotStartedError(ShoptuneError):
    """The root could not be started. The message is the system's."""


class Family:
    """Starts `job` through `spawner`. It must be ended.

    Args:
        spawner: One that fits the job.
        job: See `warden`.
        handed: The root's output and error output, and a Python root's channel. The caller closes its own copies.
        sinks: What takes the family's output, by the descriptor to read it from. These are closed at the end.
    """

    def __init__(self, spawner: Spawner, job: dict[str, Any], handed: list[int], sinks: Mapping[int, Sink]) -> None:
        self.code: int | None = None  # of the root, once it has ended; negative for a signal
        self.seconds = 0.0  # that the root has lived, by then
        self.has_ended = False  # with all its members
        self.peak_memory = 0
        self._sinks = dict(sinks)
        self._total: Usage | None = None
        self._cpu_before = 0.0
        self._cpu_seen = 0.0
        self._memory_limit = 0
        started: str | tuple[int, int] = "the process that starts it has died"
        for _ in range(2):  # an idle spawner may end just as it is asked
            self._line = spawner.request(warden.START, *handed)
            with suppress(EOFError, OSError):
                self._line.send(job)
                started = self._line.recv()
                break
            self._line.close()
            spawner.end()
        if isinstance(started, str):
            self._close()
            raise NotStartedError(started)
        self.warden, self.root = started
        self._began = self._next_look = time.perf_counter()

    def members(self) -> list[int]:
        """Their ids."""
        return [] if self.has_ended else usage.descendants(self.warden)

    def measure(self, memory_limit: int, anew: bool = False) -> None:
        """A run begins, with a `memory_limit` in bytes or 0. With `anew`, earlier use is left out."""
        self._memory_limit = memory_limit
        if anew:
            members = self.members()
            for pid in members:
                usage.forget_peak(pid)
            self.peak_memory = 0
            self._cpu_before = self._cpu_seen = usage.cpu_seconds(self.warden, members)
        self._began = time.perf_counter()
        self._next_look = self._began + _LIMITED_LOOK_SECONDS

    def lift_limit(self) -> None:
        """What follows is no part of a run."""
        self._memory_limit = 0

    def used(self) -> Usage:
        """Since `measure`."""
        if self._total:
            self._cpu_seen = self._total.cpu_seconds
            if not self._cpu_before:  # else that peak may be of an earlier run
                self.peak_memory = max(self.peak_memory, self._total.peak_memory)
        elif members := self.members():
            self._cpu_seen = usage.cpu_seconds(self.warden, members)
            self.peak_memory = max(self.peak_memory, usage.memory_of(members))
        return Usage(max(0.0, self._cpu_seen - self._cpu_before), self.peak_memory)

    def check_memory(self, limit: int) -> None:
        """Raises if the run has had more than this `limit`, unless that is 0."""
        if 0 < limit < self.peak_memory:
            cause = f"stopped at the memory limit of {memory_text(limit)}"
            raise RunError(cause, Ending.MEMORY, time.perf_counter() - self._began)

    def wait(self, seconds: float, for_all: bool = False, channel: Connection | None = None) -> bool:
        """Until the root ends, or with `for_all` its last descendant, or until `channel` has a message.

        Meanwhile it passes on the output, and raises if the family has too much memory. False if the time runs out.
        """
        deadline = time.perf_counter() + seconds
        while not (self.has_ended or (self.code is not None and not for_all)):
            now = time.perf_counter()
            if now >= self._next_look:
                self._look()
            if now >= deadline:
                return False
            ready = self._readable(min(deadline, self._next_look) - now, channel)
            if channel and channel.fileno() in ready:
                return True
            if self._line.fileno() in ready:
                self._hear()
        return True

    def signal(self, number: int) -> None:
        """To the root's process group; also to its own, if it has made one."""
        for group in (self.warden, self.root) if self.code is None else (self.warden,):
            with suppress(OSError):
                os.killpg(group, number)

    def drain(self) -> None:
        """Passes on the output that has been written by now."""
        for _ in range(_MOST_LAST_PIECES):
            if not self._readable(0) & self._sinks.keys():
                return

    def end(self) -> None:
        """Kills what is left of it."""
        if self._line.closed:
            return
        self.lift_limit()
        try:
            with suppress(OSError):
                self._line.send("end")
            self.wait(_ENDING_SECONDS, for_all=True)
            self.drain()
        finally:
            self.has_ended = True
            self._close()

    def _look(self) -> None:
        """A long run without a limit is looked at less often, and so is one for which a look takes long."""
        before = time.thread_time()
        self.peak_memory = max(self.peak_memory, usage.memory_of(self.members()))
        now = time.perf_counter()
        pause = _LIMITED_LOOK_SECONDS
        if not self._memory_limit:
            pause = min(max(pause, (now - self._began) / 10), _LONGEST_LOOK_SECONDS)
        self._next_look = now + max(pause, (time.thread_time() - before) / _LOOKING_SHARE)
        self.check_memory(self._memory_limit)

    def _readable(self, seconds: float, channel: Connection | None = None) -> set[int]:
        """The descriptors that had something within so many `seconds`. One piece of each output goes to its sink."""
        poll = select.poll()
        for descriptor in [*self._sinks, self._line.fileno(), *([channel.fileno()] if channel else [])]:
            poll.register(descriptor, select.POLLIN)
        ready = {descriptor for descriptor, _ in poll.poll(max(0.0, 1000 * seconds))}
        for descriptor in ready & self._sinks.keys():
            try:
                piece = os.read(descriptor, _PIECE_BYTES)
            except OSError:  # a terminal ends so
                piece = b""
            if piece:
                self._sinks[descriptor](piece)
            else:
                del self._sinks[descriptor]
                os.close(descriptor)
        return ready

    def _hear(self) -> None:
        try:
            first, second = self._line.recv()
        except (EOFError, OSError):  # somebody has killed the warden
            self.signal(signal.SIGKILL)
            if self.code is None:
                self.code, self.seconds = -signal.SIGKILL, time.perf_counter() - self._began
            self.has_ended = True
            return
        if self.code is None:
            self.code, self.seconds = first, second
        else:
            self._total = Usage(first, second * usage.MAXRSS_BYTES)
            self.has_ended = True

    def _close(self) -> None:
        self._line.close()
        while self._sinks:
            os.close(self._sinks.popitem()[0])


def signal_text(code: int) -> str:
    """For the negative exit `code` of a process that a signal has ended."""
    with suppress(ValueError):
        return f"signal {-code} ({signal.Signals(-code).name})"
    return f"signal {-code}"
