"""The launcher of a solver that is a Python function."""

import ast
import inspect
import math
import os
import re
import sys
import textwrap
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from instances.errors import InputError, ShoptuneError, quote, unknown
from solver.budget import Budget
from solver.custom.declaring import check_declared
from solver.custom.dialect import Dialect, requires, signature_of
from solver.custom.importing import Code, find_code, import_from, importable
from solver.custom.names import NAME_ATTRIBUTES
from solver.custom.sources import OURS, is_installed, own_roots
from solver.custom.workdir import working_directory
from solver.interface import Solver, Task
from solver.isolation import spawners
from solver.isolation.own_process import OwnProcess, ending_forks, is_own_process
from solver.needs import NO_NEEDS, Needs
from solver.parameters.ranges import Parameter
from solver.results import RunError, storable

Description = TypeVar("Description")

_DEFAULT_BUDGET = Budget(evaluations=10_000)
_PLAIN_HELPER = re.compile(r"Untyped global name '(\w+)':.*<class 'function'>")  # in an error of Numba's
_FILES_HINT = " (a run has its own working directory; list the files that it needs from the study's folder in `files`)"


class UserFunction(Protocol):
    """A user's Python function, in a form that travels."""

    def opened(self, blame: str = "") -> AbstractContextManager[Callable[..., Any]]:
        """The function, in its own working directory. An error inside becomes a message that starts with `blame`."""


@dataclass(frozen=True)
class FoundFunction:
    """A user's function, wherever it was found. The other fields become those of its `Solver`."""

    function: UserFunction
    name: str
    version: str
    summary: str
    parameters: Mapping[str, Parameter]
    rules: Mapping[str, Any]  # its `forbidden` and its `starts`, and a variant's `base`
    uncovered: tuple[str, ...] = ()
    reads_names: bool = False
    mentions_names: bool = False  # which counts only for a checker
    files: dict[str, tuple[bytes, bool]] = field(default_factory=dict)
    outside: tuple[str, ...] = ()
    refusal: str | None = None  # why no study of this problem can use it

    def as_solver(self, dialect: Dialect) -> Solver:
        """For the problem of that `dialect`."""
        solver = Solver(
            self.name,
            self.version,
            self.summary,
            self.parameters,
            solve=partial(_solve, self.function, dialect),
            prepare=dialect.warm_up,
            load=partial(load, self.function, dialect.load),
            judge=dialect.judged,
            is_function=not isinstance(self.function, _AtHand),
            default_budget=_DEFAULT_BUDGET,
            problem=dialect.problem,
            built_in=False,
            check_instance=partial(_refuse, self.refusal) if self.refusal else None,
            uncovered=self.uncovered,
            reads_names=self.reads_names,
            files=self.files,
            outside=self.outside,
            **self.rules,
        )
        return dialect.adapted(solver)


def _refuse(cause: str, instance: object, objective: object) -> None:
    raise InputError(cause)


def load(function: UserFunction, ready: Callable[[Any], None] = lambda opened: None) -> None:
    """Imports what `function` needs, and hands it to `ready`."""
    with function.opened() as opened:
        ready(opened)


def _solve(function: UserFunction, dialect: Dialect, task: Task[Any]) -> Any:
    with dialect.presented(task.instance) as instance, function.opened() as opened:
        answer = dialect.call(opened, replace(task, instance=instance))
    return task.judge(task, answer)


def module_solver(
    name: str, target: str, folder: Path, extra: Sequence[Path], dialect: Dialect, needs: Needs = NO_NEEDS
) -> Solver:
    """`target` is `module:function`. It is imported now, to find mistakes early and to read its parameters."""
    bundled, described = find_function(target, folder, extra, partial(_described, name, dialect), needs, dialect)
    found = replace(
        described,
        function=bundled,
        version=bundled.code.version,
        uncovered=bundled.code.uncovered,
        files=bundled.code.bundle.files,
        outside=bundled.code.outside,
    )
    return found.as_solver(dialect)


