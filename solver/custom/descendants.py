"""Ending whatever a run started, also if the process that ran it is killed.

A process can leave its group, its session, its parent and its environment, but it inherits resource limits. Linux has
one that limits nothing any more, that of file locks, so a number in it marks a run's descendants. Elsewhere nothing is
marked. As a script this module is the watchdog, so it imports only the standard library.
"""

import itertools
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_LOCKS = 10  # RLIMIT_LOCKS
_RUNS = 2**24  # marks of one process
_SPARED = b"resource_tracker"  # Python starts it once for all runs, and it ends with its parent

_counter = itertools.count()


def new_mark() -> int | None:
    """None where processes cannot be marked."""
    if sys.platform != "linux" or resource.getrlimit(_LOCKS)[1] != resource.RLIM_INFINITY:
        return None
    return _first_mark(os.getpid()) + next(_counter) % _RUNS


@contextmanager
def marking(mark: int | None) -> Iterator[None]:
    """Processes that start inside get the mark, and pass it on."""
    if mark is None:
        yield
        return
    before = resource.getrlimit(_LOCKS)
    resource.setrlimit(_LOCKS, (mark, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(_LOCKS, before)


@contextmanager
def ended_afterwards() -> Iterator[int | None]:
    mark = new_mark()
    try:
        yield mark
    finally:
        end(mark)


def end(mark: int | None, spared: Callable[[], set[int]] = set) -> None:
    """Kills the processes with this `mark`, except those whose ids `spared` returns."""
    if mark is not None:
        _end(range(mark, mark + 1), spared)


def scratch_folder() -> Path:
    """A new folder that is removed when this process ends, however it does."""
    _first_mark(os.getpid())
    return Path(tempfile.mkdtemp(dir=_scratch_root(os.getpid())))


@cache
def _scratch_root(owner: int) -> str:
    return os.path.realpath(tempfile.mkdtemp(prefix="shoptune-runs-"))


def _end(marks: range, spared: Callable[[], set[int]] = set) -> None:
    """Again and again, since one may start another in the meantime."""
    seen = {os.getpid()}
    while found := {pid for pid in _marked(marks) if pid not in seen}:
        seen.update(found)
        found -= spared()
        for pid in found:
            with suppress(OSError), open(f"/proc/{pid}/cmdline", "rb") as command:
                if _SPARED not in command.read():
                    os.kill(pid, signal.SIGKILL)


def _marked(marks: range) -> Iterator[int]:
    for name in filter(str.isdigit, os.listdir("/proc")):
        try:
            if resource.prlimit(int(name), _LOCKS)[0] in marks:
                yield int(name)
        except OSError:  # it has ended, or is another user's
            pass


@cache
def _first_mark(owner: int) -> int:
    """Also starts the owner's watchdog. That is no child of it, since Ray kills those first when a worker goes."""
    first = 2**62 + int.from_bytes(os.urandom(4)) * _RUNS
    hears, holds = os.pipe()
    script = [sys.executable, "-I", "-S", __file__, str(first), _scratch_root(owner)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(
        ["/bin/sh", "-c", 'exec 3<&0; "$@" <&3 &', "sh", *script],
        stdin=hears,
        cwd=os.sep,
        start_new_session=True,
        **quiet,
    )  # type: ignore[call-overload]
    os.close(hears)
    os.register_at_fork(after_in_child=lambda: os.close(holds) if os.getppid() == owner else None)
    return first


if __name__ == "__main__":
    sys.stdin.read()  # until the owner ends, however it does
    if sys.platform == "linux":
        _end(range(int(sys.argv[1]), int(sys.argv[1]) + _RUNS))
    shutil.rmtree(sys.argv[2], ignore_errors=True)
