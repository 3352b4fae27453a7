"""The owner's side of the spawners. They last from study to study, so that a family starts in a millisecond or two."""

import os
import re
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any
from weakref import WeakSet

import cloudpickle

from solver.host import children
from solver.isolation import warden

_MOST_SPAWNERS = 4
# Read only once, as Python starts or as it imports what a spawner loads.
_READ_AT_START = re.compile(
    r"PYTHON|(DY)?LD_|MALLOC_|NUMBA_|NPY_|SHOPTUNE_CACHE|XDG_|LC_|(LANG|HOME|TZ)$|.*_THREADS$|[GK]?O?MP_|OPENBLAS_|MKL_"
)
_spawners: dict[Hashable, "Spawner"] = {}  # the one that was used last comes last
_connections: WeakSet[Connection] = WeakSet()
_lock = threading.RLock()


def connection_pair() -> tuple[Connection, Connection]:
    """The two ends of a line. No fork keeps them open, so that each side notices the other's death."""
    near, far = Pipe()
    close_in_forks(near, far)
    return near, far


def close_in_forks(*connections: Connection) -> None:
    _connections.update(connections)


class Spawner:
    """A Python with these `options` and `variables`. It ends with this process, or when it has long been idle."""

    def __init__(self, options: Sequence[str], variables: Mapping[str, str]) -> None:
        self._options = options
        self._variables = variables
        self._prepared: set[Hashable] = set()
        self._launch()

    def prepare(self, name: Hashable, function: Callable[[], object]) -> None:
        """Calls `function` in the spawner, once for each `name`. All later families start from what that leaves."""
        with _lock:
            if name in self._prepared and self._process.poll() is None:
                return
            with self.request(warden.PREPARE) as line, suppress(EOFError, OSError):
                line.send(sys.path)
                line.send_bytes(cloudpickle.dumps(function))
                line.recv()  # until it closes the line
            self._prepared.add(name)

    def request(self, kind: bytes, *descriptors: int) -> Connection:
        """Hands over the `descriptors`, and returns a line to whoever serves the request."""
        near, far = connection_pair()
        with _lock, far:
            try:
                socket.send_fds(self._control, [kind], [far.fileno(), *descriptors])
            except OSError:
                self.end()
                self._launch()
                socket.send_fds(self._control, [kind], [far.fileno(), *descriptors])
        return near

    def end(self) -> None:
        """Its families live on."""
        self._control.close()
        self._process.kill()
        self._process.wait()

    def disown(self) -> None:
        """In a fork of its owner."""
        self._control.close()
        self._process.poll()  # finds that it is no child of ours, and so will not warn that it still runs

    def _launch(self) -> None:
        self._prepared.clear()
        self._control, theirs = socket.socketpair()
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        script = [sys.executable, *self._options, warden.__file__]
        with theirs:
            self._process = subprocess.Popen(
                script, stdin=theirs.fileno(), cwd=os.sep, env=self._variables, process_group=0, **quiet
            )


def for_commands() -> Spawner:
    """It has loaded nothing."""
    return _spawner("commands", ["-I", "-S"], os.environ)


def for_python(purpose: Hashable, variables: Mapping[str, str]) -> Spawner:
    """One with these further `variables`. Each `purpose` has its own, and so its own base of memory."""
    fixed = {name: value for name, value in os.environ.items() if _READ_AT_START.match(name)} | dict(variables)
    return _spawner((purpose, *sorted(fixed.items())), ["-P"], os.environ | variables)


def _spawner(key: Hashable, options: Sequence[str], variables: Mapping[str, str]) -> Spawner:
    with _lock:
        spawner = _spawners.pop(key) if key in _spawners else Spawner(options, dict(variables))
        _spawners[key] = spawner
        if len(_spawners) > _MOST_SPAWNERS:
            _spawners.pop(next(iter(_spawners))).end()
        return spawner


def _end_all() -> None:
    with _lock:
        while _spawners:
            _spawners.popitem()[1].end()


def _disown() -> None:
    global _lock
    _lock = threading.RLock()
    for connection in list(_connections):
        connection.close()
    while _spawners:
        _spawners.popitem()[1].disown()


children.on_release(_end_all)
os.register_at_fork(after_in_child=_disown)
