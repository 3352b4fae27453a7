"""The two ways to compile kernels. Both give the same results.

The short one, in `linking`, rests on Numba's internals. If it fails, Numba's public interface takes over, which is
slower to compile.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

PUBLIC_ONLY = "public-route"  # a file among the compiled kernels, which tells other processes that the short one fails

_PUBLIC_OPTIONS = {"error_model": "numpy"}
# Kernels never allocate, so they run without Numba's reference counting.
_SHORT_OPTIONS = _PUBLIC_OPTIONS | {"_nrt": False}

_linked: list[tuple[Callable[..., Any], bool]] = []  # by the short route, and whether each is inlined
_short_dispatchers: list[Any] = []
try:
    from solver.compiler import linking

    _is_short = True
except Exception:
    _is_short = False


def link_into_callers(function: Callable[..., Any], is_inlined: bool) -> None:
    """Lets compiled code call a plain function, with arguments by position."""
    if _is_short:
        try:
            linking.link_into_callers(
                function, _SHORT_OPTIONS | {"no_cfunc_wrapper": True}, is_inlined, while_true=lambda: _is_short
            )
            _linked.append((function, is_inlined))
            return
        except Exception:
            take_public_route()
    register_jitable(forceinline=is_inlined, **_PUBLIC_OPTIONS)(function)


def dispatcher_of(function: Callable[..., Any], options: dict[str, bool]) -> Any:
    """For an entry, with these further `options` of `numba.njit`."""
    if not _is_short:
        return numba.njit(**_PUBLIC_OPTIONS, **options)(function)
    _short_dispatchers.append(numba.njit(pipeline_class=linking.EntryCompiler, **_SHORT_OPTIONS, **options)(function))
    return _short_dispatchers[-1]


def is_short(dispatcher: Any) -> bool:
    """Whether it takes the short route. None stands for one that could not be made."""
    return _is_short if dispatcher is None else any(dispatcher is known for known in _short_dispatchers)


def take_public_route() -> None:
    """For all that is compiled from now on."""
    global _is_short
    _is_short = False
    while _linked:
        link_into_callers(*_linked.pop())
