"""Finding a Python solver's source files, and importing them apart from everything else."""

import ast
import importlib
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from pathlib import Path
from types import ModuleType

from instances.errors import InputError, unknown
from solver.custom.bundle import Bundle, files_under

OURS = {"harness", "instances", "shoptune", "solver", "studies", "tracking"}


def bundle_module(module: str, folder: Path, extra: Sequence[Path]) -> Bundle:
    """A module in `folder` with the neighbours that it imports; or else an installed module or package, whole."""
    top = module.partition(".")[0]
    files = _local_files(top, folder)
    if files:
        pending, seen = list(files), {top}
        while pending:
            for name in _imports(pending.pop()) - seen - OURS:
                seen.add(name)
                pending += (found := _local_files(name, folder))
                files += found
        return Bundle.of(folder, [*files, *extra])
    spec = None if top in OURS else importlib.util.find_spec(top)
    if spec is None or not spec.origin or not spec.has_location:
        known = [path.stem for path in folder.glob("*.py")]
        raise InputError(f"{unknown('module', top, known)} (it is not in {folder}, and not installed)")
    place = Path(spec.origin).parent if spec.submodule_search_locations else Path(spec.origin)
    files = files_under(place)
    if any(file.name.endswith(tuple(EXTENSION_SUFFIXES)) for file in files):
        # Compiled code is tied to where it is installed: each node imports its own, and the bundle only versions it.
        return Bundle(Bundle.of(place.parent, files).digest + "-installed", {})
    return Bundle.of(place.parent, files)


def _local_files(name: str, folder: Path) -> list[Path]:
    importlib.invalidate_caches()
    spec = PathFinder.find_spec(name, [str(folder)])
    if spec is None:
        return []
    if spec.submodule_search_locations is None:
        return [folder / Path(spec.origin or "").name]
    return [file for file in files_under(folder / name) if file.name.endswith((".py", *EXTENSION_SUFFIXES))]


def _imports(path: Path) -> set[str]:
    names = set()
    with suppress(SyntaxError, ValueError):  # importing it will say what is wrong
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names}


@cache
def _modules_of(digest: str) -> dict[str, ModuleType]:
    return {}


@contextmanager
def importable(bundle: Bundle) -> Iterator[None]:
    """Inside, the bundle's modules go by their own names. So two versions of one solver can live in one process."""
    tops = {_alias(name.partition("/")[0].partition(".")[0]) for name in bundle.files if name.endswith(".py")}

    def swap(replacement: dict[str, ModuleType]) -> dict[str, ModuleType]:
        removed = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in tops}
        sys.modules.update(replacement)
        return removed

    folder, own = str(bundle.unpacked()), _modules_of(bundle.digest)
    outside = swap(own)
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)
        own.update(swap(outside))


def import_from(bundle: Bundle, module: str) -> ModuleType:
    """Call this inside `importable`."""
    top, dot, rest = module.partition(".")
    alias = _alias(top)
    if alias != top and alias not in sys.modules:
        folder = bundle.unpacked()
        file = next(filter(Path.exists, [folder / f"{top}.py", folder / top / "__init__.py"]), None)
        spec = (
            importlib.util.spec_from_file_location(alias, file) if file else importlib.machinery.ModuleSpec(alias, None)
        )
        assert spec
        if file is None:
            spec.submodule_search_locations = [str(folder / top)]
        sys.modules[alias] = importlib.util.module_from_spec(spec)
        try:
            if file and spec.loader:
                spec.loader.exec_module(sys.modules[alias])
        except BaseException:
            del sys.modules[alias]
            raise
    return importlib.import_module(alias + dot + rest)


def _alias(top: str) -> str:
    """A user's solver.py is imported under another name, since `solver` is ours."""
    return f"user_{top}" if top in OURS else top
