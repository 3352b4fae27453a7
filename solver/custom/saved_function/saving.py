"""From a function of this process to its file."""

import ast
import hashlib
import inspect
import os
import re
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from instances.errors import InputError
from solver.custom.bundle import MAX_BYTES
from solver.custom.declaring import check_declared
from solver.custom.dialect import signature_of
from solver.custom.function import check_signature
from solver.custom.names import NAME_ATTRIBUTES, mentions_names
from solver.custom.saved_function.annotations import readable_annotations
from solver.custom.saved_function.file import SUFFIX, FunctionFile
from solver.custom.saved_function.fingerprint import Fingerprint, UnpicklableError, fingerprint_of
from solver.custom.saved_function.pickling import FunctionPickler
from solver.custom.saved_function.uses import Uses, needed_files
from solver.custom.saved_function.views import Views, find_views
from solver.custom.sources import is_installed
from solver.keys import stable_hash

_CELL = re.compile(r"ipykernel_\d+|<ipython-input")
_LONGEST_NAME = 60


@dataclass(frozen=True)
class SavedFunction:
    """With these `files` in a folder, `find_solver(entry, folder)` is the function as a solver called `name`."""

    name: str
    files: dict[str, bytes] = field(repr=False)
    entry: str


def save_function(
    function: Callable[..., Any], folder: Path = Path(), check: Callable[[str, Any], None] = check_signature
) -> SavedFunction:
    """The function with all that it uses, as it is now. The paths in its code start at `folder`.

    `check` gets its name and the function, and refuses one with the wrong arguments.
    """
    layers = _layers(function)
    name = _name(layers)
    with ExitStack() as stack:
        for layer in layers:
            stack.enter_context(readable_annotations(inspect.unwrap(layer)))
        check(name, function)
        instance = next(iter(signature_of(function).parameters))
    declaring = next((layer for layer in layers if hasattr(layer, "shoptune_rules")), None)
    parameters = dict(getattr(declaring, "parameters", {}))
    check_declared(parameters)
    fingerprint = _fingerprint(function, name)
    uses = fingerprint.uses
    needed = needed_files(uses, name, Path(os.path.abspath(folder)))
    digests = {path: _file_digest(path, content) for path, (content, _) in needed.files.items()}
    views = find_views(uses.arrays)
    version = stable_hash(fingerprint.digest, digests, *views.layout)[:16]
    if views.are_parted:
        cause = f"{name} uses arrays that share memory, and not all are plain arrays of numbers"
        warnings.warn(f"{cause}. In a run, a change to one does not reach the other.", stacklevel=2)
    content = FunctionFile(
        name=name,
        version=version,
        summary=(inspect.getdoc(layers[-1]) or "A Python solver").split("\n")[0],
        parameters=parameters,
        rules=getattr(declaring, "shoptune_rules", {}),
        reads_names=any((instance, attribute) in uses.attributes for attribute in NAME_ATTRIBUTES),
        mentions_names=mentions_names(function),
        uncovered=needed.uncovered,
        places={file: place_of(file) for file in sorted(uses.code_files) if not is_installed(file)},
        files=needed.files,
        pickled=_pickled(function, name, version, uses, views),
    ).to_bytes()
    if len(content) > MAX_BYTES:
        raise InputError(f"{name} and the data that it uses may be {MAX_BYTES // 2**20} MiB in all")
    entry = f"functions/{name}-{version}{SUFFIX}"
    return SavedFunction(name, {entry: content}, entry)


def _layers(function: Any) -> list[Any]:
    """The callable, and what it passes its call on to. Any of them may be `tunable`."""
    if isinstance(function, partial):
        return [function, *_layers(function.func)]
    if callable(function) and inspect.isfunction(type(function).__call__) and not hasattr(function, "__name__"):
        return [function, function.__call__]
    return [function]


def _name(layers: list[Any]) -> str:
    """That of the function, or of a callable object's class. It becomes part of a file's name."""
    named = next(layer for layer in layers if hasattr(layer, "__name__") or not isinstance(layer, partial))
    name = str(getattr(named, "__name__", type(named).__name__))
    return re.sub(r"[^\w-]+", "_", name.strip("<>"))[:_LONGEST_NAME] or "function"


def _fingerprint(function: Any, name: str) -> Fingerprint:
    try:
        return fingerprint_of(function)
    except UnpicklableError as error:
        variable = " -> ".join(error.variables) or "an argument"
        raise InputError(
            f"{name} uses {variable}, whose {type(error.thing).__name__} cannot be sent to the workers ({error}); "
            "make it inside the function"
        ) from None
    except RecursionError:
        raise InputError(f"{name} uses data that is nested too deeply to be sent to the workers") from None


def _pickled(function: Any, name: str, version: str, uses: Uses, views: Views) -> bytes:
    try:
        return FunctionPickler(version, views.reduced).pickled(function, uses.modules)
    except Exception as error:
        raise InputError(f"{name} cannot be sent to the workers: {error}") from None


def _file_digest(path: str, content: bytes) -> str:
    """A module's comments and layout do not count."""
    if path.endswith(".py"):
        try:
            with warnings.catch_warnings(action="ignore"):
                content = ast.dump(ast.parse(content)).encode()
        except (SyntaxError, ValueError, RecursionError):
            pass  # importing it will say what is wrong
    return hashlib.sha256(content).hexdigest()


def place_of(file: str) -> str:
    """What an error message calls the `file` that some code came from."""
    return "a notebook cell" if _CELL.search(file) else os.path.basename(file)
