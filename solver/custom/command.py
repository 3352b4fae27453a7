"""A solver that is a program: an argument list with placeholders, never given to a shell."""

import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

from instances.errors import InputError, ShoptuneError, unknown
from instances.formats.writing import WRITERS, check_fits
from instances.model import Instance
from solver.budget import UNITS, Budget, time_limit
from solver.custom import descendants
from solver.custom.answers import check_pattern, last_words, printed_number, read_answer
from solver.custom.bundle import Bundle
from solver.custom.declaring import check_declared
from solver.interface import Solver, Task
from solver.objectives import OBJECTIVES, Objective
from solver.parameters import Parameter, as_argument
from solver.runs import stable_hash
from solver.schedule import Schedule

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{(\w+)\}")
_OPTION = re.compile(r"--?[A-Za-z][\w.-]*")
_ALWAYS = ("instance", "schedule", "seed", "python", "objective", *UNITS)
_DEFAULT_AMOUNTS = {"generations": 100, "evaluations": 10_000, "seconds": 10}
_starting = threading.Lock()  # the mark is the whole process's


def command_solver(
    name: str,
    arguments: Sequence[str],
    parameters: Mapping[str, Parameter],
    folder: Path,
    extra: Sequence[Path],
    timeout: float | None,
    form: str = "json",
    result: str | None = None,
) -> Solver:
    """Arguments that name files in `folder` travel with the solver, as does `extra`.

    The instance is written in `form`. With the pattern `result`, the answer is a number in the output.
    """
    check_declared(parameters)
    if form not in WRITERS:
        raise InputError(unknown("instance_format", form, WRITERS))
    if result is not None:
        check_pattern(result)
    used = placeholders(arguments)
    for placeholder in used - {*_ALWAYS, *parameters}:
        raise InputError(unknown("placeholder", placeholder, [*_ALWAYS, *parameters]))
    for missing in sorted({"instance", *parameters} - used):
        raise InputError(f"the command never uses {{{missing}}}")
    if any("\0" in argument for argument in arguments):
        raise InputError("an argument holds a NUL character")
    for argument in arguments:
        named = placeholders([argument])
        conditional = sorted(name for name in named & set(parameters) if parameters[name].when is not None)
        if conditional and len(named) > 1:
            raise InputError(f"{{{conditional[0]}}} is left out while inactive, so it needs an argument of its own")
    local = [folder / argument for argument in arguments if _is_inside(argument) and os.path.isfile(folder / argument)]
    bundle = Bundle.of(folder, [*local, *extra])
    # What lies outside the folder cannot travel. It is named by its full path, and still counts towards the version.
    outside = {a: os.path.abspath(folder / a) for a in arguments if not _is_inside(a) and os.path.isfile(folder / a)}
    command = [outside.get(argument, argument) for argument in arguments]
    if folder / command[0] in local:
        command[0] = os.path.join(os.curdir, command[0])
    if not placeholders(command[:1]) and not shutil.which(folder / command[0] if os.sep in command[0] else command[0]):
        raise InputError(f"{arguments[0]!r} is not an executable file in {folder}, nor a program on the PATH")
    talk = [] if (form, result) == ("json", None) else [form, result]
    version = stable_hash(list(arguments), bundle.digest, [_digest(path) for path in outside.values()], *talk)[:16]
    solve = _Command(tuple(command), tuple(parameters), bundle, timeout, form, result).solve
    units = tuple(unit for unit in UNITS if unit in used)
    budget = Budget(**{units[0]: _DEFAULT_AMOUNTS[units[0]]}) if units else Budget(seconds=10)
    return Solver(
        name,
        version,
        "A command",
        parameters,
        solve,
        _nothing,
        budget,
        built_in=False,
        needs=units,
        is_command=True,
        gives_schedule=result is None,
        check_problem=partial(_check_form, form),
    )