def find_function(
    target: str,
    folder: Path,
    extra: Sequence[Path],
    describe: Callable[[Any], Description],
    needs: Needs,
    dialect: Dialect | None = None,
) -> tuple["_Bundled", Description]:
    """The code of `module:function` as it travels, and what `describe` says of the function.

    It is imported in a process of its own, with the variables of these `needs`. So whatever that does ends with it.
    """
    module, _, attribute = target.partition(":")
    module = module.removesuffix(".py").replace("/", ".")
    if not all(part.isidentifier() for part in (*module.split("."), *attribute.split("."))):
        raise InputError(f"{quote(target)} is not of the form module:function")
    finder = _Finder(module, attribute, Path(os.path.abspath(folder)), _within(folder, extra), describe)
    if is_own_process():
        return finder.find()
    spawner = spawners.for_python(dialect.kernels if dialect else None, needs.variables)
    for name in (__name__, *(dialect.modules if dialect else ())):
        spawner.prepare(name, partial(import_module, name))
    with closing(OwnProcess(finder, spawner, needs.variables, echo=True)) as process:
        try:
            return process.call("find", seconds=math.inf)
        except RunError as error:
            raise InputError(f"cannot import {module}: {error}") from None


class _Finder(NamedTuple):
    """The arguments of `find_function`, on their way to that process."""

    module: str
    attribute: str
    folder: Path
    extra: Sequence[Path]
    describe: Callable[[Any], Any]

    def find(self) -> tuple["_Bundled", Any]:
        bundled, function = _discover(self.module, self.attribute, self.folder, self.extra)
        return bundled, self.describe(function)


def _within(folder: Path, files: Sequence[Path]) -> list[Path]:
    return [Path(os.path.abspath(folder)) / file.relative_to(folder) for file in files]


def _discover(module: str, attribute: str, folder: Path, extra: Sequence[Path]) -> tuple["_Bundled", Any]:
    """Importing shows folders and modules that reading cannot. If they add to the code, it is imported again."""
    roots = [root for root in own_roots(sys.path) if root != str(folder)]
    names: set[str] = set()
    code = find_code(module, folder, extra, roots, names)
    while True:
        bundled = _Bundled(code, module, attribute)
        known = set(sys.modules)
        failure = None
        with working_directory(code) as directory, importable(code) as imported:
            try:
                with blaming(InputError, f"cannot import {module}", code):
                    function = bundled.load()
            except InputError as error:
                failure = error
                if isinstance(error.__context__, ModuleNotFoundError):
                    names.add(str(error.__context__.name).partition(".")[0])
            imported.names |= {name.partition(".")[0] for name in sys.modules.keys() - known if _is_users(name)}
        names |= imported.names
        copies = [code.bundle.unpacked(), directory]
        roots += [_original(entry, copies, folder) for entry in imported.before + imported.after]
        found = find_code(module, folder, extra, roots, names)
        if found.files == code.files and (not failure or found.roots == code.roots):
            if failure:
                raise failure
            return bundled, function
        for name in sys.modules.keys() - known:  # left there, they would answer for another solver's modules
            if name.partition(".")[0] in found.modules - OURS:
                del sys.modules[name]
        code = found


def _is_users(module: str) -> bool:
    file = getattr(sys.modules[module], "__dict__", {}).get("__file__")
    return isinstance(file, str) and not is_installed(file)


def _original(entry: str, copies: Sequence[Path], folder: Path) -> str:
    """What an entry that a solver put on the import path stands for, seen from the study's `folder`."""
    for copy in copies:
        if Path(entry).is_relative_to(copy):
            return os.path.relpath(entry, copy)
    for copy in copies:
        if Path(entry).is_relative_to(copy.parent):
            return os.path.relpath(entry, copy)
    if not os.path.isdir(folder / entry) and os.path.isdir(entry):  # it starts where shoptune was started
        return os.path.abspath(entry)
    return os.path.normpath(entry)


def callable_solver(function: Callable[..., Any], dialect: Dialect) -> Solver:
    """For one `solve` in this process, where no version is needed."""
    name = getattr(function, "__name__", "solver")
    return replace(_described(name, dialect, function), function=_AtHand(function)).as_solver(dialect)


class _AtHand(NamedTuple):
    """A `UserFunction` that does not travel."""

    function: Callable[..., Any]

    def opened(self, blame: str = "") -> AbstractContextManager[Callable[..., Any]]:
        return nullcontext(self.function)


