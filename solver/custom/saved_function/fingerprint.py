"""A hash of a function and of all that it uses, which is the same in every process.

The bytes of a pickle would not do: they hold file names, line numbers, the order of sets and random ids.

Stored runs are found by this hash, so it must not change. But `Fingerprint` reads some things many times: to put a set
in order, and wherever a tuple comes again. So `_Proportional` goes first, and gives the hash if that would take long.
"""

import hashlib
import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from solver.custom.saved_function.annotations import class_variables
from solver.custom.saved_function.pickling import (
    FunctionPickler,
    deep_calls,
    is_copied,
    is_users,
    jitclass_parts,
    numba_state,
)
from solver.custom.saved_function.uses import Uses, global_names, outline

_PLAIN = {type(None), bool, float, complex, type(...), type(NotImplemented)}
_HEAP_TYPE = 1 << 9  # the flag of a class that was made at run time
_SORTING_DEPTH = 4  # how far into the members of a set one looks, to put them in order
# These decide which hash a function gets, so a change to them makes some stored runs new.
_FREE_STEPS = 300_000  # about half a second
_SLOWDOWN = 4  # how many times the steps of `_Proportional` a `Fingerprint` may take besides
_STEP_BYTES = 500  # hashing these takes as long as a step
_LARGE = 100  # steps
# These say where something was written, or are caches that Python fills.
_INCIDENTAL = {
    *("__module__", "__qualname__", "__doc__", "__file__", "__firstlineno__", "__dict__", "__weakref__"),
    *("__slotnames__", "_abc_impl", "_value2member_map_", "__annotate__"),
    *("__pydantic_core_schema__", "__pydantic_validator__", "__pydantic_serializer__"),
}


class UnpicklableError(Exception):
    """`variables` lead from the function to the `thing` that cannot be pickled."""

    def __init__(self, thing: Any, cause: str) -> None:
        super().__init__(cause)
        self.thing = thing
        self.variables: list[str] = []


class _OverworkedError(Exception):
    """A fingerprint has taken more steps than it may."""


