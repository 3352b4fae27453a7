"""What a function's code does, and what it may need besides its values: modules, their variables, and files."""

import dis
import fnmatch
import inspect
import os
import sys
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from solver.custom.bundle import MAX_BYTES, Bundle, files_under
from solver.custom.saved_function.pickling import is_users
from solver.custom.sources import (
    Sources,
    is_installed,
    leads_outside,
    lists_folders,
    named_folders,
    own_roots,
    with_inner_code,
)
from solver.custom.written import WrittenFiles

_LOOKING_UP = {"getattr", "vars", "dir", "eval", "__dict__", "getmembers", "attrgetter", "methodcaller"}
_IMPORTING = {"import_module", "__import__"}
_LONGEST_PATH = 1000
_MOST_TEXTS = 10_000  # of data; a table of texts is no list of files
_MOST_LISTED = 2000  # files of a folder that travels
# These follow from line breaks, or from whether an import stood in the same cell.
_PADDING = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN"}
_SYNONYMS = {"LOAD_METHOD": "LOAD_ATTR"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR | inspect.CO_COROUTINE


class Step(NamedTuple):
    """One instruction. A jump's argument is the number of the step that it leads to."""

    operation: str
    argument: Any


class Outline(NamedTuple):
    """All that decides what a code object does. Its docstring is left out."""

    signature: tuple[Any, ...]
    steps: list[Step]
    handlers: list[tuple[int, ...]]  # of exceptions


def outline(code: CodeType) -> Outline:
    """The same for code that differs only in comments, line numbers and file name."""
    bytecode = dis.Bytecode(code)
    instructions = [instruction for instruction in bytecode if instruction.opname not in _PADDING]
    offsets = [instruction.offset for instruction in instructions]
    steps: list[Step] = []
    for instruction in instructions:
        argument = instruction.argval
        if instruction.opcode in _JUMPS:
            argument = bisect_left(offsets, argument)
        elif instruction.opcode in dis.hasconst:
            argument = code.co_consts[instruction.arg or 0]
        elif instruction.opname == "STORE_NAME" and argument == "__firstlineno__":
            steps[-1] = Step("LOAD_CONST", None)
        elif instruction.opcode not in {*dis.hasname, *dis.haslocal, *dis.hasfree}:
            argument = instruction.arg
        steps.append(Step(_SYNONYMS.get(instruction.opname, instruction.opname), argument))
    handlers: list[tuple[int, ...]] = []
    for entry in bytecode.exception_entries:  # type: ignore[attr-defined]
        start, end, target = (bisect_left(offsets, offset) for offset in (entry.start, entry.end, entry.target))
        if start < end:
            handlers.append((start, end, target, entry.depth))
    counts = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount)
    return Outline((counts, code.co_flags & _FLAGS, " ".join(code.co_varnames)), steps, handlers)


def global_names(code: CodeType) -> set[str]:
    """The global variables that `code` uses, with the functions and classes inside it."""
    uses = ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME")
    instructions = (instruction for inner in with_inner_code(code) for instruction in dis.get_instructions(inner))
    return {instruction.argval for instruction in instructions if instruction.opname in uses}


def imports_relatively(code: CodeType) -> bool:
    """Whether `code`, or code inside it, has an import that starts with a dot."""
    for inner in with_inner_code(code):
        steps = outline(inner).steps
        for level, step in zip(steps, steps[2:], strict=False):
            if step.operation == "IMPORT_NAME" and level.argument:
                return True
    return False


@dataclass
class Uses:
    """All that was noted on the way through a function."""

    names: set[str] = field(default_factory=set)  # of the globals and attributes in any code
    attributes: set[tuple[str, str]] = field(
        default_factory=set
    )  # local variables, each with an attribute such as a or a.b
    texts: set[str] = field(default_factory=set)  # each may be a path, or a module's name
    imports: set[str] = field(default_factory=set)  # modules that a worker will import
    code_files: set[str] = field(default_factory=set)
    modules: dict[ModuleType, dict[str, Any]] = field(default_factory=dict)  # the user's, with the variables to copy
    left_out: set[tuple[ModuleType, str]] = field(default_factory=set)  # variables that cannot be copied
    arrays: list[np.ndarray] = field(default_factory=list)
    written: WrittenFiles = field(default_factory=WrittenFiles)

    def note_text(self, text: str) -> None:
        """Notes a text among the function's data."""
        if len(self.texts) < _MOST_TEXTS and len(text) < _LONGEST_PATH:
            self.texts.add(text)

    def note_function(self, function: FunctionType) -> None:
        """Notes what it writes, and where its relative imports and its `__file__` lead."""
        code = function.__code__
        self.written.note_code(code)
        if (package := function.__globals__.get("__package__")) and imports_relatively(code):
            self.imports.add(package)
        if "__file__" in code.co_names and (file := function.__globals__.get("__file__")):
            self.texts.add(os.path.dirname(os.path.abspath(file)))

    def note_code(self, code: CodeType, steps: Sequence[Step]) -> None:
        """Notes the names, texts and imports in the `steps` of some `code`."""
        self.code_files.add(code.co_filename)
        self.names.update(code.co_names)
        taken: list[tuple[str, str]] = []  # by the step before
        for before, step in pairwise(steps):
            earlier, taken = taken, []
            if step.operation == "LOAD_CONST" and isinstance(step.argument, str):
                self.texts.add(step.argument)
            elif step.operation == "IMPORT_NAME":
                self.imports.add(step.argument)
            elif step.operation == "LOAD_ATTR" and "LOAD_" in before.operation:
                variable = before.argument[-1:] if isinstance(before.argument, tuple) else [before.argument]
                taken = [(name, step.argument) for name in variable if isinstance(name, str)]
                self.attributes.update(taken, ((name, f"{first}.{step.argument}") for name, first in earlier))

    def wanted_variables(self) -> list[tuple[ModuleType, str]]:
        """The variables of the user's modules that code may ask for, and that were not looked at yet."""
        takes_any = bool(self.names & _LOOKING_UP)
        wanted = []
        for module, copied in self.modules.items():
            for name in sorted(vars(module).keys() - copied.keys()):
                if name.startswith("__") or (module, name) in self.left_out:
                    continue
                if takes_any or name in self.names:
                    wanted.append((module, name))
        return wanted


