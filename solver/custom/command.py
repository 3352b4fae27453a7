"""The launcher of a solver that is a program: an argument list with placeholders, never given to a shell."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from instances.errors import InputError, ShoptuneError
from solver.budget import UNITS, Budget
from solver.custom.answers import misses_a_file, printed_measurements, with_output
from solver.custom.command_line import CommandLine, find_command
from solver.custom.declaring import check_declared
from solver.custom.dialect import Command, Dialect, Exchange, RunFolder
from solver.custom.process import Stop, run_process
from solver.interface import Solver, Task
from solver.parameters.ranges import Parameter
from solver.results import Ending, RunError

_DEFAULT_AMOUNTS = {"generations": 100, "evaluations": 10_000, "seconds": 10}
_PLAIN_TERMINAL = {"TERM": "dumb", "NO_COLOR": "1"}
_UNBUFFERED = {"PYTHONUNBUFFERED": "1"}


def command_solver(
    name: str,
    arguments: Sequence[str],
    parameters: Mapping[str, Parameter],
    folder: Path,
    extra: Sequence[Path],
    dialect: Dialect,
    **keys: Any,
) -> Solver:
    """Arguments that name files in `folder` travel with the solver, as does `extra`. `keys` are as in `Command`."""
    check_declared(parameters)
    known = ("instance", *dialect.placeholders, "seed", "python", "cores", *UNITS)
    command = Command(find_command(arguments, parameters, folder, extra, known), **keys)
    line = command.line
    units = tuple(unit for unit in UNITS if line.uses(unit))
    if command.until_stopped and set(units) - {"seconds"}:
        raise InputError(f"with until_stopped the budget is in seconds, so the command cannot use {{{units[0]}}}")
    codes = set(command.success_codes)
    details = {
        "success_codes": codes != {0} and sorted(codes),
        "until_stopped": command.until_stopped,
        "measurements": command.measurements,
    }
    unit = units[0] if units else "seconds"
    solver = Solver(
        name,
        line.version(dialect.version_parts(command), details),
        "A command",
        line.parameters,
        solve=partial(_solve, command, dialect),
        prepare=partial(dialect.warm_up, is_command=True),
        judge=dialect.judged,
        default_budget=Budget(**{unit: _DEFAULT_AMOUNTS[unit]}),
        problem=dialect.problem,
        built_in=False,
        has_kernels=False,
        budget_units=units,
        until_stopped=command.until_stopped,
        uncovered=line.uncovered,
        files=line.bundle.files,
        outside=line.outside,
    )
    return dialect.adapted(solver, command)


@contextmanager
def fresh_scratch(line: CommandLine) -> Iterator[RunFolder]:
    """A folder that is removed afterwards, with a working directory that holds the files of `line`."""
    with TemporaryDirectory(prefix="shoptune-run-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        with (folder / "log").open("w+b") as log, (folder / "out").open("w+b") as out:
            scratch = RunFolder(folder, out, log)
            scratch.work.mkdir()
            line.bundle.write(scratch.work)
            yield scratch


class _ExitError(RunError):
    """A bad exit, with a `hint` on the key that would make it a good one."""

    def __init__(self, cause: str, hint: str, ending: Ending = Ending.ERROR, seconds: float = 0.0) -> None:
        super().__init__(cause, ending, seconds)
        self.hint = hint


@contextmanager
def explained(scratch: RunFolder) -> Iterator[None]:
    """An error inside gets the command's last words, and a hint if there is one."""
    try:
        yield
    except ShoptuneError as error:
        hint = error.hint if isinstance(error, _ExitError) else ""
        if not hint and misses_a_file(scratch.log):
            hint = "a run has only the files that its arguments name; list others in `files`"
        line, newline, rest = with_output(error, scratch.out, scratch.log).partition("\n")
        raise RunError.reworded(error, line + (hint and f" ({hint})") + newline + rest) from None


def _solve(command: Command, dialect: Dialect, task: Task[Any]) -> Any:
    with fresh_scratch(command.line) as scratch:
        exchange = dialect.exchange(command, task, scratch)
        with dialect.instance_words(task) as (instance, *further), explained(scratch):
            values = {
                "instance": instance,
                "seed": task.seed,
                "cores": task.needs.cores,
                **exchange.values,
                **task.budget.as_dict(),
                **task.params,
            }
            answer = _run(command, command.line.filled(values, further), scratch, task, exchange)
            if command.measurements:
                printed = printed_measurements(command.measurements, scratch.out, scratch.log)
                answer = replace(answer, measurements=answer.measurements | printed)
        return task.judge(task, answer)


def _run(command: Command, arguments: Sequence[str], scratch: RunFolder, task: Task[Any], exchange: Exchange) -> Any:
    budget = task.budget
    variables = command.line.variables()
    if exchange.listen:
        variables |= _UNBUFFERED
    stop = None
    if command.until_stopped and budget.seconds:
        variables |= _PLAIN_TERMINAL
        stop = Stop(budget.seconds, exchange.watch)
    launch = scratch.launch(arguments, variables)._replace(prints_solution=exchange.is_printed, listen=exchange.listen)
    ended = run_process(launch, task.needs.stopped_after(budget), task, stop)
    if ended.stopped or ended.code in command.success_codes:
        return exchange.read(ended)
    hint = ""
    if ended.code is None:
        if not (command.until_stopped or task.needs.is_timed):
            hint = "if it runs until it is stopped, set `until_stopped = true` and a budget in seconds"
        cause = f"stopped at the time limit of {task.needs.time_limit(budget):g} s"
        raise _ExitError(cause, hint, Ending.TIMEOUT, ended.seconds)
    if ended.code < 0:
        raise ShoptuneError(f"the command was killed by signal {-ended.code}")
    with suppress(ShoptuneError):
        exchange.read(ended)
        codes = sorted({*command.success_codes, ended.code})
        hint = f"it gave an answer; if that code means success, set `success_codes = {codes}`"
    raise _ExitError(f"the command exited with {ended.code}", hint)
