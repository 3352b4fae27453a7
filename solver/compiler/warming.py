"""Loading kernels in a process that lasts. It never compiles them: it would keep the compiler's memory for good.

A solver's kernels go by a name, and a function `prepare` loads them.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from solver.compiler.folder import kernel_folder

Prepare = Callable[[], None]

_BLAS = "scipy.linalg.cython_blas"
_COMPILE = "import shoptune; from solver.compiler.warming import _compile; _compile()"


class _NotCachedError(BaseException):
    """It must pass the code that tries another route after an error."""


def load_kernels(name: str, prepare: Prepare) -> None:
    """The first to ask for this `name` on a node has them compiled by another process."""
    _start_numba()
    with _lock(name):  # whoever holds it is compiling them
        pass
    if not _loads(prepare):
        with _lock(name):
            if not _loads(prepare):
                _start_compiling({name: prepare}, takes_locks=False).wait()
        prepare()


@contextmanager
def compiling_ahead(prepares: Mapping[str, Prepare]) -> Iterator[None]:
    """Inside, a process compiles those that this machine lacks, so that they are under way before a worker asks."""
    missing = {name: prepare for name, prepare in prepares.items() if not _mark(name).exists()}
    child = _start_compiling(missing, takes_locks=True) if missing else None
    try:
        yield
    finally:
        if child:
            child.kill()
            child.wait()


def _lock(name: str) -> FileLock:
    return FileLock(kernel_folder() / f"for-{name}.lock")


def _mark(name: str) -> Path:
    """It exists once they have been compiled."""
    return kernel_folder() / f"for-{name}.done"


def _start_compiling(prepares: Mapping[str, Prepare], takes_locks: bool) -> subprocess.Popen[bytes]:
    with tempfile.TemporaryFile(dir=kernel_folder()) as orders:
        pickle.dump((prepares, takes_locks), orders)
        orders.seek(0)
        return subprocess.Popen([sys.executable, "-P", "-c", _COMPILE], stdin=orders, stderr=subprocess.DEVNULL)


def _compile() -> None:
    """The life of that process. Whatever it fails at, a worker does itself, and shows the error."""
    gc.disable()
    prepares, takes_locks = pickle.load(sys.stdin.buffer)
    locks = {name: _lock(name) for name in sorted(prepares) if takes_locks}
    for lock in locks.values():
        lock.acquire()
    for name, prepare in prepares.items():
        with suppress(Exception):
            prepare()
            _mark(name).touch()
        if takes_locks:
            locks[name].release()
    os._exit(0)  # freeing the compiler's objects would take a second


def _start_numba() -> None:
    """This is most of the time of loading. Left for later, the workers of a node would do it in turn, under a lock."""
    from numba.core.registry import cpu_target

    if _BLAS not in sys.modules:
        # Numba imports 20 MB of SciPy only to learn that it is installed. If a kernel needs it, it does so again.
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        try:
            from numba.np import arraymath
        finally:
            del sys.modules[_BLAS]
        arraymath._HAVE_BLAS = True
    cpu_target.target_context.refresh()


def _loads(prepare: Prepare) -> bool:
    from numba.core import event

    class RefuseToCompile(event.Listener):
        def on_start(self, compiling: Any) -> None:
            if compiling.data["dispatcher"].py_func.__module__.startswith("solver."):  # a user's own may compile
                raise _NotCachedError

        def on_end(self, compiling: Any) -> None:
            pass

    try:
        with event.install_listener("numba:compile", RefuseToCompile()):
            prepare()
    except _NotCachedError:
        return False
    return True
