"""Loading kernels in a process that lasts. It never compiles them: it would keep the compiler's memory for good."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from filelock import FileLock
from numba.core import event
from numba.core.registry import cpu_target

from solver.compiler.compiling import kernel_folder

_BLAS = "scipy.linalg.cython_blas"
_COMPILE = "import pickle, sys, shoptune; pickle.load(sys.stdin.buffer)()"


class _NotCachedError(BaseException):
    """It must pass the code that tries another route after an error."""


class _RefuseToCompile(event.Listener):
    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("solver."):  # a user's own kernels may compile
            raise _NotCachedError

    def on_end(self, compiling: Any) -> None:
        pass


def load_kernels(name: str, prepare: Callable[[], None]) -> None:
    """Those that `prepare` calls. The first to ask for this `name` on a node has them compiled by another process."""
    _start_numba()
    if not _loads(prepare):
        with FileLock(kernel_folder() / f"for-{name}.lock"):
            if not _loads(prepare):
                subprocess.run([sys.executable, "-P", "-c", _COMPILE], input=pickle.dumps(prepare))
        prepare()


def _start_numba() -> None:
    """This is most of the time of loading. Left for later, the workers of a node would do it in turn, under a lock."""
    if _BLAS not in sys.modules:
        # Numba imports 20 MB of SciPy only to learn that it is installed. If a kernel needs it, it does so again.
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        try:
            from numba.np import arraymath
        finally:
            del sys.modules[_BLAS]
        arraymath._HAVE_BLAS = True
    cpu_target.target_context.refresh()


def _loads(prepare: Callable[[], None]) -> bool:
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            prepare()
    except _NotCachedError:
        return False
    return True
