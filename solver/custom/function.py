"""A solver that is a Python function."""

import inspect
import json
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from instances.errors import InputError, ShoptuneError, quote, unknown
from instances.generator import generate
from solver.budget import Budget
from solver.custom import descendants
from solver.custom.declaring import check_declared
from solver.custom.importing import Code, find_code, import_from, importable
from solver.custom.name_reading import reads_names
from solver.custom.sources import OURS, is_installed, own_roots
from solver.custom.streams import stdout_to_stderr
from solver.custom.workdir import working_directory
from solver.interface import Solver, Task
from solver.runs import storable
from solver.schedules.measurements import checked_measurements, measurements_in
from solver.schedules.schedule import Schedule, schedule_from_json

DEFAULT_BUDGET = Budget(evaluations=10_000)
_FILES_HINT = " (a run has its own working directory; list the files that it needs from the study's folder in `files`)"


def module_solver(name: str, target: str, folder: Path, extra: Sequence[Path] = ()) -> Solver:
    """`target` is `module:function`. It is imported now, to find mistakes early and to read its parameters."""
    bundled, function = find_function(target, folder, extra)
    described = _describe(name, bundled.code.version, function, bundled.solve, bundled.prepare)
    return replace(
        described,
        uncovered=bundled.code.uncovered,
        reads_names=reads_names(function),
        files=bundled.code.bundle.files,
        outside=bundled.code.outside,
        function=bundled,
    )


def find_function(target: str, folder: Path, extra: Sequence[Path]) -> tuple["_Bundled", Any]:
    """The code of `module:function` as it travels, and the function itself."""
    module, _, attribute = target.partition(":")
    module = module.removesuffix(".py").replace("/", ".")
    if not all(part.isidentifier() for part in (*module.split("."), *attribute.split("."))):
        raise InputError(f"{quote(target)} is not of the form module:function")
    return _discover(module, attribute, Path(os.path.abspath(folder)), _within(folder, extra))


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
                with blaming(InputError, f"cannot import {module}", code), descendants.marking(descendants.new_mark()):
                    function = bundled.load()
            except InputError as error:
                failure = error
                if isinstance(error.__context__, ModuleNotFoundError):
                    names.add(str(error.__context__.name).partition(".")[0])
            imported.names |= {name.partition(".")[0] for name in sys.modules.keys() - known if _is_users(name)}
        names |= imported.names
        copies = [code.bundle.unpacked(), directory.path]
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


def callable_solver(function: Callable[..., Any]) -> Solver:
    """For one `solve` in this process, where no version is needed."""
    return _describe(
        getattr(function, "__name__", "solver"), "", function, partial(call_function, function), compile_decoder
    )


def _describe(
    name: str, version: str, function: Any, solve: Callable[[Task], Schedule], prepare: Callable[[], None]
) -> Solver:
    check_signature(name, function)
    parameters = dict(getattr(function, "parameters", {}))
    check_declared(parameters)
    summary = (inspect.getdoc(function) or "A Python solver").split("\n")[0]
    rules = getattr(function, "shoptune_rules", {})
    solver = Solver(name, version, summary, parameters, solve, prepare, DEFAULT_BUDGET, built_in=False, **rules)
    if _requires(function, "report"):
        return replace(solver, check_problem=_refuse_report)
    return solver


def _refuse_report(shop: Any, objective: Any) -> None:
    raise InputError("`report` is for opaque instances; for a shop, the Decoder records each improvement")


def check_signature(name: str, function: Any) -> None:
    """Refuses what cannot be called as a solver."""
    try:
        keywords = {keyword: None for keyword in ("objective", "report") if _requires(function, keyword)}
        inspect.signature(function).bind("instance", "params", "budget", "seed", **keywords)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a function of (instance, params, budget, seed)") from None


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

    def warm_up(self) -> None:
        with working_directory(self.code), importable(self.code), descendants.marking(descendants.new_mark()):
            self.load()  # what this starts ends with this process

    def prepare(self) -> None:
        self.warm_up()
        compile_decoder()

    @contextmanager
    def opened(self, blame: str = "") -> Iterator[Callable[..., Any]]:
        with (
            working_directory(self.code) as directory,
            blaming(ShoptuneError, blame, self.code),
            importable(self.code),
        ):
            function = self.load()
            with directory.ending_strays():
                yield function

    def solve(self, task: Task) -> Schedule:
        with self.opened() as function:
            return call_function(function, task)


