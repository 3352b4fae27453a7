"""A solver that is a program: an argument list with placeholders, never given to a shell."""

import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from instances.errors import InputError, ShoptuneError, unknown
from instances.formats.reading import write_instance
from solver.budget import UNITS, Budget, time_limit
from solver.custom.bundle import Bundle
from solver.custom.declaring import check_declared
from solver.interface import Solver, Task
from solver.parameters import Parameter, as_text
from solver.runs import stable_hash
from solver.schedule import Schedule, read_schedule

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{(\w+)\}")
_OPTION = re.compile(r"--?[A-Za-z][\w.-]*")
_ALWAYS = ("instance", "schedule", "seed", "python", *UNITS)
_DEFAULT_AMOUNTS = {"generations": 100, "evaluations": 10_000, "seconds": 10}
_KEPT_ERROR_BYTES = 3000


def command_solver(
    name: str,
    arguments: Sequence[str],
    parameters: Mapping[str, Parameter],
    folder: Path,
    extra: Sequence[Path],
    timeout: float | None,
) -> Solver:
    """Arguments that name files in `folder` travel with the solver, as does `extra`."""
    check_declared(parameters)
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
    version = stable_hash(list(arguments), bundle.digest, [_digest(path) for path in outside.values()])[:16]
    solve = _Command(tuple(command), bundle, timeout).solve
    units = tuple(unit for unit in UNITS if unit in used)
    budget = Budget(**{units[0]: _DEFAULT_AMOUNTS[units[0]]}) if units else Budget(seconds=10)
    return Solver(name, version, "A command", parameters, solve, _nothing, budget, built_in=False, needs=units)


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
    bundle: Bundle
    timeout: float | None

    def solve(self, task: Task) -> Schedule:
        """Each run has a fresh working directory that holds the solver's files."""
        with tempfile.TemporaryDirectory(prefix="shoptune-run-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch)
            (folder / "work").mkdir()
            self.bundle.write(folder / "work")
            write_instance(task.instance, folder / "instance.json")
            values = {"instance": folder / "instance.json", "schedule": folder / "schedule.json", "seed": task.seed}
            values |= {"python": sys.executable, **task.budget.as_dict(), **task.params}
            arguments = [
                _PLACEHOLDER.sub(lambda match: as_text(values[match[1]]) if match[1] else match[0][0], argument)  # type: ignore[arg-type]
                for argument in _active(self.arguments, set(values))
            ]
            on_stdout = "schedule" not in placeholders(self.arguments)
            with (
                (folder / "log").open("w+b") as log,
                (folder / ("schedule.json" if on_stdout else "out")).open("wb") as out,
            ):
                try:
                    seconds = _run(arguments, folder / "work", out, log, time_limit(task.budget, self.timeout))
                    return replace(_read(folder / "schedule.json"), seconds=seconds)
                except ShoptuneError as error:
                    raise ShoptuneError(f"{error}{_tail(log)}") from None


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
    with _process_group() as group:
        started = time.perf_counter()
        try:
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
    """A new process group that dies with this block, or with this process: its leader waits for our pipe to close."""
    with subprocess.Popen(
        ["/bin/sh", "-c", "read line; kill -s KILL 0"], stdin=subprocess.PIPE, process_group=0
    ) as leader:
        try:
            yield leader.pid
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(leader.pid, signal.SIGKILL)


def _read(path: Path) -> Schedule:
    if not path.exists() or not path.stat().st_size:
        raise ShoptuneError("the command wrote no schedule")
    try:
        return read_schedule(path)
    except InputError as error:
        raise ShoptuneError(str(error).replace(str(path), "the command's schedule")) from None


def _tail(log: IO[bytes]) -> str:
    log.seek(max(0, log.seek(0, os.SEEK_END) - _KEPT_ERROR_BYTES))
    text = log.read().decode(errors="replace").replace("\0", "").strip()
    return f"; its error output ends: {text.splitlines()[-1]}" + (f"\n{text}" if "\n" in text else "") if text else ""
