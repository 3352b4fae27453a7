"""How a user's solver is given an instance, and how it answers. The three launchers do all the rest.

This plain dialect serves any problem. Shops and opaque files each change a part of it.
"""

import inspect
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, ClassVar, NamedTuple

from instances.errors import InputError, ShoptuneError, quote
from solver.custom.answers import (
    NUMBER_LINE,
    Answer,
    Improvements,
    OutputFile,
    PrintedImprovements,
    as_number,
    check_pattern,
    drop_cut_line,
    has_match,
    printed_number,
)
from solver.custom.command_line import CommandLine
from solver.custom.process import Exit, Launch
from solver.interface import SHOP_PROBLEM, Solver, Task
from solver.results import Ending, RunError
from solver.schedules.measurements import check_measurement_names, checked_measurements, measurements_in

_MOST_EVALUATIONS = 10**18  # the ledger holds 64 bits


@dataclass(frozen=True)
class Command:
    """A solver's command line, and the keys of its table that say how to run it."""

    line: CommandLine
    result: str | None = None  # the pattern of its value in its output
    success_codes: tuple[int, ...] = (0,)
    until_stopped: bool = False  # it gets SIGTERM at its budget
    measurements: Mapping[str, str] = field(default_factory=dict)  # patterns, by name

    def __post_init__(self) -> None:
        if self.result is not None:
            check_pattern(self.result)
        check_measurement_names(self.measurements)
        for measured, pattern in self.measurements.items():
            check_pattern(pattern, f"measurements.{measured}")


class RunFolder(NamedTuple):
    """One run's `folder`, and the files that take its output and its error output."""

    folder: Path
    out: IO[bytes]
    log: IO[bytes]

    @property
    def work(self) -> Path:
        """The working directory, which holds the command's files."""
        return self.folder / "work"

    @property
    def out_path(self) -> Path:
        return Path(self.out.name)

    def launch(self, arguments: Sequence[str], variables: Mapping[str, str]) -> Launch:
        """Of a command that runs here."""
        return Launch(arguments, self.work, variables, self.out, self.log, self.folder)


class Exchange(NamedTuple):
    """The problem's part in one run of a command."""

    values: Mapping[str, Any]  # of its own placeholders
    read: Callable[[Exit], Any]  # the answer, after a good ending
    watch: Callable[[], None] = lambda: None  # see `Stop`
    listen: Callable[[bytes, float], None] | None = None  # see `Launch`
    is_printed: bool = False  # whether all of its output is the solution


