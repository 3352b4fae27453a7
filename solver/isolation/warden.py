"""The spawner and its wardens. This is a script, and imports only the standard library.

So the spawner of commands stays small, which matters: Linux counts the memory of the process that starts a program
towards that program's peak.
"""

import ctypes
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

PREPARE, START = b"p", b"s"  # what the owner asks of the spawner
_IDLE_SECONDS = 600
_SET_CHILD_SUBREAPER = 36


def serve(control: socket.socket) -> tuple[dict[str, Any], int] | None:
    """Each request brings a line to the owner, and to start a job also its output, its error output and a channel.

    Returns the job and its channel in the root of a Python solver, and None when the spawner ends.
    """
    control.settimeout(_IDLE_SECONDS)
    while True:
        try:
            request, descriptors, _, _ = socket.recv_fds(control, 1, 4)
        except OSError:
            return None
        if not request:
            return None
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        for descriptor in descriptors:
            os.set_inheritable(descriptor, False)
        with Connection(descriptors[0]) as line:
            if request == PREPARE:
                _prepare(line)
            elif not os.fork():
                control.close()
                return _guard(line, *descriptors[1:])
        for descriptor in descriptors[1:]:
            os.close(descriptor)


def _prepare(line: Connection) -> None:
    """Calls a function of ours. If that fails, the runs will fail with the same cause, and record it."""
    with suppress(Exception):
        sys.path[:] = line.recv()
        __import__("shoptune")  # which sees to it that a user's solver.py is not taken for ours
        import_module("solver.isolation.reading").wrap_openers()
        line.recv()()


def _guard(line: Connection, out: int, log: int, channel: int | None = None) -> tuple[dict[str, Any], int]:
    """The life of a warden. Only a root that it forks returns.

    It sends the ids of itself and the root, or why that could not start. Then the root's exit code and seconds.
    Last, when all have ended, their CPU seconds and the peak memory of the largest.
    """
    try:
        job = line.recv()
        spawners_group = os.getpgrp()
        os.setpgid(0, 0)
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        started = time.perf_counter()
        if channel is None:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": log}
            command = subprocess.Popen(job["arguments"], cwd=job["folder"], env=job["variables"], **streams)
            root = command.pid
        elif not (root := os.fork()):
            for stream, descriptor in enumerate([os.open(os.devnull, os.O_RDONLY), out, log]):
                os.dup2(descriptor, stream)
                os.close(descriptor)
            return job, channel
    except (OSError, ValueError, EOFError) as error:
        with suppress(OSError):
            line.send(getattr(error, "strerror", None) or str(error))
        os._exit(1)
    try:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        with suppress(OSError):  # the group keeps our id, and we can kill it without dying
            os.setpgid(0, spawners_group)
        for descriptor in filter(None, (out, log, channel)):
            os.close(descriptor)
        _tell(line, (os.getpid(), root))
        ender = threading.Thread(target=_end_when_told, args=[line, job["scratch"]])
        ender.start()
        _reap(line, root, started)
        ender.join()
    finally:
        os._exit(0)


def _reap(line: Connection, root: int, started: float) -> None:
    with suppress(ChildProcessError):
        while True:
            pid, status = os.wait()
            if pid == root:
                _tell(line, (os.waitstatus_to_exitcode(status), time.perf_counter() - started))
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    _tell(line, (used.ru_utime + used.ru_stime, used.ru_maxrss))


def _tell(line: Connection, message: object) -> None:
    with suppress(OSError):  # the owner has died, and its family must still be ended
        line.send(message)


def _end_when_told(line: Connection, scratch: str | None) -> None:
    """An owner that has died cannot remove its `scratch` folder."""
    has_died = False
    try:
        line.recv()
    except (EOFError, OSError):
        has_died = True
    with suppress(OSError):
        os.killpg(os.getpid(), signal.SIGKILL)
    while children := list(children_of(os.getpid())):  # as each dies, its own become ours
        for pid in children:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.002)
    if has_died and scratch:
        shutil.rmtree(scratch, ignore_errors=True)


def children_of(parent: int) -> Iterator[int]:
    """Their ids. Only Linux tells, and some of its kernels only by a search of all processes."""
    if not os.path.exists("/proc/thread-self/children"):
        yield from _searched_children(parent)
        return
    with suppress(OSError):
        for thread in os.listdir(f"/proc/{parent}/task"):
            with suppress(OSError), open(f"/proc/{parent}/task/{thread}/children", "rb", buffering=0) as file:
                yield from map(int, file.read().split())


def _searched_children(parent: int) -> Iterator[int]:
    for name in filter(str.isdigit, os.listdir("/proc") if sys.platform == "linux" else []):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            if int(file.read().rpartition(b")")[2].split()[1]) == parent:
                yield int(name)


if __name__ == "__main__":
    _control = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if _rooted := serve(_control):
        from solver.isolation.own_process import answer_calls

        answer_calls(*_rooted)
    else:
        os._exit(0)
