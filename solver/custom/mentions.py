"""What a Python source file refers to, as far as reading it can tell."""

import ast
import os
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

_IMPORTING = re.compile(r"(.*\.)?(import_module|__import__|run_module)")
_LOADING = re.compile(r"(.*\.)?(spec_from_file_location|run_path|SourceFileLoader)")
_EXTENDING_PATH = re.compile(r"(\w*sys\.)?path\.(append|insert|extend)|(site\.)?addsitedir")
_STARTING = re.compile(r"subprocess\.(run|call|check_\w+|Popen|get\w+)|os\.(system|popen)|Popen|check_(output|call)")
_LONGEST_PATH = 1000


@dataclass
class Mentions:
    """The contents of one source file that may lead to other files."""

    modules: set[str] = field(default_factory=set)  # top-level names that it imports
    prefixes: set[str] = field(default_factory=set)  # how the names start that it computes for imports
    texts: set[str] = field(default_factory=set)  # each may be a path, or a module's name
    folders: list[str] = field(default_factory=list)  # that it may put on the import path
    computes_imports: bool = False
    computes_paths: bool = False  # of modules or their folders, in a function
    starts_programs: bool = False


def read_mentions(path: Path) -> Mentions:
    """Nothing for a file that is no valid Python: importing it will say what is wrong."""
    found = Mentions()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, OSError, RecursionError):
        return found
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    deferred = {inner for function in functions for inner in ast.walk(function)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found.modules |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            found.modules.add(node.module.partition(".")[0])
        elif isinstance(node, ast.Constant | ast.BinOp | ast.Call) and (parts := _texts(node)):
            found.texts.add(os.path.join(*parts))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name | ast.Attribute):
            _note_call(node, found, node in deferred)
    return found


def _note_call(call: ast.Call, found: Mentions, in_function: bool) -> None:
    name = ast.unparse(call.func)
    arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
    if not arguments:
        return
    if _IMPORTING.fullmatch(name):
        _note_import(arguments[0], found)
    elif _EXTENDING_PATH.fullmatch(name):
        if parts := _texts(arguments[-1]):
            found.folders.append(os.path.join(*parts))
        found.computes_paths |= in_function and not _is_literal(arguments[-1])
    elif _LOADING.fullmatch(name):
        found.computes_paths |= in_function and not _is_literal(arguments[-1])
    elif _STARTING.fullmatch(name):
        found.starts_programs = True


def _note_import(name: ast.expr, found: Mentions) -> None:
    start = name
    while isinstance(start, ast.BinOp):
        start = start.left
    if isinstance(start, ast.JoinedStr) and start.values:
        start = start.values[0]
    text = start.value if isinstance(start, ast.Constant) and isinstance(start.value, str) else ""
    top, dot, _ = text.partition("%")[0].partition(".")
    if top and (dot or start is name):
        found.modules.add(top)
    elif not dot:
        found.computes_imports = True
        found.prefixes |= {top} - {""}


def _is_literal(node: ast.expr) -> bool:
    """Whether a path is made of texts and `__file__` alone."""
    names = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
    return names <= {"__file__", "os", "str", "Path", "pathlib"} and "env" not in ast.unparse(node)


def _texts(node: ast.AST) -> list[str]:
    """The pieces of a path in an expression such as `Path("a") / "b"` or `join("a", "b")`, from left to right."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return [node.value] if 0 < len(node.value) < _LONGEST_PATH and node.value.isprintable() else []
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return _texts(node.left) + _texts(node.right)
    if isinstance(node, ast.Call):
        return [text for argument in node.args for text in _texts(argument)]
    return []