def _described(name: str, dialect: Dialect, function: Any) -> FoundFunction:
    """All but the `function` itself, and what depends on its files."""
    check_signature(name, function)
    parameters = dict(getattr(function, "parameters", {}))
    check_declared(parameters)
    summary = (inspect.getdoc(function) or "A Python solver").split("\n")[0]
    rules = getattr(function, "shoptune_rules", {})
    facts: dict[str, Any] = {"reads_names": reads_names(function), "refusal": dialect.refusal(function)}
    return FoundFunction(_AtHand(print), name, "", summary, parameters, rules, **facts)


def check_signature(name: str, function: Any) -> None:
    """Refuses what cannot be called as a solver."""
    try:
        keywords = {keyword: None for keyword in ("objective", "front", "report") if requires(function, keyword)}
        signature_of(function).bind("instance", "params", "budget", "seed", **keywords)
    except (TypeError, ValueError):
        cause = f"{name} must be a function of (instance, params, budget, seed)"
        if getattr(getattr(function, "__code__", None), "co_varnames", ())[:1] == ("decoder",):
            cause += "; if it is an operator, name the solver that `variant` makes of it"
        raise InputError(cause) from None


@dataclass(frozen=True)
class _Bundled:
    code: Code
    module: str
    attribute: str

    def load(self) -> Any:
        found: Any = import_from(self.code.bundle, self.module)
        for part in self.attribute.split("."):
            if not hasattr(found, part):
                functions = [name for name, value in vars(found).items() if inspect.isfunction(value)]
                raise InputError(unknown("function", part, functions))
            found = getattr(found, part)
        return found

    @contextmanager
    def opened(self, blame: str = "") -> Iterator[Callable[..., Any]]:
        with working_directory(self.code), blaming(RunError, blame, self.code), importable(self.code):
            yield self.load()


@contextmanager
def blaming(
    kind: type[ShoptuneError], prefix: str, code: Code, origins: Mapping[str, str] | None = None
) -> Iterator[None]:
    """An error in the user's code becomes one message with the places in that code.

    `origins` says what to call the files of code that is not in the bundle.
    """
    try:
        with ending_forks():
            yield
    except (Exception, SystemExit) as error:
        folder = code.bundle.unpacked()
        frames = list(traceback.extract_tb(error.__traceback__))
        cause = str(error) if isinstance(error, ShoptuneError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError):
            frames.append(traceback.FrameSummary(error.filename or "", error.lineno, "<module>"))
            cause = f"SyntaxError: {error.msg}"
        if plain := _PLAIN_HELPER.search(cause):
            cause = f"a function with @njit calls {plain[1]}, which needs @njit too"
        if isinstance(error, FileNotFoundError) or _misses_neighbour(error, code):
            cause += _FILES_HINT
        places = []
        for frame in frames:
            if Path(frame.filename).is_relative_to(folder):
                places.append(f"{Path(frame.filename).relative_to(folder)}, line {frame.lineno}")
            elif origins and frame.filename in origins:
                places.append(f"{origins[frame.filename]}, line {frame.lineno}, in {frame.name}")
        callers = "".join(f"\n  called from {place}" for place in reversed(places[-10:-1]))
        message = storable(": ".join(filter(None, [prefix, *places[-1:], cause])) + callers)
        raise (RunError.reworded(error, message) if kind is RunError else kind(message)) from None


def _misses_neighbour(error: BaseException, code: Code) -> bool:
    """Also true on a node that cannot look into the study's folder."""
    if not isinstance(error, ModuleNotFoundError):
        return False
    top = str(error.name).partition(".")[0]
    patterns = [f"{top}.*", top, f"*/{top}.*", f"*/{top}"] if top.isidentifier() else []
    return not os.path.isdir(code.folder) or any(any(Path(code.folder).glob(pattern)) for pattern in patterns)


def reads_names(function: Callable[..., Any]) -> bool:
    """Whether the source of `function` takes a name of its first argument. What it calls is not read."""
    try:
        instance = next(iter(signature_of(function).parameters))
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError, SyntaxError):
        return False
    attributes = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    naming = {f"{instance}.{attribute}" for attribute in NAME_ATTRIBUTES}
    return any(ast.unparse(node) in naming for node in attributes)
