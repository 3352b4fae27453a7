"""From Python 3.14 on, a hidden function works out annotations when they are asked for. A copy gets their values."""

import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

if sys.version_info >= (3, 14):
    from annotationlib import Format, ForwardRef, get_annotations

    def _values(thing: Any) -> dict[str, Any]:
        try:
            return get_annotations(thing)
        except Exception:  # such as for a name that only type checkers import
            return get_annotations(thing, format=Format.STRING)

    def reference_reduced(thing: Any) -> Any:
        """How to make the stand-in for an undefined name, without the module that it holds. None for all else."""
        return (ForwardRef, (thing.__forward_arg__,)) if type(thing) is ForwardRef else None

else:

    def _values(thing: Any) -> dict[str, Any]:
        return dict(thing.__annotations__)

    def reference_reduced(thing: Any) -> Any:
        """There are no such stand-ins yet."""
        return None


_DEFERRED = ("__annotate_func__", "__annotations_cache__")


def class_variables(owner: type, variables: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Those of a class, or these `variables` of it. They are the same whether or not its annotations were asked for."""
    given = vars(owner) if variables is None else variables
    plain = {name: value for name, value in given.items() if name not in _DEFERRED}
    if any(vars(owner).get(name) for name in _DEFERRED):
        plain["__annotations__"] = _values(owner)
    return plain


@contextmanager
def readable_annotations(function: Any) -> Iterator[None]:
    """Inside, asking for the annotations of `function` cannot fail, as `inspect` and cloudpickle expect."""
    function = getattr(function, "__func__", function)
    if not inspect.isfunction(function) or _is_readable(function):
        yield
        return
    annotate = function.__annotate__  # type: ignore[attr-defined]
    function.__annotations__ = _values(function)
    try:
        yield
    finally:
        function.__annotate__ = annotate  # type: ignore[attr-defined]


def _is_readable(function: Any) -> bool:
    try:
        return function.__annotations__ is not None
    except Exception:
        return False