@dataclass
class _Work:
    """What a fingerprint shares with those that put its sets in order."""

    most_steps: float = math.inf
    steps: int = 0
    pickler: FunctionPickler = field(default_factory=FunctionPickler)
    digests: dict[tuple[int, int], tuple[str, Any]] = field(default_factory=dict)  # by id and depth, with the thing
    imported: dict[int, tuple[bool, Any]] = field(default_factory=dict)  # by id, with the thing

    def count(self, thing: Any) -> None:
        self.steps += 1 + (len(thing) // _STEP_BYTES if type(thing) in (str, bytes) else 0)
        if self.steps > self.most_steps:
            raise _OverworkedError

    def is_imported(self, definition: type | FunctionType) -> bool:
        """Whether it is pickled by its name. Finding that out is slow, and each member of a set asks for its class."""
        if id(definition) not in self.imported:
            self.imported[id(definition)] = self.pickler.reducer_override(definition) is NotImplemented, definition
        return self.imported[id(definition)][0]

    def digest(self, kind: type["Fingerprint"], thing: Any, depth: int) -> str:
        """Of `thing` alone, down to that `depth`."""
        key = id(thing), depth
        if key not in self.digests:
            alone = kind(depth, self)
            alone.add(thing)
            self.digests[key] = alone.digest, thing
        return self.digests[key][0]


class Fingerprint:
    """Takes things apart as pickling does. On its way it notes in `uses` what else they may need."""

    def __init__(self, depth: int = sys.maxsize, work: _Work | None = None) -> None:
        self.uses = Uses()
        self.work = work or _Work()
        self._hash = hashlib.sha256()
        self._depth = depth  # that is left
        self._numbers: dict[int, int] = {}  # of the things met so far, by their id
        self._kept: list[Any] = []  # so that no id is used twice
        self._is_in_table = False  # pandas decides by itself when its arrays share memory

    @property
    def digest(self) -> str:
        """Of all that was added."""
        return self._hash.hexdigest()

    def add_function(self, function: Any) -> None:
        """Adds it, and then those variables of the user's modules that any code on the way may ask for."""
        self.add(function)
        while wanted := self.uses.wanted_variables():
            for module, name in wanted:
                value = vars(module)[name]
                try:
                    self._add_variable(f"{module.__name__}.{name}", value)
                except UnpicklableError:
                    if name in self.uses.names:
                        raise
                    self.uses.left_out.add((module, name))
                else:
                    self.uses.modules[module][name] = value

    def add(self, thing: Any) -> None:
        """Raises `UnpicklableError` for what could not reach a worker."""
        self.work.count(thing)
        kind = type(thing)
        if kind in _PLAIN:
            self._write(repr(thing))
        elif kind is int:
            self._write(hex(thing))
        elif kind is str:
            self._write(ascii(thing))
            self.uses.note_text(thing)
        elif kind is bytes:
            self._write("bytes", hashlib.sha256(thing).hexdigest())
        elif self._depth:
            self._depth -= 1
            try:
                self._add_compound(thing)
            finally:
                self._depth += 1

    def _write(self, *words: object) -> None:
        self._hash.update(" ".join(map(str, words)).encode(errors="backslashreplace") + b"\n")

    def _add_compound(self, thing: Any) -> None:
        kind = type(thing)
        if kind is tuple:
            self._add_items("tuple", thing)
        elif kind is frozenset:
            self._add_items("frozenset", sorted(thing, key=self._rank))
        elif kind is CodeType:
            self._add_code(thing)
        elif isinstance(thing, np.dtype):
            self._write(repr(thing))
        elif id(thing) in self._numbers:
            self._write("again", self._numbers[id(thing)])
        else:
            self._numbers[id(thing)] = len(self._kept)
            self._kept.append(thing)
            try:
                self._add_new(thing)
            except UnpicklableError:
                del self._numbers[id(thing)]  # whatever else holds it must fail too
                raise

    def _add_new(self, thing: Any) -> None:
        kind = type(thing)
        if isinstance(thing, np.ndarray) and not self._is_in_table:
            self.uses.arrays.append(thing)
        if kind is list:
            self._add_items("list", thing)
        elif kind is dict:  # its order counts, since a solver may draw from its keys
            self._add_items("dict", list(thing.items()))
        elif isinstance(thing, set | frozenset):
            self._add_items("set", [kind, getattr(thing, "__dict__", None), *sorted(thing, key=self._rank)])
        elif isinstance(thing, ModuleType):
            self._add_module(thing)
        elif isinstance(thing, type | FunctionType):
            self._add_definition(thing)
        elif (contents := _contents(thing)) is not None:
            self._add_contents(kind, contents)
        else:
            self._add_reduced(thing)

    def _add_contents(self, kind: type, contents: tuple[Any, ...]) -> None:
        was_in_table = self._is_in_table
        self._is_in_table |= kind.__module__.partition(".")[0] == "pandas"
        try:
            self._add_items("contents", [kind, *contents])
        finally:
            self._is_in_table = was_in_table

    def _add_items(self, kind: str, items: Any) -> None:
        self._write(kind, len(items))
        for item in items:
            self.add(item)

    def _add_variables(self, variables: Mapping[str, Any]) -> None:
        names = sorted(variables.keys() - _INCIDENTAL)
        self._write("variables", len(names))
        for name in names:
            self._add_variable(name, variables[name])

    def _add_variable(self, name: str, value: Any) -> None:
        self._write(name)
        self.uses.written.note_variable(name.rpartition(".")[2], value)
        try:
            self.add(value)
        except UnpicklableError as error:
            error.variables.insert(0, name)
            raise

    def _rank(self, member: Any) -> str:
        if type(member) in (str, int, float):
            return repr(member)
        return self._rank_by_parts(member)

    def _rank_by_parts(self, member: Any) -> str:
        return self.work.digest(Fingerprint, member, min(self._depth, _SORTING_DEPTH))

    def _add_module(self, module: ModuleType) -> None:
        self._write("module", module.__name__)
        if is_copied(module):
            self.uses.modules.setdefault(module, {})
        else:
            self.uses.imports.add(module.__name__)

    def _add_definition(self, thing: type | FunctionType) -> None:
        if parts := jitclass_parts(thing):
            self._add_items("jitclass", parts)
            return
        is_builtin_type = (
            isinstance(thing, type) and thing.__module__ in ("builtins", "typing") and not thing.__flags__ & _HEAP_TYPE
        )
        if self.work.is_imported(thing) or is_builtin_type:
            self._add_reference(thing.__module__, thing.__qualname__)
        elif isinstance(thing, type):
            self._add_items("class", [type(thing), thing.__name__, thing.__bases__])
            self._add_variables(class_variables(thing))
        else:
            self._add_copied_function(thing)

    def _add_reference(self, module: str, name: str) -> None:
        self._write("reference", module, name)
        self.uses.imports.add(module)

    def _add_copied_function(self, function: FunctionType) -> None:
        code = function.__code__
        self.uses.note_function(function)
        self._write("function", function.__name__)
        self.add(code)
        arguments = code.co_varnames[: code.co_argcount]
        defaults = zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False)
        self._add_variables(dict(defaults) | (function.__kwdefaults__ or {}))
        enclosed = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                enclosed[name] = cell.cell_contents
        self._add_variables(enclosed)
        used = global_names(code) & function.__globals__.keys()
        self._add_variables({name: function.__globals__[name] for name in used - {"__name__"}})
        self._add_variables(vars(function))

    def _add_code(self, code: CodeType) -> None:
        signature, steps, handlers = outline(code)
        self.uses.note_code(code, steps)
        self._write("code", signature, handlers, len(steps))
        for operation, argument in steps:
            self._write(operation)
            if isinstance(argument, str) and operation != "LOAD_CONST":
                self._write(argument)
            else:
                self.add(argument)

    def _add_reduced(self, thing: Any) -> None:
        if isinstance(thing, PurePath):
            self.uses.note_text(str(thing))
        reduced = self._reduce(thing)
        if isinstance(reduced, str):
            module = getattr(thing, "__module__", None) or type(thing).__module__
            if module == "__main__":
                raise UnpicklableError(thing, "it can only be pickled by its name")
            self._add_reference(module, reduced)
            return
        make, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        self._add_items("object", [make, arguments, tuple(items or ()), tuple(pairs or ())])
        if isinstance(state, dict) and all(isinstance(name, str) for name in state):
            cached = {name for name in state if isinstance(getattr(type(thing), name, None), cached_property)}
            if not is_users(sys.modules.get(type(thing).__module__)):  # a user may have assigned to one
                state = {name: value for name, value in state.items() if name not in cached}
            self._add_variables(state)
        else:
            self.add(state)

    def _reduce(self, thing: Any) -> Any:
        try:
            reduced = self.work.pickler.reducer_override(thing)
            if reduced is not NotImplemented:
                return reduced
            if reducer := self.work.pickler.dispatch_table.get(type(thing)):
                return reducer(thing)
            return thing.__reduce_ex__(4)
        except RecursionError:
            raise
        except Exception as error:
            raise UnpicklableError(thing, str(error)) from None


