"""Finding the user's own files that some Python code needs, as far as reading it can tell."""

import ast
import importlib
import os
import pkgutil
import re
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType

from solver.custom.bundle import MAX_BYTES, files_under
from solver.custom.written import WrittenFiles

OURS = {"harness", "instances", "shoptune", "solver", "studies", "tracking"}
CODE_SUFFIXES = (".py", *EXTENSION_SUFFIXES)
_IMPORTING = re.compile(r"(.*\.)?(import_module|__import__|run_module)")
_LOADING = re.compile(r"(.*\.)?(spec_from_file_location|run_path|SourceFileLoader)")
_EXTENDING_PATH = re.compile(r"(\w*sys\.)?path\.(append|insert|extend)|(site\.)?addsitedir")
_STARTING = re.compile(r"subprocess\.(run|call|check_\w+|Popen|get\w+)|os\.(system|popen)|Popen|check_(output|call)")
_LISTING = {"glob", "iglob", "rglob", "iterdir", "listdir", "scandir"}
_WILDCARD = re.compile(r"[*?[{%]")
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
    words: set[str] = field(default_factory=set)  # its variables and attributes


def read_mentions(path: Path, written: WrittenFiles) -> Mentions:
    """Also notes its code in `written`. Nothing for invalid Python: importing it will say what is wrong."""
    found = Mentions()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(path.read_bytes())
            written.note_code(compile(tree, path, "exec", dont_inherit=True))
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
        elif isinstance(node, ast.Name | ast.Attribute):
            found.words.add(node.id if isinstance(node, ast.Name) else node.attr)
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


class Sources:
    """Follows imports, and texts that name files, until no more are found.

    Modules are looked for in `folder`, and then in `roots`. A relative root starts at `folder`. What is found through
    the folder is `travelling`, and what lies elsewhere is `staying`. Installed libraries are left out.
    """

    def __init__(self, folder: Path, roots: Sequence[str]) -> None:
        importlib.invalidate_caches()
        self.folder = folder
        self.roots = list(dict.fromkeys(roots))
        self.travelling: set[Path] = set()
        self.staying: dict[Path, str] = {}  # with the name under its root
        self.modules: set[str] = set()  # the top-level names of both
        self._names: set[str] = set()
        self._read: set[Path] = set()
        self._texts: set[str] = set()
        self._prefixes: set[str] = set()
        self._computing: list[str] = []
        self._listing: list[Path] = []
        self._uncovered: list[str] = []
        self._written = WrittenFiles()
        self._outputs: list[tuple[str, Path]] = []  # texts that are only written so far, each with its module

    def follow(self, names: Iterable[str] = (), scripts: Iterable[Path] = ()) -> None:
        """Adds the modules of these top-level `names`, and what they and the `scripts` need."""
        self._names |= set(names)
        for script in scripts:
            self._read_file(script)
        searched: set[tuple[str, int]] = set()  # with the number of roots then, since a new root may hold it
        while pending := sorted({(name, len(self.roots)) for name in self._wanted()} - searched):
            searched.update(pending)
            for name, _ in pending:
                self._add_module(name)

    def uncovered(self) -> list[str]:
        """What may change a result and was not found, each as the end of a sentence."""
        found = list(self._uncovered)
        if any(map(leads_outside, self.roots)):
            found += [
                f"modules outside its folder that {name} may import by a computed name" for name in self._computing
            ]
        return list(dict.fromkeys(found))

    def unlisted(self, travelling: Iterable[Path], texts: Iterable[str] = ()) -> list[str]:
        """As `uncovered`, for folders that the modules may list, and of which no file is `travelling`.

        These do not travel by themselves: a module may list its instances or results outside the solver.
        """
        if not self._listing:
            return []
        file = min(self._listing)
        meanings = {meaning for text in self._texts for meaning in self._meanings(text, file)}
        places = [Path(os.path.abspath(self.folder / text)) for text in named_folders(self.folder, {*meanings, *texts})]
        if not places:
            return [f"files that {file.name} finds by listing a folder"]
        filled = {parent for path in travelling for parent in path.parents}
        return [f"the folder {place}, which {file.name} may list" for place in places if place not in filled]

    def _wanted(self) -> set[str]:
        names = self._names - OURS - {"__main__"}
        if self._computing:
            names |= {text.partition(":")[0].partition(".")[0] for text in self._texts} - OURS - {"__main__"}
        if self._prefixes:
            places = [str(self.folder / root) for root in ["", *self.roots]]
            prefixes = tuple(self._prefixes)
            names |= {found.name for found in pkgutil.iter_modules(places) if found.name.startswith(prefixes)} - OURS
        return {name for name in names if name.isidentifier()}

    def add_local(self, name: str) -> bool:
        """Adds a module of the folder itself, whatever its name. Returns whether there is one."""
        files = module_files(PathFinder.find_spec(name, [str(self.folder)]))
        self._add(name, files, None)
        return bool(files)

    def _add_module(self, name: str) -> None:
        if self.add_local(name) and (self.folder / f"{name}.py").exists():
            return
        usual = find_module(name)
        is_library = bool(usual and usual.origin and (not usual.has_location or is_installed(usual.origin)))
        for root in list(self.roots):
            place = Path(os.path.abspath(self.folder / root))
            spec = PathFinder.find_spec(name, [str(place)])
            if spec and (spec.origin or not is_library) and not is_installed(place / name):
                self._add(name, module_files(spec), place if leads_outside(root) else None)
        if usual and usual.origin and not is_library:  # an editable install may have a finder of its own
            files = [file for file in module_files(usual) if file not in self.travelling]
            self._add(name, files, module_root(usual))

    def _add(self, name: str, files: Sequence[Path], root: Path | None) -> None:
        for file in files:
            self.modules.add(name)
            if root is None:
                self.travelling.add(file)
            else:
                self.staying.setdefault(file, file.relative_to(root).as_posix())
            if file.suffix == ".py":
                self._read_file(file)

    def _read_file(self, file: Path) -> None:
        if file in self._read:
            return
        self._read.add(file)
        mentions = read_mentions(file, self._written)
        self._names |= mentions.modules
        self._texts |= mentions.texts
        self._prefixes |= mentions.prefixes
        if mentions.computes_imports:
            self._computing.append(file.name)
        if lists_folders(mentions.words) and not is_installed(file):
            self._listing.append(file)
        if mentions.computes_paths:
            self._uncovered.append(f"modules outside its folder that {file.name} may load from a computed path")
        if mentions.starts_programs:
            self._uncovered.append(f"programs outside its folder that {file.name} starts")
        for text in mentions.folders:
            for root in self._meanings(text, file):
                if os.path.isdir(self.folder / root) and root not in self.roots:
                    self.roots.append(root)
        named = [*self._outputs, *((text, file) for text in sorted(mentions.texts))]  # it may read another's output
        self._outputs = []
        for text, module in named:
            # A run writes to its own copy of a file in a subfolder, and needs that folder.
            if text in self._written and (leads_outside(text) or not os.path.dirname(text)):
                self._outputs.append((text, module))
                continue
            for meaning in self._meanings(text, module):
                self._add_named_file(meaning, module)

    def _meanings(self, text: str, file: Path) -> list[str]:
        """A path may start at the working directory or beside the file that holds it."""
        beside = file.parent.relative_to(self.folder) if file in self.travelling else file.parent
        return list(dict.fromkeys([os.path.normpath(text), os.path.normpath(beside / text)]))

    def _add_named_file(self, name: str, mentioned_in: Path) -> None:
        path = Path(os.path.abspath(self.folder / name))
        if not os.path.isfile(path) or not os.access(path, os.R_OK) or is_installed(path):
            return
        is_beside = mentioned_in not in self.travelling and path.is_relative_to(mentioned_in.parent)
        if not leads_outside(name) and path.stat().st_size < MAX_BYTES // 2:
            self.travelling.add(path)
        elif leads_outside(name) and (is_beside or path.name.endswith(CODE_SUFFIXES)):
            self.staying.setdefault(path, path.name)
        else:
            self._uncovered.append(f"the file {path}, which {mentioned_in.name} names")
            return
        if path.suffix == ".py":
            self._read_file(path)


