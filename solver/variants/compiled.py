"""Compiling a user's operator, and saying plainly why that fails."""

import linecache
import os
import re
import warnings
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaWarning

from instances.errors import ShoptuneError
from solver.compiler.compiling import compiled_address
from solver.custom.saved_function.saving import place_of
from solver.operators import names
from solver.operators.lineup import FAILED
from solver.toolbox.bench import FIRST, SECOND
from solver.toolbox.chromosome import ID, Chromosome, as_chromosome
from solver.toolbox.methods import METHODS, Toolbox
from solver.variants.copies import Copy

_PLACE = re.compile(r'File "(.+?)", line (\d+):')
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
REPLACED_ARRAY = "a chromosome's arrays cannot be replaced; write into them, as in chromosome.sequence[:] = ..."
_MOST_KEPT = 200
_LONGEST_CAUSE = 400
_CHROMOSOME = numba.typeof(Chromosome(*np.zeros((3, 1), ID)))
_VALUES = types.Array(types.float64, 1, "C", readonly=True)
_OPTIONS = {"boundscheck": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


class OperatorError(ShoptuneError):
    """A mistake in a user's operator."""

    @classmethod
    def at(cls, file: str, line: int, cause: str) -> "OperatorError":
        """With the text of that line, where the file is at hand."""
        text = linecache.getline(file, line).strip()
        return cls(f"{place_of(file)}, line {line}: {cause}" + (f"\n    {text}" if text else ""))


class _Compiled(NamedTuple):
    address: int
    dispatcher: Any  # which owns the code at that address


_known: dict[Hashable, _Compiled | str] = {}  # or the message of its error


def address_of_operator(function: Any, kind: str, toolbox: Toolbox, params: np.void) -> int:
    """Of the compiled `function`, as `solver.operators.lineup` calls it. A process compiles each only once."""
    key = Copy(function).identity, kind, params.dtype
    if key not in _known:
        if len(_known) >= _MOST_KEPT:
            del _known[next(iter(_known))]
        try:
            _known[key] = _compile(function, kind, numba.typeof(toolbox), numba.typeof(params))
        except OperatorError as error:
            _known[key] = str(error)
    found = _known[key]
    if isinstance(found, str):
        raise OperatorError(found)
    return found.address


def _compile(function: Any, kind: str, decoder: Any, params: Any) -> _Compiled:
    copy = Copy(function, numba.njit(**_OPTIONS))
    name = function.__name__
    first_line = function.__code__.co_filename, function.__code__.co_firstlineno
    for place in copy.other_random_numbers():
        cause = "these random numbers do not follow from the run's seed; use decoder.random() and decoder.randrange(n)"
        raise OperatorError.at(*place, cause)
    for place in copy.assignments_to(Chromosome._fields):
        raise OperatorError.at(*place, REPLACED_ARRAY)

    given = {names.SELECTIONS: (_VALUES,), names.CROSSOVERS: (_CHROMOSOME, _CHROMOSOME)}.get(kind, (_CHROMOSOME,))
    arguments = decoder, *given, params
    try:
        with warnings.catch_warnings(action="ignore", category=NumbaWarning):
            copy.function.compile(arguments)
    except Exception as error:  # Numba raises many kinds
        message = _COLOUR.sub("", str(error))
        location = getattr(error, "loc", None)
        message += f'\nFile "{location.filename}", line {location.line}:' if location else ""
        place = _place_in(message, copy.files) or first_line
        raise OperatorError.at(*place, f"{name} cannot be compiled: {_cause_in(message, params)}") from None

    returned = copy.function.overloads[arguments].signature.return_type
    if kind == names.SELECTIONS and not isinstance(returned, types.Integer):
        raise OperatorError.at(*first_line, f"{name} must always return a whole number, the index of a parent")
    if kind != names.SELECTIONS and returned != types.none:
        cause = f"{name} must change its chromosome in place, and return nothing; copy_from takes over a copy's genes"
        raise OperatorError.at(*first_line, cause)
    caller = numba.njit(no_cpython_wrapper=True)(_caller(copy.function, kind))
    caller.compile((decoder, params))
    return _Compiled(compiled_address(caller, (decoder, params)), caller)


def _caller(operator: Any, kind: str) -> Callable[[Toolbox, Any], int]:
    """Hands the `operator` what is on the bench. Compiled code cannot tell which error it has caught."""

    def select(toolbox: Toolbox, params: Any) -> int:
        try:
            return np.int64(operator(toolbox, toolbox._values, params))  # type: ignore[return-value]
        except Exception:
            return FAILED

    def cross(toolbox: Toolbox, params: Any) -> int:
        handed = toolbox._tools.bench.handed
        try:
            operator(toolbox, as_chromosome(handed[FIRST]), as_chromosome(handed[SECOND]), params)
        except Exception:
            return FAILED
        return 0

    def change(toolbox: Toolbox, params: Any) -> int:
        try:
            operator(toolbox, as_chromosome(toolbox._tools.bench.handed[FIRST]), params)
        except Exception:
            return FAILED
        return 0

    return {names.SELECTIONS: select, names.CROSSOVERS: cross}.get(kind, change)


def _place_in(message: str, files: set[str]) -> tuple[str, int] | None:
    """Numba names the innermost place first, and may shorten its path."""
    by_name = {os.path.basename(file): file for file in files}
    for file, line in _PLACE.findall(message):
        if os.path.basename(file) in by_name:
            return by_name[os.path.basename(file)], int(line)
    return None


def _cause_in(message: str, params: Any) -> str:
    """The gist of Numba's `message`, in the user's words."""
    if own := re.search(rf"\b((?:{'|'.join(method.__name__ for method in METHODS)}) takes .*)", message):
        return _readable(own[1])
    if "Undecided type" in message:
        return "Numba cannot tell what this holds; in place of a dict or list of lists, use a NumPy array"
    if "Unknown attribute 'add' of type range_iter" in message:
        return "Numba has no set comprehensions; use a list or a NumPy array"
    if missing := re.search(r"Field '(\w+)' was not found in record|Unknown attribute '(\w+)' of type Record", message):
        declared = ", ".join(name for name in params.fields if not name.startswith("_")) or "none"
        return f"params has no {missing[1] or missing[2]}; declare it with @tunable (it has {declared})"
    if missing := re.search(r"Unknown attribute '(\w+)' of type solver.toolbox", message):
        known = [*(name for name in Toolbox.__annotations__ if name[0] != "_"), *(each.__name__ for each in METHODS)]
        return f"in an operator, the decoder has no {missing[1]}; it has {', '.join(known)}"
    if missing := re.search(r"NameError: (name '\w+' is not defined)", message):
        return missing[1]
    if unknown := re.search(r"Untyped global name '(\w+)':.*<class '(\w*function\w*|type)'>", message):
        return f"Numba does not support {unknown[1]}"
    if outer := re.search(r"Untyped global name '(\w+)'|assigned to variable '(\w+)' in globals", message):
        return f"{outer[1] or outer[2]} comes from outside, so it must be a number, a text, a tuple or a NumPy array"
    if call := re.search(r">>> (\w+)\((.*)\)", message):
        if call[1] in ("setitem", "static_setitem") and call[2].startswith("readonly"):
            return "this array can only be read; change a copy of it"
        if call[1] in ("getitem", "setitem") and re.match(r"(readonly )?array\(.*?\), float", call[2]):
            return "an index must be a whole number; divide with // or use int()"
        return f"Numba has no {call[1]} for ({_readable(call[2])})"
    lines = [line.strip() for line in message.splitlines()]
    telling = (line for line in lines if line and not line.startswith(("Failed in ", "File ", "During:")))
    return _readable(next(telling, "Numba gives no reason"))


def _readable(text: str) -> str:
    text = text.replace(f"{Toolbox.__module__}.{Toolbox.__name__}", "Decoder")
    text = re.sub(r"Chromosome\(array\(int32, 1d, C\) x 3\)", "Chromosome", text)
    return re.sub(r"Literal\[\w+\]\((.*?)\)", r"\1", text)[:_LONGEST_CAUSE]