@dataclass(frozen=True)
class Dialect:
    """A function gets the instance, and returns a solution. A command gets a file, and prints or writes a solution."""

    problem: str
    instance_text: Callable[[Any], str]  # what the file holds
    placeholders: ClassVar[tuple[str, ...]] = ("output",)  # of a command, besides those that all have
    kernels: ClassVar[str | None] = None  # as in `Solver.kernels`, of a function
    modules: ClassVar[tuple[str, ...]] = ()  # of ours, that a function's module is likely to import

    @property
    def suffix(self) -> str:
        """Of that file."""
        return ".json"

    def adapted(self, solver: Solver, command: Command | None = None) -> Solver:
        """A launcher's `solver`, with what follows from the problem. A function has no `command`."""
        if command and "output" in self.placeholders and "output" in solver.parameters:
            raise InputError("'output' cannot name a parameter, since {output} is the file for the solution")
        if solver.base and self.problem != SHOP_PROBLEM:
            raise InputError(f"{solver.name} is a variant of {solver.base}, so it runs only on shops")
        has_kernels = bool(self.kernels) and command is None
        solver = replace(solver, finds_fronts=self.takes_fronts(command))
        return replace(solver, is_checked=self.wants_solution(command), has_kernels=has_kernels)

    def takes_fronts(self, command: Command | None) -> bool:
        """Whether the solver has a way to give a front."""
        return False

    def wants_solution(self, command: Command | None) -> bool:
        """Whether the solver must give one. A command with the key `result` prints only its value."""
        return command is None or command.result is None

    def warm_up(self, is_command: bool = False) -> None:
        """Loads what its runs need of our own code, so that none is charged for it."""

    def judged(self, task: Task[Any], answer: Any) -> Any:
        """The `answer` as it goes to the problem. A command's files are removed after this."""
        if isinstance(answer.output, OutputFile):
            answer = replace(answer, output=answer.output.text())
        return answer

    # Functions

    def refusal(self, function: Callable[..., Any]) -> str | None:
        """Why `function` cannot solve this problem, if that shows in its arguments."""
        return None

    def load(self, function: Callable[..., Any]) -> None:
        """Readies a `function` that has just been imported, in its own process."""

    def presented(self, instance: Any) -> AbstractContextManager[Any]:
        """`instance` as one run of a function sees it."""
        return nullcontext(instance)

    def call(self, function: Callable[..., Any], task: Task[Any]) -> Any:
        """One run of `function`. If it has the argument `report`, it may tell each improvement."""
        improvements = Improvements(task.objective.sign)

        def note(value: float, evaluations: int) -> None:
            improvements.add(value, time.perf_counter() - started, evaluations)

        keywords: dict[str, Any] = {"report": reporting_to(note)} if keyword_of(function, "report") else {}
        if requires(function, "front"):
            keywords["front"] = task.objective.directions
        started = time.perf_counter()
        returned = function(task.instance, dict(task.params), task.budget, task.seed, **keywords)
        seconds = time.perf_counter() - started
        output, measurements = self.apart_from_measurements(returned)
        fields = output if isinstance(output, dict) else {"value": output}
        evaluations = max(evaluations_of(fields.get("evaluations")), improvements.evaluations)
        return Answer(as_number(fields.get("value")), seconds, output, evaluations, improvements, measurements)

    def apart_from_measurements(self, returned: Any) -> tuple[Any, dict[str, float]]:
        """What a function `returned`, and its measurements. They may be the second of a pair, or be in its output."""
        try:
            if type(returned) is tuple and len(returned) == 2 and isinstance(returned[1], Mapping):
                output, inside = self.apart_from_measurements(returned[0])
                return output, inside | checked_measurements(returned[1])
            return returned, self.measurements_of(returned)
        except InputError as error:
            raise RunError(f"the solver returned invalid {error}", Ending.INVALID) from None

    def measurements_of(self, output: Any) -> dict[str, float]:
        """The other numbers in a dict count only if they stand beside a value."""
        if not isinstance(output, dict):
            return {}
        return measurements_in(output) if "value" in output else checked_measurements(output.get("measurements", {}))

    # Commands and target runners

    @contextmanager
    def instance_words(self, task: Task[Any], in_place: bool = False) -> Iterator[list[str]]:
        """What stands for the instance on a command line. With `in_place`, a user's file is named where it lies."""
        with TemporaryDirectory(prefix="shoptune-run-", ignore_cleanup_errors=True) as folder:
            path = Path(folder, f"instance{self.suffix}")
            path.write_text(self.instance_text(task.instance))
            yield [str(path)]

    def version_parts(self, command: Command) -> list[Any]:
        """What a `command`'s version takes from the way in which it is spoken to."""
        return [self.problem, command.result]

    def exchange(self, command: Command, task: Task[Any], scratch: RunFolder) -> Exchange:
        """For one run of `command`."""
        improvements = Improvements(task.objective.sign)
        output = scratch.folder / "output" if command.line.uses("output") else scratch.out_path
        wants_solution = self.wants_solution(command)

        def read(ended: Exit) -> Answer:
            if wants_solution and not output.is_file():
                raise ShoptuneError("the command wrote no file at {output}")
            if wants_solution and output == scratch.out_path and not output.stat().st_size:
                raise ShoptuneError("the command printed nothing")
            value = self.printed_value(command, scratch, ended, task.needs.is_timed)
            solution = OutputFile(output) if wants_solution else None
            return Answer(value, ended.seconds, solution, improvements=improvements)

        listen = PrintedImprovements(command.result, improvements).listen if command.result else None
        return Exchange(
            {"output": output}, read, listen=listen, is_printed=wants_solution and output == scratch.out_path
        )

    def printed_value(self, command: Command, scratch: RunFolder, ended: Exit, is_timed: bool) -> float | None:
        """The value that a `command` claims. Without the pattern `result`, it is the last line that is a number.

        One that `is_timed` need not print any, unless it has that pattern.
        """
        pattern = command.result or NUMBER_LINE
        if (is_timed or self.wants_solution(command)) and not command.result:
            # A solution's lines may well be numbers.
            prints_solution = self.wants_solution(command) and not command.line.uses("output")
            if prints_solution or not has_match(scratch.out, pattern):
                return None
        if ended.was_cut_off:
            drop_cut_line(scratch.out, pattern)
        return printed_number(scratch.out, pattern)


def reporting_to(note: Callable[[float, int], None]) -> Callable[..., None]:
    """The `report` that a user's function is given. It checks the value and the evaluations, and passes them on."""

    def report(value: float, evaluations: int = 0) -> None:
        number = as_number(value)
        if number is None:
            raise ShoptuneError(f"report takes a number, not {quote(value)}")
        note(number, evaluations_of(evaluations))

    return report


def keyword_of(function: Callable[..., Any], name: str) -> inspect.Parameter | None:
    """The argument of that `name`, if `function` takes it as a keyword."""
    parameter = signature_of(function).parameters.get(name)
    is_keyword = parameter and parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    return parameter if is_keyword else None


def requires(function: Callable[..., Any], name: str) -> bool:
    """Only as a keyword without a default, since an older solver may have that `name` for something of its own."""
    parameter = keyword_of(function, name)
    return bool(parameter and parameter.default is parameter.empty and parameter.kind == parameter.KEYWORD_ONLY)


def evaluations_of(evaluations: Any) -> int:
    """The count that a solver has given, checked."""
    number = 0.0 if evaluations is None else as_number(evaluations)
    if number is None or not number.is_integer() or not 0 <= number <= _MOST_EVALUATIONS:
        raise ShoptuneError(f"evaluations must be a whole number from 0, not {quote(evaluations)}")
    return int(number)


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """From Python 3.14 on, an annotation may name what does not exist, and must then not be evaluated."""
    if sys.version_info >= (3, 14):
        import annotationlib

        return inspect.signature(function, annotation_format=annotationlib.Format.FORWARDREF)
    return inspect.signature(function)