def lists_folders(words: set[str]) -> bool:
    """Whether code with these variables and attributes may do so. A walk alone may well be a random one."""
    return bool(words & _LISTING or ("walk" in words and words & {"os", "Path"}))


def named_folders(folder: Path, texts: Iterable[str]) -> list[str]:
    """The folders that `texts` name, or in which they start a pattern, as seen from `folder` and without it."""
    found = set()
    for text in texts:
        if not os.path.exists(folder / text):
            text = os.path.dirname(_WILDCARD.split(text)[0])
        if text.strip("./") and os.path.isdir(folder / text) and not is_installed(folder / text):
            found.add(os.path.normpath(text))
    found.discard(".")
    return sorted(found - {str(folder)} or found)  # a script's own folder is mostly the start of a longer path


def leads_outside(path: str) -> bool:
    """Whether a path leads out of the study's folder, or does not start there."""
    return os.path.isabs(path) or ".." in Path(path).parts


def find_module(name: str) -> ModuleSpec | None:
    """Where this process would find a top-level module, were it not imported yet."""
    for finder in sys.meta_path:
        with suppress(ImportError, ValueError, AttributeError):
            if spec := finder.find_spec(name, None):
                return spec
    return None


def module_files(spec: ModuleSpec | None) -> list[Path]:
    """The code of a module, or of a whole package."""
    if spec is None:
        return []
    if spec.submodule_search_locations is None:
        return [Path(spec.origin)] if spec.origin and os.path.isfile(spec.origin) else []
    files = [file for place in list(spec.submodule_search_locations) for file in files_under(Path(place))]
    return sorted(file for file in files if file.name.endswith(CODE_SUFFIXES))


def module_root(spec: ModuleSpec) -> Path:
    """The folder that holds a module or a regular package."""
    return Path(spec.origin or "").parents[1 if spec.submodule_search_locations else 0]


def is_installed(path: str | Path) -> bool:
    """Whether a path belongs to Python or to an installed library."""
    place = Path(path)
    if {"site-packages", "dist-packages"} & set(place.parts):
        return True
    return place.is_relative_to(sysconfig.get_path("stdlib")) or any(map(_holds_libraries, place.parents[:2]))


@cache
def _holds_libraries(folder: Path) -> bool:
    """As after `pip install --target`."""
    with suppress(OSError):
        return any(folder.glob("*.dist-info/RECORD"))
    return False


def own_roots(entries: Iterable[str]) -> list[str]:
    """Those entries of an import path that are not Python's or shoptune's, as absolute paths."""
    ours = Path(__file__).parents[2]
    places = [Path(os.path.abspath(entry)) for entry in entries]
    return [str(place) for place in places if os.path.isdir(place) and place != ours and not is_installed(place)]


def with_inner_code(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of the functions, classes and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_inner_code(constant)