@contextmanager
def blaming(
    kind: type[ShoptuneError], prefix: str, code: Code, origins: Mapping[str, str] | None = None
) -> Iterator[None]:
    """An error in the user's code becomes one message with the places in that code. Its printing stays off stdout.

    `origins` says what to call the files of code that is not in the bundle.
    """
    try:
        with stdout_to_stderr():
            yield
    except (Exception, SystemExit) as error:
        folder = code.bundle.unpacked()
        frames = list(traceback.extract_tb(error.__traceback__))
        cause = str(error) if isinstance(error, ShoptuneError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError):
            frames.append(traceback.FrameSummary(error.filename or "", error.lineno, "<module>"))
            cause = f"SyntaxError: {error.msg}"
        if isinstance(error, FileNotFoundError) or _misses_neighbour(error, code):
            cause += _FILES_HINT
        places = []
        for frame in frames:
            if Path(frame.filename).is_relative_to(folder):
                places.append(f"{Path(frame.filename).relative_to(folder)}, line {frame.lineno}")
            elif origins and frame.filename in origins:
                places.append(f"{origins[frame.filename]}, line {frame.lineno}, in {frame.name}")
        callers = "".join(f"\n  called from {place}" for place in reversed(places[-10:-1]))
        raise kind(storable(": ".join(filter(None, [prefix, *places[-1:], cause])) + callers)) from None


def _misses_neighbour(error: BaseException, code: Code) -> bool:
    """Also true on a node that cannot look into the study's folder."""
    if not isinstance(error, ModuleNotFoundError):
        return False
    top = str(error.name).partition(".")[0]
    patterns = [f"{top}.*", top, f"*/{top}.*", f"*/{top}"] if top.isidentifier() else []
    return not os.path.isdir(code.folder) or any(any(Path(code.folder).glob(pattern)) for pattern in patterns)


def compile_decoder() -> None:
    """So that no run is charged for it."""
    from solver.decoding import Decoder, Solution

    Decoder(generate(1, 1)).schedule(Solution([0], [0], [0]))


def call_function(function: Callable[..., Any], task: Task) -> Schedule:
    """One run of a user's `function`, with its answer as a schedule that is yet to be checked."""
    from solver.decoding import Decoder, Solution, tallying

    Decoder(task.instance, dict(task.objective.weights))  # its tables are start-up, as for our own solvers
    aim = {"objective": dict(task.objective.weights)} if _requires(function, "objective") else {}
    with tallying(task.objective) as tally:
        answer = function(task.instance, dict(task.params), task.budget, task.seed, **aim)
        seconds = tally.stopwatch.seconds
    answer, measurements = _apart_from_measurements(answer)
    if isinstance(answer, dict) and "sequence" in answer:
        answer = Solution(answer["sequence"], answer.get("machines", ()), answer.get("workers"))
    if isinstance(answer, Solution):
        answer = Decoder(task.instance, dict(task.objective.weights)).schedule(answer)
    schedule = _as_schedule(answer)
    evaluations, history = schedule.evaluations or tally.evaluations, schedule.history or tuple(tally.history)
    return replace(schedule, seconds=seconds, evaluations=evaluations, history=history, measurements=measurements)


def _apart_from_measurements(answer: Any) -> tuple[Any, dict[str, float]]:
    """They may be the second of a pair, or be in a dict or a schedule."""
    try:
        if type(answer) is tuple and len(answer) == 2 and isinstance(answer[1], Mapping):
            first, inside = _apart_from_measurements(answer[0])
            return first, inside | checked_measurements(answer[1])
        if isinstance(answer, Schedule):
            return answer, checked_measurements(answer.measurements)
        if isinstance(answer, dict):
            return {key: value for key, value in answer.items() if key != "measurements"}, measurements_in(answer)
    except InputError as error:
        raise ShoptuneError(f"the solver returned invalid {error}") from None
    return answer, {}


def _requires(function: Callable[..., Any], keyword: str) -> bool:
    """Only as a keyword without a default, since an older solver may have that name for something of its own."""
    parameter = inspect.signature(function).parameters.get(keyword)
    return bool(parameter and parameter.default is parameter.empty and parameter.kind == parameter.KEYWORD_ONLY)


def _as_schedule(answer: Any) -> Schedule:
    """Whatever came back passes through JSON, which leaves plain, checked types."""
    if isinstance(answer, Schedule):
        history = [point._asdict() for point in answer.history]
        answer = {"operations": answer.operations, "makespan": answer.makespan, "evaluations": answer.evaluations}
        answer["history"] = history
    document = {"operations": answer} if isinstance(answer, list) else answer
    if not isinstance(document, dict) or not isinstance(document.get("operations"), list | tuple):
        message = f"the solver must return a Solution, a Schedule or its JSON as a dict, not {quote(answer)}"
        if type(answer) is tuple:
            message += '; to add measurements, return a pair such as (solution, {"restarts": 3})'
        raise ShoptuneError(message)
    rows = [row._asdict() if hasattr(row, "_asdict") else row for row in document["operations"]]
    try:
        return schedule_from_json(json.loads(json.dumps(document | {"operations": rows}, default=_plain)))
    except InputError as error:
        raise ShoptuneError(f"the solver returned an invalid schedule: {error}") from None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)
