"""Which files some Python code only writes, such as a log. They are no input, though the code names them.

It reads bytecode, since a saved function may have no source. Files and variables are known by their bare names, and
every use that is not plainly a write counts as a read. So a doubt keeps a file in the solver's version.
"""

import dis
import os
import re
from collections import defaultdict
from itertools import islice
from pathlib import PurePath
from types import CodeType

_WRITING_MODE = re.compile(r"[wax][bt]?")
_WRITING_METHODS = {"write_text", "write_bytes", "touch"}
_WRITING_CALLS = {"basicConfig", "FileHandler", "RotatingFileHandler", "to_csv", "savetxt", "savefig"}
_JOINING = {"/", "+", "Path", "str", "join", "joinpath", "with_name", "dirname", "abspath", "resolve", "expanduser"}
_STORING = {"STORE_NAME", "STORE_GLOBAL", "STORE_FAST", "STORE_DEREF"}
_PASSING_ON = ("PRECALL", "PUSH_NULL", "KW_NAMES", "EXTENDED_ARG", "FORMAT_", "BUILD_STRING")
_MOST_MEMBERS = 100  # that are looked at, of a variable's list or dict

_Place = tuple[int, int]  # a line and a column


class WrittenFiles:
    """Gathers what code does with each name. Ask `file in written` once all the code is noted."""

    def __init__(self) -> None:
        self._read: set[str] = set()
        self._written: set[str] = set()
        self._holders: dict[str, set[str]] = defaultdict(set)  # the variables that each name goes into

    def __contains__(self, file: str) -> bool:
        names: set[str] = set()
        new = {os.path.basename(file)}
        while new:
            names |= new
            new = {holder for name in new for holder in self._holders.get(name, ())} - names
        return bool(names & self._written) and not names & self._read

    def note_variable(self, variable: str, value: object) -> None:
        """Notes the paths that a variable holds already."""
        if type(value) is dict:
            value = list(islice(value.values(), _MOST_MEMBERS))
        members = value if isinstance(value, list | tuple) else [value]
        for member in islice(members, _MOST_MEMBERS):
            if isinstance(member, str | PurePath):
                self._holders[os.path.basename(member)].add(_variable(variable))

    def note_code(self, code: CodeType) -> None:
        """Notes `code`, and the functions and classes inside it."""
        pending: list[tuple[_Place, str]] = []  # the names that are loaded, and not used yet
        callees: dict[_Place, str] = {}  # a call starts where the expression of its function starts
        for step in dis.get_instructions(code):
            position = step.positions or dis.Positions()
            place = position.lineno or 0, position.col_offset or 0
            operation = step.opname
            if (action := _action(step, callees.get(place, ""))) is not None:
                operands = [name for start, name in pending if start >= place]
                pending = [(start, name) for start, name in pending if start < place]
                pending += [(place, name) for name in self._use(action, operands)]
            elif operation.startswith(("LOAD_", "IMPORT_FROM")):
                pending += [(place, name) for name in _names(step)]
                if isinstance(step.argval, str):
                    callees[place] = step.argval
            elif not operation.startswith(_PASSING_ON):
                for _, name in pending:
                    if operation in _STORING:
                        self._holders[name].add(_variable(step.argval))
                    else:
                        self._read.add(name)
                pending = []
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                self.note_code(constant)

    def _use(self, action: str, names: list[str]) -> list[str]:
        """Notes what a function, method or operator does with `names`. Returns those that are part of its result."""
        if action in _JOINING:
            return [name for name in names if not _WRITING_MODE.fullmatch(name)]  # a folder "a" is no mode
        opens_to_write = action == "open" and any(map(_WRITING_MODE.fullmatch, names))
        if opens_to_write or action in _WRITING_METHODS | _WRITING_CALLS:
            self._written.update(names)
        else:
            self._read.update(names)
        return []


def _action(step: dis.Instruction, callee: str) -> str | None:
    """The name of what `step` applies to the expression that it spans, if it applies anything."""
    if step.opname.startswith("CALL"):
        return callee
    if step.opname == "BINARY_OP":
        return step.argrepr
    if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _WRITING_METHODS:
        return str(step.argval)
    return None


def _names(step: dis.Instruction) -> list[str]:
    """Those of the files or variables that `step` loads."""
    members = step.argval if isinstance(step.argval, tuple | frozenset) else [step.argval]
    names = [os.path.basename(member) for member in members if isinstance(member, str)]
    if step.opname == "LOAD_CONST":
        return names
    return [_variable(name) for name in names]


def _variable(name: str) -> str:
    """Keeps a variable apart from a file or a mode of the same name."""
    return f"/{name}"
