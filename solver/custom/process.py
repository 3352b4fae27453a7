"""Running a command until it ends, is stopped, or reaches a limit."""

import os
import pty
import signal
import time
import tty
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from instances.errors import ShoptuneError
from solver.interface import Task
from solver.isolation import spawners
from solver.isolation.family import Family, NotStartedError
from solver.isolation.output import Tail

GRACE_SECONDS = 2.0  # between SIGTERM and SIGKILL
MOST_SOLUTION_BYTES = 2**28
_POLL_SECONDS = 0.05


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


class Launch(NamedTuple):
    """A command, and what becomes of its output."""

    arguments: Sequence[str]
    folder: Path
    variables: Mapping[str, str]  # besides our own
    out: IO[bytes]  # each of the two keeps only the end
    log: IO[bytes]
    scratch: Path | None = None  # a folder to remove if we are killed
    prints_solution: bool = False  # so that `out` must keep all
    listen: Callable[[bytes, float], None] | None = None  # gets each piece of the output, and the seconds by then


def run_process(launch: Launch, limit: float, task: Task[Any] | None = None, stop: Stop | None = None) -> Exit:
    """Runs a command for up to `limit` seconds. Nothing that it started is left.

    If it is the solver of a `task`, it has that task's needs, and what it uses goes into that task's account.
    """
    family = _start(launch, task.needs.variables if task else {}, is_terminal=bool(stop))
    memory_limit = task.needs.memory if task else 0
    try:
        family.measure(memory_limit)
        if stop is None or stop.seconds > limit:
            ended = Exit(family.code, family.seconds) if family.wait(limit) else Exit(None, limit)
        elif _ends_within(family, stop.seconds, stop.watch):
            ended = Exit(family.code, family.seconds)
        else:
            family.signal(signal.SIGTERM)
            # All get the grace, since a script ends at once while its program still answers.
            _ends_within(family, GRACE_SECONDS, stop.watch, for_all=True)
            ended = Exit(family.code, stop.seconds, stopped=True)
    finally:
        family.end()
        launch.out.flush()
        launch.log.flush()
        if task:
            task.account.append(family.used())
    family.check_memory(memory_limit)
    return ended


def _start(launch: Launch, variables: Mapping[str, str], is_terminal: bool) -> Family:
    """In a pipe a program holds lines back, and a signal loses them. In a terminal it does not."""
    out, out_end = pty.openpty() if is_terminal else os.pipe()
    if is_terminal:
        tty.setraw(out_end)
    log, log_end = os.pipe()
    job = {
        "arguments": list(launch.arguments),
        "folder": str(launch.folder),
        "variables": {**os.environ, **launch.variables, **variables},
        "scratch": launch.scratch and str(launch.scratch),
    }
    try:
        spawner = spawners.for_commands()
        output = _Output(launch)
        family = Family(spawner, job, [out_end, log_end], {out: output.take, log: Tail(launch.log).write})
    except NotStartedError as error:
        raise ShoptuneError(f"cannot start {launch.arguments[0]}: {error}") from None
    finally:
        os.close(out_end)
        os.close(log_end)
    output.started = time.perf_counter()
    return family


class _Output:
    """Takes the standard output of a `launch`."""

    def __init__(self, launch: Launch) -> None:
        self.started = 0.0
        self._launch = launch
        self._tail = Tail(launch.out)
        self._is_too_long = False

    def take(self, piece: bytes) -> None:
        launch = self._launch
        if launch.listen:
            launch.listen(piece, time.perf_counter() - self.started)
        if not launch.prints_solution:
            self._tail.write(piece)
        elif launch.out.tell() <= MOST_SOLUTION_BYTES:
            launch.out.write(piece)
        elif not self._is_too_long:
            self._is_too_long = True
            raise ShoptuneError(f"the command printed over {MOST_SOLUTION_BYTES // 2**20} MiB as its solution")


def _ends_within(family: Family, seconds: float, watch: Callable[[], None], for_all: bool = False) -> bool:
    deadline = time.perf_counter() + seconds
    while (left := deadline - time.perf_counter()) > 0:
        if family.wait(min(left, _POLL_SECONDS), for_all):
            return True
        watch()
    return False
