"""Pickling the user's code as it is in this process, so that a worker needs none of its modules."""

import functools
import importlib
import io
import itertools
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from solver.custom.saved_function.annotations import class_variables, readable_annotations, reference_reduced
from solver.custom.sources import OURS, is_installed

# A copy of `from random import shuffle` would have a generator of its own, which `random.seed` does not reach.
_SHARED = ("random", "numpy.random")
_SINGLETONS = (("os", "environ"), ("sys", "stdout"), ("sys", "stderr"))
_CACHED_FUNCTION = type(functools.cache(len))
_MODULE_FACTS = ("__name__", "__package__", "__file__", "__path__")
_MOST_CALLS = 10_000  # within each other; pickling that deep still fits the stack

_jitclasses: dict[str, type] = {}  # by id, so that a process compiles each once


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is neither Python's, nor shoptune's, nor an installed library's."""
    facts = getattr(module, "__dict__", {})
    name = facts.get("__name__", "")
    if name == "__main__":
        return True
    place = facts.get("__file__") or next(iter(facts.get("__path__") or ()), None)
    return name.partition(".")[0] not in OURS and isinstance(place, str) and not is_installed(place)


def is_copied(module: ModuleType | None) -> bool:
    """Whether the things of a module are pickled by value. Those of a compiled one cannot be."""
    if module is None:
        return False
    if sys.modules.get(module.__name__) is not module:  # it could not be imported by its name
        return is_users(module) or "__file__" not in vars(module)
    return is_users(module) and (module.__name__ == "__main__" or _is_source(module))


def _is_source(module: ModuleType) -> bool:
    return (vars(module).get("__file__") or ".py").endswith(".py")


def numba_state(thing: Any) -> dict[str, Any] | None:
    """What makes a jitted function again; None for anything else."""
    serialize = sys.modules.get("numba.core.serialize")
    if serialize and isinstance(thing, serialize.ReduceMixin):
        return dict(thing._reduce_states())
    return None


def jitclass_parts(thing: Any) -> tuple[type, list[tuple[str, Any]]] | None:
    """The plain class and the fields of a `jitclass`; None for anything else."""
    if type(thing).__name__ == "JitClassType":
        return thing.__bases__[0], list(thing.class_type.struct.items())
    return None


class FunctionPickler(cloudpickle.Pickler):
    """Also copies from the user's modules, and what it writes shares nothing with the process that loads it."""

    def __init__(self, version: str = "", views: Mapping[int, tuple[Any, ...]] | None = None) -> None:
        self._views = views or {}  # how to make the arrays that share memory, by their id
        self._written = io.BytesIO()
        super().__init__(self._written)
        self._jitted_ids = (f"{version}-{number}" for number in itertools.count())

    def pickled(self, function: Callable[..., Any], modules: Mapping[ModuleType, dict[str, Any]]) -> bytes:
        """For `unpickled`. `modules` has those variables of the user's modules that the function may use."""
        for module in modules:
            self.globals_ref[id(vars(module))] = _Namespace(module)
        with deep_calls():
            self.dump((function, dict(modules)))
        return self._written.getvalue()

    def reducer_override(self, thing: Any) -> Any:
        """How to make `thing` again, or NotImplemented for the usual way."""
        if reduced := self._views.get(id(thing)) or reference_reduced(thing):
            return reduced
        if parts := jitclass_parts(thing):
            return _jitclass, (next(self._jitted_ids), *parts)
        if isinstance(thing, type | FunctionType):
            return self._reduce_definition(thing)
        if isinstance(thing, CodeType):  # cloudpickle drops the file's name, which an error message needs
            return _code, (*self.dispatch_table[CodeType](thing), thing.co_filename)
        if isinstance(thing, ModuleType) and is_copied(thing):
            return _empty_module, ({name: _fact(thing, name) for name in _MODULE_FACTS if name in vars(thing)},)
        if home := _shared_home(thing):
            return _imported, home
        if isinstance(thing, io.IOBase) and not isinstance(thing, io.StringIO | io.BytesIO):
            raise pickle.PicklingError("it is a file")
        if isinstance(thing, _CACHED_FUNCTION) and is_copied(sys.modules.get(thing.__module__)):
            own = {
                name: value for name, value in vars(thing).items() if name not in ("cache_parameters", "__annotate__")
            }
            return _cached, (thing.__wrapped__, thing.cache_parameters()), own
        if isinstance(thing, functools.cached_property):  # before Python 3.12 it holds a lock
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        if (state := numba_state(thing)) is not None:
            if "uuid" in state:  # by this id a process compiles it once, with the globals of that time
                state["uuid"] = next(self._jitted_ids)
            return _jitted, (type(thing), state)
        return NotImplemented

    def _reduce_definition(self, thing: type | FunctionType) -> Any:
        with _by_value(sys.modules.get(thing.__module__)), readable_annotations(thing):
            reduced = super().reducer_override(thing)
        if reduced is NotImplemented or not reduced[0].__name__.startswith("_make_skeleton"):
            return reduced
        # With the id that cloudpickle gives a class, loading would change the original or an earlier run's copy.
        make, (*arguments, _tracking_id, extra), (variables, slots), *rest = reduced
        assert isinstance(thing, type)
        return make, (*arguments, None, extra), (class_variables(thing, variables), slots), *rest


def unpickled(pickled: bytes) -> Callable[..., Any]:
    """A new copy of the function and of all that it uses."""
    function, modules = pickle.loads(pickled)
    for module, variables in modules.items():
        vars(module).update(variables)
    return function


class _Namespace:
    """Stands for the globals of a module's functions, so that they see what a run assigns to `module.NAME`."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self._module,)


@contextmanager
def deep_calls() -> Iterator[None]:
    """Objects that refer to each other, such as the nodes of a graph, are taken apart one within the other."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _MOST_CALLS))
    try:
        yield
    finally:
        sys.setrecursionlimit(usual)


@contextmanager
def _by_value(module: ModuleType | None) -> Iterator[None]:
    """cloudpickle's list of such modules belongs to the whole process, so it is put back."""
    if module is None or not is_copied(module) or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _shared_home(thing: Any) -> tuple[str, str] | None:
    """The module and name of a thing of which each process has its own."""
    homes = list(_SINGLETONS)
    if callable(thing) and isinstance(name := getattr(thing, "__name__", None), str):
        homes += [(module, name) for module in _SHARED]
    for module, name in homes:
        if getattr(sys.modules.get(module), "__dict__", {}).get(name) is thing:
            return module, name
    return None


def _fact(module: ModuleType, name: str) -> Any:
    value = vars(module)[name]
    return list(value) if name == "__path__" else value


# Saved files name the functions below, so they keep their names and their place.


def _code(make: Callable[..., CodeType], arguments: tuple[Any, ...], file: str) -> CodeType:
    return make(*arguments).replace(co_filename=file)


def _empty_module(facts: dict[str, Any]) -> ModuleType:
    module = ModuleType(facts["__name__"])
    vars(module).update(facts)
    return module


def _imported(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _jitted(kind: Any, state: dict[str, Any]) -> Any:
    return kind._rebuild(**state)


def _jitclass(jitted_id: str, plain: type, fields: list[tuple[str, Any]]) -> type:
    from numba.experimental import jitclass

    if jitted_id not in _jitclasses:
        _jitclasses[jitted_id] = jitclass(fields)(plain)
    return _jitclasses[jitted_id]
