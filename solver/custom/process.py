"""Running a command's process until it ends, or until it is stopped."""

import os
import pty
import signal
import subprocess
import threading
import time
import tty
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

import psutil

from instances.errors import ShoptuneError
from solver.custom import descendants

GRACE_SECONDS = 2.0  # between SIGTERM and SIGKILL
_POLL_SECONDS = 0.05
_starting = threading.Lock()  # the mark is the whole process's


class Stop(NamedTuple):
    """When a program gets SIGTERM, and what to call again and again until it has ended."""

    seconds: float
    watch: Callable[[], None]


class Exit(NamedTuple):
    """How a process ended. `code` is None at the time limit, and negative for a signal."""

    code: int | None
    seconds: float
    stopped: bool = False  # by SIGTERM, at its budget

    @property
    def was_cut_off(self) -> bool:
        """Whether it was stopped, and did not end in good order."""
        return self.stopped and (self.code is None or self.code < 0)


def run_process(
    arguments: Sequence[str],
    folder: Path,
    variables: Mapping[str, str],
    out: IO[bytes],
    log: IO[bytes],
    limit: float,
    stop: Stop | None,
    listen: Callable[[bytes, float], None] | None = None,
) -> Exit:
    """Runs `arguments` in `folder` with more environment `variables`, for up to `limit` seconds.

    Its output goes to `out`, and its error output to `log`. Nothing that it started is left.
    `listen` gets each piece of the output as it comes, and the seconds since the start.
    """
    with ExitStack() as stack:

        def take(data: bytes) -> None:
            out.write(data)
            if listen:
                listen(data, time.perf_counter() - started)

        output = out.fileno()
        if stop or listen:
            stack.callback(out.flush)
            output = stack.enter_context(_channel(take, is_terminal=bool(stop)))
        mark = stack.enter_context(descendants.ended_afterwards())
        group = stack.enter_context(_process_group())
        started = time.perf_counter()
        try:
            with _starting, descendants.marking(mark):
                process = subprocess.Popen(
                    arguments,
                    cwd=folder,
                    env=os.environ | variables,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=log,
                    process_group=group,
                )
        except OSError as error:
            raise ShoptuneError(f"cannot start {arguments[0]}: {error.strerror}") from None
        stack.callback(process.wait)
        stack.callback(process.kill)
        if stop is None or stop.seconds > limit:
            with suppress(subprocess.TimeoutExpired):
                process.wait(limit)
        elif not _ends_by(process, started + stop.seconds, stop.watch):
            _terminate(process, group, stop.watch)
            return Exit(process.poll(), stop.seconds, stopped=True)
        return Exit(process.returncode, time.perf_counter() - started)


def _ends_by(process: subprocess.Popen[bytes], deadline: float, watch: Callable[[], None]) -> bool:
    while (left := deadline - time.perf_counter()) > 0:
        with suppress(subprocess.TimeoutExpired):
            process.wait(min(left, _POLL_SECONDS))
            return True
        watch()
    return process.poll() is not None


def _terminate(process: subprocess.Popen[bytes], group: int, watch: Callable[[], None]) -> None:
    """The whole group gets the signal and the grace, since a script ends at once while its program still answers."""
    deadline = time.perf_counter() + GRACE_SECONDS
    groups = {group}
    with suppress(ProcessLookupError):
        if os.getpgid(process.pid) == process.pid:
            groups.add(process.pid)
    for each in groups:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(each, signal.SIGTERM)
    _ends_by(process, deadline, watch)
    while time.perf_counter() < deadline and any(_works_in(pid, groups) for pid in psutil.pids() if pid != group):
        time.sleep(_POLL_SECONDS / 5)


def _works_in(pid: int, groups: set[int]) -> bool:
    try:
        return os.getpgid(pid) in groups and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except (OSError, psutil.Error):
        return False


@contextmanager
def _channel(take: Callable[[bytes], None], is_terminal: bool) -> Iterator[int]:
    """A pipe or a terminal that leads to `take`. In a pipe a program holds lines back, and a signal loses them."""
    if is_terminal:
        reading, writing = pty.openpty()
        tty.setraw(writing)
    else:
        reading, writing = os.pipe()

    def copy() -> None:
        with suppress(OSError, ValueError):  # a terminal ends with an error
            while data := os.read(reading, 2**16):
                take(data)
        os.close(reading)

    copier = threading.Thread(target=copy, daemon=True)
    copier.start()
    try:
        yield writing
    finally:
        os.close(writing)
        copier.join(GRACE_SECONDS)


@contextmanager
def _process_group() -> Iterator[int]:
    """A new process group that dies with this block, or with this process: its leader waits for our pipe to close.

    It is all that there is on systems where `descendants` cannot mark.
    """
    script = "trap '' TERM; read line; kill -s KILL 0"
    with subprocess.Popen(["/bin/sh", "-c", script], stdin=subprocess.PIPE, process_group=0) as leader:
        try:
            yield leader.pid
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(leader.pid, signal.SIGKILL)
