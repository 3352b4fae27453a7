"""The three kinds of kernel, and where compiled ones are kept."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from instances.files.cache import writable_cache
from solver.compiler.linking import EntryCompiler, link_into_callers

F = TypeVar("F", bound=Callable[..., Any])

ROOT = Path(__file__).parents[2]  # holds our packages
_CURVES = ("learning.py", "curve.py")
_DECORATOR = re.compile(rb"^@(kernel|inlined|entry)\b", re.MULTILINE)

# Kernels never allocate, so they run without Numba's reference counting,
# which would otherwise touch every array of a named tuple on every call.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """A step that only other kernels call. It stays a function of its own."""
    link_into_callers(function, _OPTIONS | {"forceinline": False})  # or it would inherit its first caller's
    return function


def inlined(function: F) -> F:
    """A step so short that passing its arguments would cost more than its work."""
    link_into_callers(function, _OPTIONS | {"forceinline": True})
    return function


def entry(function: F) -> F:
    """A kernel that Python calls. It is cached on disk together with all that it calls."""
    dispatcher = numba.njit(nogil=True, pipeline_class=EntryCompiler, **_OPTIONS)(function)
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(kernel_folder())
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_choice
    return cast(F, dispatcher)


@cache
def kernel_folder() -> Path:
    """A folder named for all kernel sources, since Numba's own cache notices changes to one file only."""
    folder = writable_cache("kernels") / source_digest(ROOT)
    folder.mkdir(exist_ok=True)
    return folder


def source_digest(root: Path) -> str:
    """Of all that is compiled, and of the compiler. Whole folders count, since a kernel's constants lie beside it."""
    sources = {path: path.read_bytes() for path in sorted((root / "solver").rglob("*.py"))}
    folders = {path.parent for path, source in sources.items() if _DECORATOR.search(source)}
    folders.add(root / "solver" / "compiler")
    folders.add(root / "solver" / "schedules" / "objectives")  # their kernels have no decorator
    digest = hashlib.sha256(
        numba.__version__.encode() + b"".join((root / "instances" / name).read_bytes() for name in _CURVES)
    )
    for path, source in sources.items():
        if path.parent in folders:
            digest.update(source)
    return digest.hexdigest()[:16]
