"""A user's function with the helpers that it calls, copied so that all of them are compiled, or all run in Python."""

import builtins
import dis
import hashlib
import sys
from collections.abc import Callable, Collection, Hashable, Iterator
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from solver.custom.saved_function.pickling import is_users
from solver.custom.sources import OURS, is_installed, with_inner_code

_GENERATORS = ("random", "numpy.random")


class Copy:
    """The copy of a `function`. Each of the user's functions that it reaches is passed through `decorate`."""

    def __init__(self, function: FunctionType, decorate: Callable[[FunctionType], Any] = lambda plain: plain) -> None:
        self._decorate = decorate
        self._copies: dict[FunctionType, Any] = {}
        self._facts: list[Hashable] = []
        self.function = self._copied(function)

    @property
    def identity(self) -> Hashable:
        """Of all that compiling would freeze: the code, and the values of the variables around it."""
        return tuple(self._facts)

    @property
    def files(self) -> set[str]:
        """Those of the user's code."""
        return {function.__code__.co_filename for function in self._copies}

    def other_random_numbers(self) -> Iterator[tuple[str, int]]:
        """The file and line of each use of Python's or NumPy's generator, which no seed of ours reaches."""
        for function in self._copies:
            around = function.__globals__ | _enclosed(function)
            for code in with_inner_code(function.__code__):
                value = None
                for step in dis.get_instructions(code):
                    if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
                        value = around.get(step.argval)
                    else:
                        is_of_module = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType)
                        value = getattr(value, step.argval, None) if is_of_module else None
                    if _draws_by_itself(value) and step.positions:
                        yield code.co_filename, step.positions.lineno or code.co_firstlineno

    def assignments_to(self, attributes: Collection[str]) -> Iterator[tuple[str, int]]:
        """The file and line of each assignment to one of these `attributes`."""
        for function in self._copies:
            for step in dis.get_instructions(function):
                if step.opname == "STORE_ATTR" and step.argval in attributes and step.positions:
                    yield function.__code__.co_filename, step.positions.lineno or 0

    def _copied(self, function: FunctionType) -> Any:
        if function in self._copies:
            return self._copies[function]
        code = function.__code__
        variables = {"__name__": function.__module__, "__builtins__": builtins}
        cells = {name: CellType() for name in code.co_freevars}
        plain = FunctionType(code, variables, function.__name__, function.__defaults__, tuple(cells.values()))
        plain.__kwdefaults__ = function.__kwdefaults__
        self._copies[function] = self._decorate(plain)  # before its variables, since it may call itself
        self._facts += [code, code.co_filename, _described(function.__defaults__)]
        used = sorted({name for inner in with_inner_code(code) for name in inner.co_names})
        for name in used:
            if name in function.__globals__:
                variables[name] = self._value(name, function.__globals__[name], used)
        for name, value in _enclosed(function).items():
            cells[name].cell_contents = self._value(name, value, used)
        return self._copies[function]

    def _value(self, name: str, value: Any, used: list[str]) -> Any:
        """`used` are the names that the code around it mentions."""
        self._facts.append(name)
        plain = getattr(value, "py_func", value)
        if isinstance(plain, FunctionType) and _is_own(plain):
            return self._copied(plain)
        if isinstance(value, ModuleType) and (is_users(value) or value.__name__ not in sys.modules):
            module = ModuleType(value.__name__)
            others = [other for other in used if other != name]  # so that this ends, though modules import each other
            for attribute in used:
                if attribute in vars(value):
                    setattr(module, attribute, self._value(attribute, vars(value)[attribute], others))
            return module
        self._facts.append(_described(value))
        return value


def _is_own(function: FunctionType) -> bool:
    """Whether it is ours to compile. Numba has its own forms of many of Python's and NumPy's functions."""
    file = function.__code__.co_filename
    top = str(function.__module__).partition(".")[0]
    if top in OURS or file.startswith("<frozen"):
        return False
    return not is_installed(file) or top not in {*sys.stdlib_module_names, "numpy", "numba", "scipy"}


def _enclosed(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # it has no value yet
            continue
    return found


def _described(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple):
        return type(value).__name__, *map(_described, value)
    if isinstance(value, int | float | complex | str | bytes | np.generic | ModuleType | type | None):
        return repr(value)
    return type(value).__name__, getattr(value, "__name__", "")


def _draws_by_itself(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__ in _GENERATORS
    home = type(getattr(value, "__self__", value)).__module__
    return home.startswith(("random", "numpy.random"))
