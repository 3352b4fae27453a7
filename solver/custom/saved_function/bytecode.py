"""What compiled code does, apart from where it stood and how its text was laid out."""

import dis
import inspect
from bisect import bisect_left
from types import CodeType
from typing import Any, NamedTuple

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
    names = {instruction.argval for instruction in dis.get_instructions(code) if instruction.opname in uses}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= global_names(constant)
    return names


def imports_relatively(code: CodeType) -> bool:
    """Whether `code`, or code inside it, has an import that starts with a dot."""
    steps = outline(code).steps
    for level, step in zip(steps, steps[2:], strict=False):
        if step.operation == "IMPORT_NAME" and level.argument:
            return True
    return any(imports_relatively(inner) for inner in code.co_consts if isinstance(inner, CodeType))
