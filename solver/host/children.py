"""Our own child processes: the keeper, the mirror and the dashboards. Each must end when its standard input closes.

So none outlives this process, however that ends. Those that are costly to start are kept from one study to the next.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

import cloudpickle

IDLE_SECONDS = 600.0
_GOODBYE_SECONDS = 30
_SET_BY_IMPORTS = ("KMP_DUPLICATE_LIB_OK", "KMP_INIT_AT_FORK")  # of scikit-learn, in whichever process imports it


class Surroundings(NamedTuple):
    """What a process inherits when it starts, and would keep when it has changed here."""

    variables: dict[str, str]
    folder: str
    folder_inode: int
    cores: set[int]

    @classmethod
    def now(cls) -> "Surroundings":
        variables = {name: value for name, value in os.environ.items() if name not in _SET_BY_IMPORTS}
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
        return cls(variables, os.path.realpath(os.curdir), os.stat(os.curdir).st_ino, cores)


class _Kept(NamedTuple):
    process: subprocess.Popen[Any]
    settings: object
    timer: threading.Timer


_kept: dict[str, _Kept] = {}  # by role
_on_release: list[Callable[[], None]] = []
_lock = threading.RLock()


def start(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """Runs one of our modules, never from the user's folder. It has pipes unless `options` say otherwise.

    It is out of reach of Ctrl-C. But it has no session of its own, against which Linux would ignore its niceness.
    """
    usual: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "process_group": 0}
    return subprocess.Popen([sys.executable, "-P", "-m", module, *arguments], **usual | options)


def pipes_to_parent() -> tuple[IO[bytes], IO[bytes]]:
    """In a child: the two ends for `receive` and `send`. No library can then read our orders, or print among them."""
    orders = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return orders, replies


def send(message: object, pipe: IO[bytes] | None) -> None:
    """Writes a `message` of any kind, whole."""
    assert pipe
    pipe.write(cloudpickle.dumps(message))
    pipe.flush()


def receive(pipe: IO[bytes] | None) -> Any:
    """The next message. Raises `EOFError` if the other side is gone, also in the middle of one."""
    assert pipe
    try:
        return pickle.load(pipe)
    except pickle.UnpicklingError:
        raise EOFError from None


def keep(role: str, settings: object, process: subprocess.Popen[Any]) -> None:
    """Keeps an idle `process` for a while, in place of any other of its `role`."""
    timer = threading.Timer(IDLE_SECONDS, _expire, [role])
    timer.daemon = True
    with _lock:
        release(role)
        _kept[role] = _Kept(process, settings, timer)
        timer.start()


def take(role: str, settings: object) -> subprocess.Popen[Any] | None:
    """The process of this `role`, if it lives and was kept with equal `settings`. Any other is ended."""
    with _lock:
        kept = _kept.get(role)
        if kept and kept.settings == settings and kept.process.poll() is None:
            _kept.pop(role).timer.cancel()
            return kept.process
        release(role)
        return None


def release(role: str) -> None:
    """Ends the process of this `role`, if one is kept."""
    with _lock:
        if kept := _kept.pop(role, None):
            kept.timer.cancel()
            end(kept.process)


def release_all() -> None:
    """Ends every process that is kept. Those in use go on."""
    with _lock:
        for role in list(_kept):
            release(role)
        for function in _on_release:
            function()


def on_release(function: Callable[[], None]) -> None:
    """Has `release_all` call `function` too, which ends idle processes of another kind."""
    _on_release.append(function)


def end(process: subprocess.Popen[Any]) -> None:
    """Tells `process` to end, and waits for that."""
    _close_pipes(process)
    try:
        process.wait(_GOODBYE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _close_pipes(process: subprocess.Popen[Any]) -> None:
    for pipe in filter(None, [process.stdin, process.stdout]):
        with suppress(OSError):
            pipe.close()


def _expire(role: str) -> None:
    with _lock:
        if role in _kept and _kept[role].timer is threading.current_thread():
            release(role)


def _disown() -> None:
    """A forked process must neither write to its parent's children, nor keep them alive by holding their input."""
    global _lock
    _lock = threading.RLock()
    for kept in _kept.values():
        _close_pipes(kept.process)
        kept.process.poll()  # finds that it is no child of ours, and so will not warn that it still runs
    _kept.clear()


atexit.register(release_all)
os.register_at_fork(after_in_child=_disown)
