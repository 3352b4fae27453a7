"""Whether a user's function may go by what an instance is called. If not, instances with one content share runs."""

import dis
import gc
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from solver.custom.sources import OURS, is_installed, with_inner_code

_OF_INSTANCES = ("name", "names", "file_name")
_OF_PATHS = ("name", "stem", "suffix", "suffixes", "parts", "as_posix")
# What follows `instance.` in code that reads a name.
NAME_ATTRIBUTES = (*_OF_INSTANCES, *(f"path.{attribute}" for attribute in _OF_PATHS))
_NAMING = {*_OF_INSTANCES, *_OF_PATHS, "basename", "splitext"}
_MAKING_TEXT = {"str", "repr", "fspath", "fsdecode"}


def mentions_names(function: Any) -> bool:
    """Whether `function`, or the user's code that it reaches, takes the name of anything or makes a path a text.

    This is the test for a checker. It errs towards yes, which only keeps the runs of two instances apart.
    """
    return any(map(_mentions_names, _reached_code(function)))


def _mentions_names(code: CodeType) -> bool:
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("PUSH_NULL", "EXTENDED_ARG")]
    for index, step in enumerate(steps):
        is_attribute = step.opname in ("LOAD_ATTR", "LOAD_METHOD")
        if (is_attribute or step.opname == "LOAD_GLOBAL") and step.argval in _NAMING:
            return True
        if step.opname.startswith("LOAD_") and step.argval == "path":
            callers = [before.argval for before in steps[max(0, index - 2) : index] if before.opcode in dis.hasname]
            if _MAKING_TEXT.intersection(callers) or steps[index + 1].opname.startswith(("FORMAT_", "CONVERT_")):
                return True
    return False


def _reached_code(function: Any) -> Iterator[CodeType]:
    """Its own code, and that of the user's functions and classes to which its variables lead."""
    home = getattr(function, "__module__", None)  # it counts even if it is installed
    pending, seen = [function], {}
    while pending:
        thing = pending.pop()
        if id(thing) in seen or not gc.is_tracked(thing) or isinstance(thing, ModuleType):
            continue
        seen[id(thing)] = thing
        if isinstance(thing, FunctionType):
            pending += [thing.__closure__, thing.__defaults__, thing.__kwdefaults__, vars(thing)]
            is_generated = thing.__code__.co_qualname.startswith("__create_fn__")  # by `dataclass`, to read each field
            if not is_generated and (thing.__module__ == home or _is_own(thing.__module__)):
                codes = list(with_inner_code(thing.__code__))
                yield from codes
                pending += _named(thing.__globals__, {name for code in codes for name in code.co_names})
        elif isinstance(thing, type):
            if thing.__module__ == home or _is_own(thing.__module__):
                pending += [*thing.__bases__, *vars(thing).values()]
        else:
            pending += gc.get_referents(thing)


def _is_own(module: str | None) -> bool:
    if module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return bool(file) and module.partition(".")[0] not in OURS and not is_installed(str(file))


def _named(variables: dict[str, Any], names: set[str]) -> list[Any]:
    """The values of those `names`, also in the modules among them."""
    values = [variables[name] for name in names & variables.keys()]
    opened = set()
    for value in values:  # it grows
        if isinstance(value, ModuleType) and value not in opened:
            opened.add(value)
            values += [vars(value)[name] for name in names & vars(value).keys()]
    return values
