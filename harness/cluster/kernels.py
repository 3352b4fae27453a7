"""Loading a solver's kernels in a worker, which never compiles them: it would keep the compiler's memory for good."""

import pickle
import subprocess
import sys
from typing import Any

from filelock import FileLock
from numba.core import event
from numba.core.registry import cpu_target

from solver.compiler.compiling import kernel_folder
from solver.interface import Solver

_BLAS = "scipy.linalg.cython_blas"
_COMPILE = "import pickle, sys, shoptune; pickle.load(sys.stdin.buffer)()"


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):
    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("solver."):  # a user's own kernels may compile
            raise _NotCachedError

    def on_end(self, compiling: Any) -> None:
        pass


def load_kernels(solver: Solver) -> None:
    """The first worker on a node has them compiled, by a process that then ends."""
    _start_numba()
    if not _loads(solver):
        with FileLock(kernel_folder() / f"for-{solver.name if solver.built_in else 'python'}.lock"):
            if not _loads(solver):
                subprocess.run([sys.executable, "-P", "-c", _COMPILE], input=pickle.dumps(solver.prepare))
        solver.prepare()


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


def _loads(solver: Solver) -> bool:
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            solver.prepare()
    except _NotCachedError:
        return False
    return True