@dataclass(frozen=True)
class NeededFiles:
    """The files that travel with a function, and what it may read besides."""

    files: dict[str, tuple[bytes, bool]]
    uncovered: tuple[str, ...]


def needed_files(uses: Uses, name: str, folder: Path) -> NeededFiles:
    """The user's modules that the function `name` imports as it runs, and what it names or lists in `folder`."""
    modules = set(uses.imports)
    if uses.names & _IMPORTING:
        modules |= uses.texts
    sources = Sources(folder, [root for root in own_roots(sys.path) if root != str(folder)])
    sources.follow(top for top in {module.partition(".")[0] for module in modules} if _may_be_users(top))
    uncovered = sources.uncovered()
    if "subprocess" in modules or {"system", "popen"} & uses.names:
        uncovered.append(f"programs that {name} starts")
    travelling = set(sources.travelling)
    for text in _named_files(uses, folder):
        if leads_outside(text) or (folder / text).stat().st_size > MAX_BYTES // 2:
            uncovered.append(f"the file {os.path.abspath(folder / text)}, which {name} names")
        else:
            travelling.add(folder / text)
    if lists_folders(uses.names):
        listed, missed = _listed_files(uses, name, folder)
        travelling |= listed
        uncovered += missed
    uncovered += sources.unlisted(travelling, uses.texts)
    files = dict.fromkeys(_written_in_subfolders(uses, folder), (b"", False))
    for path, module_file in sources.staying.items():  # these travel too, since nobody says where they should be
        files[module_file] = Bundle.of(path.parent, [path]).files[path.name]
    return NeededFiles(files | Bundle.of(folder, travelling).files, tuple(dict.fromkeys(uncovered)))


def _may_be_users(top: str) -> bool:
    return top not in sys.modules or is_users(sys.modules[top])


def _listed_files(uses: Uses, name: str, folder: Path) -> tuple[set[Path], list[str]]:
    """The files in the folders that it names, since we cannot tell which it lists; and what cannot travel."""
    listed: set[Path] = set()
    missed = []
    for text in named_folders(folder, uses.texts):
        files = [] if leads_outside(text) else files_under(folder / text)
        files = [file for file in files if os.access(file, os.R_OK)]
        if 0 < len(files) <= _MOST_LISTED and sum(file.stat().st_size for file in files) <= MAX_BYTES // 4:
            listed.update(files)
        else:
            missed.append(f"the folder {os.path.abspath(folder / text)}, which {name} may list")
    # Such a pattern is meant for the working directory, unless it fits a file that travels.
    patterns = [text for text in uses.texts if "*" in text and "/" not in text]
    beside = os.listdir(folder)
    is_for_folder = (
        fnmatch.filter(beside, pattern) and not any(fnmatch.fnmatch(file.name, pattern) for file in listed)
        for pattern in patterns
    )
    if not missed and (not listed or any(is_for_folder)):
        missed.append(f"files that {name} finds by listing a folder")
    return listed, missed


def _named_paths(uses: Uses, folder: Path) -> set[str]:
    """A path may come in two pieces, as in `Path("data") / "rates.csv"`."""
    texts = {text for text in uses.texts if 0 < len(text) < _LONGEST_PATH and text.isprintable()}
    folders = [text for text in texts if text.strip("./") and os.path.isdir(folder / text)]
    return texts | {os.path.join(start, text) for start in folders for text in texts}


def _named_files(uses: Uses, folder: Path) -> list[str]:
    """Those that it may read."""
    paths = _named_paths(uses, folder)
    files = {os.path.normpath(path) for path in paths if os.path.isfile(folder / path) and path not in uses.written}
    return sorted(file for file in files if os.access(folder / file, os.R_OK) and not is_installed(folder / file))


def _written_in_subfolders(uses: Uses, folder: Path) -> list[str]:
    """A run gets these as empty files, so that their folders exist."""
    written = [path for path in _named_paths(uses, folder) if path in uses.written and not leads_outside(path)]
    files = [path for path in map(os.path.normpath, written) if not os.path.isdir(folder / path)]
    return sorted(file for file in files if os.path.dirname(file) and os.path.isdir(folder / os.path.dirname(file)))
