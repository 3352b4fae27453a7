"""A Python solver's code, and importing it apart from everything else."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from itertools import takewhile
from pathlib import Path
from types import ModuleType

from instances.errors import InputError, unknown
from solver.custom.bundle import Bundle, Pinned, files_under
from solver.custom.sources import (
    CODE_SUFFIXES,
    OURS,
    Sources,
    find_module,
    is_installed,
    leads_outside,
    module_files,
    module_root,
    own_roots,
)
from solver.keys import stable_hash


@dataclass(frozen=True)
class Code:
    """All that a Python solver needs besides installed libraries."""

    version: str
    bundle: Bundle
    folder: str  # the study's, whose files are reached only through the bundle
    roots: tuple[str, ...]  # folders to import from; a relative one is in the bundle
    early_roots: tuple[str, ...]  # those that come before the installed libraries, as PYTHONPATH's do
    files: frozenset[str]  # all that were found
    modules: frozenset[str]  # top-level names
    pinned: tuple[Pinned, ...]  # code that does not travel
    outside: tuple[str, ...]  # the paths of all files that count towards the version and do not travel
    uncovered: tuple[str, ...]


def find_code(module: str, folder: Path, extra: Sequence[Path], roots: Sequence[str], names: set[str]) -> Code:
    """A module in `folder`, or else an installed module or package, with the user's files that it needs.

    `extra` files travel too. `roots` are further folders to import from, and `names` further modules that it imports.
    """
    top = module.partition(".")[0]
    sources = Sources(folder, roots)
    if sources.add_local(top):
        sources.follow(names)
        bundle = Bundle.of(folder, [*sources.travelling, *extra])
        whole: list[Pinned] = []
    else:
        bundle, whole = _installed(top, sources, names, extra)
    staying = [Pinned.of(path, name) for path, name in sources.staying.items()]
    added = [(file.name, file.digest) for file in sorted(staying, key=lambda file: file.name)]
    early = own_roots(takewhile(lambda entry: not is_installed(entry), sys.path))
    return Code(
        version=stable_hash(bundle.digest, added)[:16] if added else bundle.digest,
        bundle=bundle,
        folder=str(folder),
        roots=tuple(os.path.abspath(folder / root) if leads_outside(root) else root for root in sources.roots),
        early_roots=tuple(early),
        files=frozenset([*bundle.files, *map(str, sources.staying)]),
        modules=frozenset(sources.modules),
        pinned=tuple(file for file in whole + staying if file.name.endswith(CODE_SUFFIXES)),
        outside=tuple(file.path for file in whole + staying),
        uncovered=(*sources.uncovered(), *sources.unlisted(folder / name for name in bundle.files)),
    )


def _installed(top: str, sources: Sources, names: set[str], extra: Sequence[Path]) -> tuple[Bundle, list[Pinned]]:
    """A package travels whole, unless it holds compiled code. Then each node imports its own, which is pinned."""
    spec = None if top in OURS else find_module(top)
    if spec is None or not module_files(spec):
        known = [path.stem for path in sources.folder.glob("*.py")]
        raise InputError(f"{unknown('module', top, known)} (it is not in {sources.folder}, and not installed)")
    sources.follow({top, *names}, [file for file in module_files(spec) if file.suffix == ".py"])
    if not spec.origin:  # a namespace package, whose parts stay in their folders
        sources.staying |= {file: file.name for file in module_files(spec) if file not in sources.staying}
        return Bundle.of(sources.folder, [*sources.travelling, *extra]), []
    root = module_root(spec)
    files = files_under(Path(spec.origin).parent if spec.submodule_search_locations else Path(spec.origin))
    for file in files:
        sources.staying.pop(file, None)
    package = Bundle.of(root, files)
    pinned = []
    if any(file.name.endswith(tuple(EXTENSION_SUFFIXES)) for file in files):
        package = Bundle(package.digest + "-installed", {})
        pinned = [Pinned.of(file, file.relative_to(root).as_posix()) for file in module_files(spec)]
    local = Bundle.of(sources.folder, [*sources.travelling, *extra])
    if local.files:
        package = Bundle(stable_hash(package.digest, local.digest)[:16], local.files | package.files)
    return package, pinned


@dataclass
class Imported:
    """What one solver has imported in this process, and how it has changed the import path."""

    modules: dict[str, ModuleType] = field(default_factory=dict)
    before: list[str] = field(default_factory=list)  # entries that it put before the others
    after: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # of the user's top-level modules that importing it has loaded
    is_checked: bool = False


@cache
def _imported(version: str, roots: tuple[str, ...]) -> Imported:
    return Imported()


@contextmanager
def importable(code: Code) -> Iterator[Imported]:
    """Inside, the solver's modules go by their own names. So two versions of one solver can live in one process."""
    tops = {name.partition("/")[0].partition(".")[0] for name in code.bundle.files if name.endswith(".py")}
    tops = {_alias(top) for top in tops | code.modules}

    def swap(replacement: dict[str, ModuleType]) -> dict[str, ModuleType]:
        names = tops & sys.modules.keys()
        if packages := tuple(f"{top}." for top in names if "__path__" in getattr(sys.modules[top], "__dict__", ())):
            names |= {name for name in list(sys.modules) if name.startswith(packages)}  # a search that takes a while
        removed = {name: sys.modules.pop(name) for name in names}
        sys.modules.update(replacement)
        return removed

    unpacked = code.bundle.unpacked()
    own = _imported(code.version, code.roots)
    usual = list(sys.path)
    given = _import_path(code, unpacked)
    sys.path[:] = [*own.before, *given, *own.after]
    outside = swap(own.modules)
    try:
        if not own.is_checked:
            for file in code.pinned:
                file.locate(sys.path)
            own.is_checked = True
        yield own
    finally:
        entries = list(dict.fromkeys(map(str, sys.path)))
        first = entries.index(given[0]) if given[0] in entries else 0
        own.before = entries[:first]
        own.after = [entry for entry in entries[first:] if entry not in given]
        sys.path[:] = usual
        own.modules.update(swap(outside))


def _import_path(code: Code, unpacked: Path) -> list[str]:
    """Without the study's folder, where a module could be found that the version does not cover."""
    hidden = {code.folder} - {str(Path(__file__).parents[2])}
    entries = [entry for entry in sys.path if os.path.isabs(entry)]
    path = [str(unpacked), *code.early_roots, *entries, *(str(unpacked / root) for root in code.roots)]
    return [entry for entry in dict.fromkeys(path) if os.path.normpath(entry) not in hidden]


def import_from(bundle: Bundle, module: str) -> ModuleType:
    """Call this inside `importable`."""
    top, dot, rest = module.partition(".")
    alias = _alias(top)
    if alias != top and alias not in sys.modules:
        folder = bundle.unpacked()
        file = next(filter(Path.exists, [folder / f"{top}.py", folder / top / "__init__.py"]), None)
        spec = importlib.util.spec_from_file_location(alias, file) if file else ModuleSpec(alias, None)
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
