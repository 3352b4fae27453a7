"""The four kinds of kernel."""

import ctypes
import inspect
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from solver.compiler import routes, struct_type  # noqa: F401 (importing struct_type registers it with Numba)
from solver.compiler.folder import kernel_folder

F = TypeVar("F", bound=Callable[..., Any])

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}


def kernel(function: F) -> F:
    """A step that only other kernels call. It stays a function of its own, and each entry has a copy."""
    routes.link_into_callers(function, is_inlined=False)
    return function


def inlined(function: F) -> F:
    """A step so short that passing its arguments would cost more than its work."""
    routes.link_into_callers(function, is_inlined=True)
    return function


def entry(function: F) -> F:
    """A kernel that Python calls. It is cached on disk together with all that it calls."""
    return cast(F, Entry(function))


def shared(function: F) -> F:
    """An entry that other kernels call through its address, so that it is compiled once, and apart from them.

    It must be readied before they run: see `solver.compiler.loading`. It cannot raise an error.
    """
    return cast(F, SharedEntry(function))


def cached(dispatcher: Any) -> Any:
    """Lets a function of `numba.njit` keep its code among our kernels, whatever the user's own cache is."""
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(kernel_folder())
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_choice
    return dispatcher


class Entry:
    """What `entry` makes of a `function`."""

    options: dict[str, bool] = {"nogil": True, "no_cfunc_wrapper": True}  # noqa: RUF012 (it is never changed)

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    @cached_property
    def dispatcher(self) -> Any:
        if (kernel_folder() / routes.PUBLIC_ONLY).exists():
            routes.take_public_route()
        return cached(routes.dispatcher_of(self.function, self.options))

    def ready(self, argument_types: tuple[Any, ...]) -> None:
        """Loads or compiles it. If the short route fails, this Numba takes the public one from now on."""
        try:
            self.dispatcher.compile(argument_types)
        except Exception:
            if not routes.is_short(vars(self).pop("dispatcher", None)):
                raise
            routes.take_public_route()
            self.dispatcher.compile(argument_types)
            (kernel_folder() / routes.PUBLIC_ONLY).touch()


class SharedEntry(Entry):
    """What `shared` makes of a `function`. Its callers find its address in a variable, which they know by name."""

    options = {"nogil": False}  # noqa: RUF012 (it is never changed)

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._address = ctypes.c_void_p(ctypes.cast(ctypes.CDLL(None).abort, ctypes.c_void_p).value)
        self._symbol = f"shoptune.{function.__module__}.{function.__name__}"
        self._types: tuple[Any, ...] | None = None
        llvm.add_symbol(self._symbol, ctypes.addressof(self._address))
        declared = inspect.signature(function)
        self._scalars = [_SCALARS.get(parameter.annotation) for parameter in declared.parameters.values()]
        self._returned = _SCALARS[declared.return_annotation]

        def typer(*arguments: Any) -> Any:
            return self._returned(*self._converted(arguments))

        typer.__signature__ = declared  # type: ignore[attr-defined]
        type_callable(self)(lambda context: typer)
        lower_builtin(self, types.VarArg(types.Any))(self._call)

    def ready(self, argument_types: tuple[Any, ...]) -> None:
        argument_types = self._converted(argument_types)
        super().ready(argument_types)
        self._address.value = compiled_address(self.dispatcher, argument_types)

    def _converted(self, given: tuple[Any, ...]) -> tuple[Any, ...]:
        """Numbers take the declared types. All else must be the same in each call, since there is one address."""
        converted = tuple(scalar or kind for scalar, kind in zip(self._scalars, given, strict=True))
        self._types = self._types or converted
        if converted != self._types:
            raise TypeError(f"{self._symbol} takes {self._types}, not {converted}")
        return converted

    def _call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        variable = builder.module.globals.get(self._symbol)
        if variable is None:
            variable = ir.GlobalVariable(builder.module, ir.IntType(64), self._symbol)
        return call_at(builder.load(variable), context, builder, signature, arguments)


def compiled_address(dispatcher: Any, argument_types: tuple[Any, ...]) -> int:
    """Of a compiled function, for `call_at`."""
    return types.CompileResultWAP(dispatcher.overloads[argument_types]).__wrapper_address__()


def call_at(address: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Writes the call of the function at an `address`, by the conventions of C."""
    prototype = ir.FunctionType(context.get_value_type(signature.return_type), [value.type for value in arguments])
    return builder.call(builder.inttoptr(address, prototype.as_pointer()), arguments)