def _check_form(form: str, instance: Instance, objective: Objective) -> None:
    check_fits(instance, form)
    if form != "json" and any(set(OBJECTIVES[name].needs) - {"workers"} for name, _ in objective.weights):
        raise InputError(f"the format {form} cannot hold the due dates or rates that {objective} needs")


def placeholders(arguments: Sequence[str]) -> set[str]:
    return {name for argument in arguments for name in _PLACEHOLDER.findall(argument) if name}


def _is_inside(argument: str) -> bool:
    return not os.path.isabs(argument) and ".." not in Path(argument).parts


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _nothing() -> None:
    pass


@dataclass(frozen=True)
class _Command:
    arguments: tuple[str, ...]
    parameters: tuple[str, ...]
    bundle: Bundle
    timeout: float | None
    form: str
    result: str | None

    def solve(self, task: Task) -> Schedule:
        """Each run has a fresh working directory that holds the solver's files."""
        with tempfile.TemporaryDirectory(prefix="shoptune-run-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch)
            (folder / "work").mkdir()
            self.bundle.write(folder / "work")
            _check_form(self.form, task.instance, task.objective)
            (shop := folder / f"instance{WRITERS[self.form].suffix}").write_text(WRITERS[self.form].text(task.instance))
            values = {"instance": shop, "schedule": folder / "schedule.json", "seed": task.seed}
            values |= {} if "objective" in self.parameters else {"objective": task.objective.as_argument()}
            values |= {"python": sys.executable, **task.budget.as_dict(), **task.params}
            arguments = [
                _PLACEHOLDER.sub(lambda match: as_argument(values[match[1]]) if match[1] else match[0][0], argument)  # type: ignore[arg-type]
                for argument in _active(self.arguments, set(values))
            ]
            on_stdout = not self.result and "schedule" not in placeholders(self.arguments)
            with (
                (folder / "log").open("w+b") as log,
                (folder / ("schedule.json" if on_stdout else "out")).open("w+b") as out,
            ):
                try:
                    seconds = _run(arguments, folder / "work", out, log, time_limit(task.budget, self.timeout))
                    if self.result:
                        return Schedule((), printed_number(out, self.result), seconds=seconds)
                    return replace(read_answer(folder / "schedule.json"), seconds=seconds)
                except ShoptuneError as error:
                    raise ShoptuneError(f"{error}{last_words(out, log)}") from None


def _active(arguments: Sequence[str], known: set[str]) -> list[str]:
    """Without those of inactive parameters: `--heat={heat}`, or `{heat}` together with the `--heat` before it."""
    kept: list[str] = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if placeholders([argument]) <= known:
            kept.append(argument)
        elif _OPTION.fullmatch(before) and not argument.startswith("-") and "=" not in argument:
            kept.pop()
    return kept


def _run(arguments: list[str], folder: Path, out: IO[bytes], log: IO[bytes], limit: float) -> float:
    with descendants.ended_afterwards() as mark, _process_group() as group:
        started = time.perf_counter()
        try:
            with _starting, descendants.marking(mark):
                process = subprocess.Popen(
                    arguments, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=log, process_group=group
                )
        except OSError as error:
            raise ShoptuneError(f"cannot start {arguments[0]}: {error.strerror}") from None
        try:
            code = process.wait(limit)
        except subprocess.TimeoutExpired:
            raise ShoptuneError(f"stopped at the time limit of {limit:g} s") from None
        finally:
            seconds = time.perf_counter() - started
            process.kill()
            process.wait()
    if code:
        raise ShoptuneError(
            f"the command exited with {code}" if code > 0 else f"the command was killed by signal {-code}"
        )
    return seconds


@contextmanager
def _process_group() -> Iterator[int]:
    """A new process group that dies with this block, or with this process: its leader waits for our pipe to close.

    It is all that there is on systems where `descendants` cannot mark.
    """
    with subprocess.Popen(
        ["/bin/sh", "-c", "read line; kill -s KILL 0"], stdin=subprocess.PIPE, process_group=0
    ) as leader:
        try:
            yield leader.pid
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(leader.pid, signal.SIGKILL)
