"""How kernels are compiled, and where the result is kept."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event

from instances import learning
from instances.cache import writable_cache

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate, so they run without Numba's reference counting,
# which would otherwise touch every array of a named tuple on every call.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """A step that only other kernels call. Leaving out its Python wrapper halves the time to compile."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """A step so short that passing its arguments would cost more than its work."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def entry(function: F) -> F:
    """A kernel that Python calls. It is cached on disk together with all that it calls."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(kernel_folder())
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_choice
    return cast(F, dispatcher)


def compile_once(function: Any, *arguments: Any) -> None:
    """Readies an entry for such arguments. Of the processes on one machine, one compiles and the others load."""
    if not function.signatures:
        with FileLock(kernel_folder() / f"{function.__name__}.lock"):
            function.compile(tuple(map(numba.typeof, arguments)))


@contextmanager
def before_compiling(call: Callable[[], None]) -> Iterator[None]:
    """Calls once, if anything inside has to be compiled and not just loaded."""
    once = cache(call)

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            once()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@cache
def kernel_folder() -> Path:
    """A folder named for all kernel sources, since Numba's own cache notices changes to one file only."""
    digest = hashlib.sha256(numba.__version__.encode())
    for source in [*sorted(Path(__file__).parent.parent.glob("*/**/*.py")), Path(learning.__file__)]:
        digest.update(source.read_bytes())
    folder = writable_cache("kernels") / digest.hexdigest()[:16]
    folder.mkdir(exist_ok=True)
    return folder
