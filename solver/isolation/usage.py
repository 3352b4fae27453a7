"""The CPU time and the resident memory of processes. It needs no root, and so works by looking again and again.

Linux remembers the peak of each process. So only a peak of several together can fall between two looks.
"""

import os
import resource
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import psutil

from solver.isolation.warden import children_of

IS_LINUX = sys.platform == "linux"
MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024  # the unit of `ru_maxrss`
_SHARING_MATTERS = 0.1  # if the smaller processes have this share of the memory
_RESET_SECONDS = 0.02


class Usage(NamedTuple):
    """What all the processes of a run have used."""

    cpu_seconds: float
    peak_memory: int  # in bytes


class _Memory(NamedTuple):
    now: int
    peak: int


def descendants(ancestor: int) -> list[int]:
    """Their ids, each after its parent's."""
    if not IS_LINUX:
        with suppress(psutil.Error):
            return [child.pid for child in psutil.Process(ancestor).children(recursive=True)]
    found = [ancestor]
    for parent in found:
        found += children_of(parent)
    return found[1:]


def has_threads(pid: int) -> bool:
    """Whether that process has more than one, or may have."""
    with suppress(OSError):
        return len(os.listdir(f"/proc/{pid}/task")) > 1
    return True


def is_working(pid: int) -> bool:
    """Whether that process is on a core, or waits for one. On Linux, `pid` may be a thread's."""
    with suppress(psutil.Error):
        return psutil.Process(pid).status() == psutil.STATUS_RUNNING
    return False


def cpu_seconds(warden: int, members: Iterable[int]) -> float:
    """Of the `members` of a family, and of those that have ended, whose time has gone to them or to the `warden`."""
    total = 0.0
    for pid in [warden, *members]:
        with suppress(psutil.Error, OSError):
            times = psutil.Process(pid).cpu_times()
            total += times.children_user + times.children_system
            if pid != warden:
                total += _exact_cpu_seconds(pid) if IS_LINUX else times.user + times.system
    return total


def _exact_cpu_seconds(pid: int) -> float:
    """/proc counts in hundredths of a second. This is the clock that C's `clock_getcpuclockid` names."""
    return time.clock_gettime(~pid << 3 | 2)


def memory_of(members: Iterable[int]) -> int:
    """In bytes: what the `members` of a family have together now, or what one of them had at its peak if that is more.

    A page that several share, as after a fork, counts once.
    """
    each = {pid: _memory(pid) for pid in members}
    together = sum(memory.now for memory in each.values())
    largest = max((memory.now for memory in each.values()), default=0)
    if IS_LINUX and together - largest > _SHARING_MATTERS * together:
        together = sum(_proportional_memory(pid) or memory.now for pid, memory in each.items())
    return max([together, *(memory.peak for memory in each.values())])


def forget_peak(pid: int | str) -> bool:
    """Lets the peak of that process start from its present memory. Returns whether the system allows it."""
    try:
        with open(f"/proc/{pid}/clear_refs", "wb", buffering=0) as file:
            file.write(b"5")
    except OSError:
        return False
    return True


def _memory(pid: int) -> _Memory:
    if not IS_LINUX:
        with suppress(psutil.Error):
            return _Memory(psutil.Process(pid).memory_info().rss, 0)
    return _Memory(*_kilobyte_fields(f"/proc/{pid}/status", b"VmRSS:", b"VmHWM:"))


def _proportional_memory(pid: int) -> int:
    """With each shared page divided among those that share it. Linux goes through all pages for this."""
    return _kilobyte_fields(f"/proc/{pid}/smaps_rollup", b"\nPss:")[0]


def _kilobyte_fields(path: str, *labels: bytes) -> list[int]:
    """In bytes; all 0 for a process that has ended."""
    try:
        with open(path, "rb", buffering=0) as file:
            text = file.read()
        return [1024 * int(text.partition(label)[2].split(maxsplit=1)[0]) for label in labels]
    except (OSError, IndexError):
        return [0] * len(labels)


class OwnPeak:
    """The peak memory of this process during a run. Runs of under a fiftieth of a second share one peak."""

    def __init__(self) -> None:
        self._reset_at = 0.0

    def start(self) -> None:
        if (now := time.monotonic()) - self._reset_at > _RESET_SECONDS:
            forget_peak("self")
            self._reset_at = now

    def read(self) -> int:
        """In bytes."""
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MAXRSS_BYTES