class _Proportional(Fingerprint):
    """Takes steps in proportion to what is added. Its digest is a `Fingerprint`'s, unless it `has_shortcuts`."""

    def __init__(self) -> None:
        super().__init__()
        self.has_shortcuts = False
        self._large: dict[int, tuple[int, Any]] = {}  # by id, each with its number

    def add(self, thing: Any) -> None:
        if id(thing) in self._large:
            self.has_shortcuts = True
            self.work.count(None)
            self._write("large", self._large[id(thing)][0])
            return
        before = self.work.steps
        super().add(thing)
        if self.work.steps - before > _LARGE and type(thing) in (tuple, frozenset, CodeType, str, bytes):
            self._large[id(thing)] = len(self._large), thing

    def _rank_by_parts(self, member: Any) -> str:
        self.has_shortcuts = True
        return self.work.digest(_Colour, member, _SORTING_DEPTH)


class _Colour(Fingerprint):
    """Of one thing, from the colours of its parts, as in colour refinement. Each is worked out once for a depth."""

    _is_begun = False

    def add(self, thing: Any) -> None:
        is_short = type(thing) in (str, bytes) and len(thing) < _STEP_BYTES
        if self._is_begun and not (is_short or type(thing) is int or type(thing) in _PLAIN):
            self.work.count(None)
            self._write(self._rank_by_parts(thing))
        else:
            self._is_begun = True
            super().add(thing)

    def _rank_by_parts(self, member: Any) -> str:
        return self.work.digest(_Colour, member, self._depth)


@deep_calls()
def fingerprint_of(function: Any) -> Fingerprint:
    """Its `work` has the steps of all attempts."""
    proportional = _Proportional()
    proportional.add_function(function)
    if not proportional.has_shortcuts:
        return proportional
    work = proportional.work
    work.digests.clear()
    work.most_steps = work.steps + _FREE_STEPS + _SLOWDOWN * work.steps
    usual = Fingerprint(work=work)
    try:
        usual.add_function(function)
    except (_OverworkedError, RecursionError):
        return proportional
    return usual


def _contents(thing: Any) -> tuple[Any, ...] | None:
    """What counts of the things whose pickles also hold caches, ids or a layout in memory. None for all others."""
    if type(thing) is np.ndarray:
        values = thing.tolist() if thing.dtype.hasobject else thing.tobytes()
        return thing.dtype, thing.shape, values
    if isinstance(thing, Enum):
        return thing.name, thing.value
    if isinstance(thing, TypeVar):
        return (thing.__name__,)
    if (state := numba_state(thing)) is not None:
        if not state.get("frozen", True):  # a vectorized function lists the types that it has met so far
            del state["siglist"]
        state.pop("uuid", None)
        return (state,)
    if type(thing).__module__.startswith("numba.core.typ"):  # a type or a signature
        return (str(thing),)
    if pandas := sys.modules.get("pandas"):
        if type(thing) is pandas.DataFrame:
            return thing.columns, thing.index, thing.attrs, *(column.array for _, column in thing.items())
        if type(thing) is pandas.Series:
            return thing.name, thing.index, thing.attrs, thing.array
        if isinstance(thing, pandas.Index):
            return tuple(thing.names), str(thing.dtype), thing.to_numpy()
        if isinstance(thing, pandas.Categorical):
            return thing.categories, thing.ordered, thing.codes
        if type(thing) is pandas.arrays.NumpyExtensionArray:
            return (thing.to_numpy(),)
        if isinstance(thing, pandas.api.extensions.ExtensionArray):
            return str(thing.dtype), thing.tolist()
    return None
