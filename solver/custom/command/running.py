"""What all commands share, whatever they solve: how a run ends, and what is said when it fails."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, NamedTuple, TypeVar

from instances.errors import InputError, ShoptuneError
from solver.budget import UNITS, Budget, time_limit
from solver.custom.answers import check_pattern, last_words, misses_a_file
from solver.custom.command.line import CommandLine
from solver.custom.process import Ending, Stop, run_process
from solver.interface import Solver, Task
from solver.schedules.measurements import check_measurement_names
from solver.schedules.schedule import Schedule

T = TypeVar("T")

_DEFAULT_AMOUNTS = {"generations": 100, "evaluations": 10_000, "seconds": 10}
_PLAIN_TERMINAL = {"TERM": "dumb", "NO_COLOR": "1"}
_UNBUFFERED = {"PYTHONUNBUFFERED": "1"}


def nothing() -> None:
    """For a command there is nothing to prepare, and often nothing to watch."""


class Scratch(NamedTuple):
    """One run's `folder`, and the files that take its output and its error output."""

    folder: Path
    out: IO[bytes]
    log: IO[bytes]

    @property
    def work(self) -> Path:
        """The working directory, which holds the command's files."""
        return self.folder / "work"


@contextmanager
def fresh_scratch(line: CommandLine, out_name: str = "out") -> Iterator[Scratch]:
    """A folder that is removed afterwards. The output goes to the file `out_name` in it."""
    with TemporaryDirectory(prefix="shoptune-run-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        with (folder / "log").open("w+b") as log, (folder / out_name).open("w+b") as out:
            scratch = Scratch(folder, out, log)
            scratch.work.mkdir()
            line.bundle.write(scratch.work)
            yield scratch


class _EndingError(ShoptuneError):
    def __init__(self, cause: str, hint: str) -> None:
        super().__init__(cause)
        self.hint = hint


@contextmanager
def explained(scratch: Scratch) -> Iterator[None]:
    """An error inside gets the command's last words, and a hint if there is one."""
    try:
        yield
    except ShoptuneError as error:
        hint = error.hint if isinstance(error, _EndingError) else ""
        if not hint and misses_a_file(scratch.log):
            hint = "a run has only the files that its arguments name; list others in `files`"
        line, newline, rest = f"{error}{last_words(scratch.out, scratch.log)}".partition("\n")
        raise ShoptuneError(line + (hint and f" ({hint})") + newline + rest) from None


@dataclass(frozen=True)
class Command:
    """A solver's command line, and the keys of its table that say how to run it."""

    line: CommandLine
    timeout: float | None
    result: str | None
    success_codes: tuple[int, ...]
    until_stopped: bool
    measurements: Mapping[str, str]  # patterns, by name

    def __post_init__(self) -> None:
        if self.result is not None:
            check_pattern(self.result)
        check_measurement_names(self.measurements)
        for measured, pattern in self.measurements.items():
            check_pattern(pattern, f"measurements.{measured}")

    def as_solver(self, name: str, talk: Sequence[Any], solve: Callable[[Task[Any]], Schedule]) -> Solver:
        """`talk` says how it is given an instance and how it answers, for its version."""
        units = tuple(unit for unit in UNITS if self.line.uses(unit))
        if self.until_stopped and set(units) - {"seconds"}:
            raise InputError(f"with until_stopped the budget is in seconds, so the command cannot use {{{units[0]}}}")
        details = {
            "success_codes": set(self.success_codes) != {0} and sorted(set(self.success_codes)),
            "until_stopped": self.until_stopped,
            "measurements": self.measurements,
        }
        budget = Budget(**{units[0]: _DEFAULT_AMOUNTS[units[0]]}) if units else Budget(seconds=10)
        return Solver(
            name,
            self.line.version(talk, details),
            "A command",
            self.line.parameters,
            solve,
            nothing,
            budget,
            built_in=False,
            needs=units,
            is_command=True,
            gives_schedule=self.result is None,
            until_stopped=self.until_stopped,
            uncovered=self.line.uncovered,
            files=self.line.bundle.files,
            outside=self.line.outside,
        )

    def run(
        self,
        arguments: Sequence[str],
        scratch: Scratch,
        budget: Budget,
        answer: Callable[[Ending], T],
        watch: Callable[[], None] = nothing,
        listen: Callable[[bytes, float], None] | None = None,
    ) -> T:
        """Returns what `answer` reads after a good ending. See `Stop` for `watch`, and `run_process` for `listen`."""
        variables = self.line.variables()
        if listen:
            variables |= _UNBUFFERED
        stop = None
        if self.until_stopped and budget.seconds:
            variables |= _PLAIN_TERMINAL
            stop = Stop(budget.seconds, watch)
        limit = time_limit(budget, self.timeout)
        ending = run_process(arguments, scratch.work, variables, scratch.out, scratch.log, limit, stop, listen)
        if ending.stopped or ending.code in self.success_codes:
            return answer(ending)
        if ending.code is None:
            hint = "if it runs until it is stopped, set `until_stopped = true` and a budget in seconds"
            raise _EndingError(f"stopped at the time limit of {limit:g} s", "" if self.until_stopped else hint)
        if ending.code < 0:
            raise ShoptuneError(f"the command was killed by signal {-ending.code}")
        hint = ""
        with suppress(ShoptuneError):
            answer(ending)
            codes = sorted({*self.success_codes, ending.code})
            hint = f"it gave an answer; if that code means success, set `success_codes = {codes}`"
        raise _EndingError(f"the command exited with {ending.code}", hint)
