"""Calling a target runner: where it lies, with irace's arguments, and never through a shell."""

import math
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from instances.errors import InputError, ShoptuneError, quote
from solver.budget import NO_BUDGET
from solver.custom.answers import Answer, with_output
from solver.custom.bundle import Bundle, Pinned
from solver.custom.dialect import Dialect
from solver.custom.irace.parameters import Declaration, declared_parameters, spelled, switches_text
from solver.custom.irace.scripts import starting_words
from solver.custom.process import Exit, Launch, run_process
from solver.custom.sources import leads_outside
from solver.interface import Solver, Task
from solver.isolation.output import output_text
from solver.keys import stable_hash
from solver.parameters.bounds import broken_bound
from solver.parameters.ranges import Parameter, Params, as_text
from solver.results import Ending, RunError

USUAL_CMDLINE = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
_PLACEHOLDER = re.compile(r"\{(configurationID|instanceID|seed|instance|bound|targetRunner|targetRunnerArgs)\}")
_Path = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
_MOST_ID = 2**31 - 1
_MOST_BYTES = 2**16


class TargetRunnerTable(BaseModel):
    """How a target runner is called and understood. docs/solver-interface.md explains each key."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    path: _Path
    exec_dir: _Path = "."
    launcher: _Path | None = None
    cmdline: str = USUAL_CMDLINE
    timeout: float | None = Field(None, gt=0)
    retries: int = Field(0, ge=0)
    bound: float | None = Field(None, gt=0)
    bound_penalty: float = Field(1.0, gt=0)
    needs_time: bool = False
    min_time: float = Field(0.01, ge=0)
    parameters: list[Declaration] = []

    @property
    def switches(self) -> dict[str, str]:
        """By the names of the parameters, in their order."""
        return {declaration.name: declaration.switch for declaration in self.parameters}


class Printed(NamedTuple):
    """An infinite cost rejects the configuration."""

    cost: float
    seconds: float | None = None


def read_printed(out: IO[bytes], log: IO[bytes]) -> Printed:
    """irace takes both streams as one. Here the error output `log` counts only if `out` is empty."""
    words = _words(out) or _words(log)
    if len(words) not in (1, 2):
        raise ShoptuneError("the target runner must print its cost, perhaps its time, and nothing else")
    cost = _number(words[0])
    if math.isnan(cost):
        raise RunError("the cost that the target runner printed is not a number", Ending.INVALID)
    if len(words) == 1:
        return Printed(cost)
    seconds = _number(words[1])
    if not 0 <= seconds < math.inf:
        raise ShoptuneError("the time that the target runner printed is not a finite number of at least 0")
    return Printed(cost, seconds)


def _words(stream: IO[bytes]) -> list[str]:
    stream.seek(0)
    return output_text(stream.read(_MOST_BYTES)).split()


def _number(word: str) -> float:
    """As R reads a number; NaN if it is none."""
    if "_" in word or not word.isascii():
        return math.nan
    try:
        return float.fromhex(word) if "0x" in word.lower() else float(word.lower().replace("d", "e"))
    except (ValueError, OverflowError):
        return math.nan


def target_solver(
    name: str,
    calling: TargetRunnerTable,
    folder: Path,
    extra: Sequence[Path],
    dialect: Dialect,
) -> Solver:
    """The paths in `calling` start at `folder`. The files in `extra` count towards its version, as the runner does."""
    parameters = declared_parameters(calling.parameters)
    _check_words(calling)
    runner = _find("the target runner", calling.path, folder, must_execute=calling.launcher is None)
    launcher = None if calling.launcher is None else _find("the launcher", calling.launcher, folder, must_execute=True)
    is_inside = not leads_outside(calling.path) and os.path.isfile(folder / calling.path)
    own = [folder / calling.path] if is_inside else []
    if calling.launcher and not leads_outside(calling.launcher) and os.path.isfile(folder / calling.launcher):
        own.append(folder / calling.launcher)
    bundle = Bundle.of(folder, [*own, *extra])
    pinned = Pinned.of(runner)
    deciding = calling.model_dump(exclude={"parameters"}) | {
        "retries": None,
        "timeout": None,
        "needs_time": None,
    }  # these only fail runs
    version = stable_hash(deciding, list(calling.switches.items()), pinned.digest, bundle.digest)[:16]
    exec_dir = Path(os.path.abspath(folder / calling.exec_dir))
    if exec_dir.exists() and not exec_dir.is_dir():
        raise InputError(f"{exec_dir} is no folder, so the target runner cannot run in it")
    return Solver(
        name,
        version,
        "A target runner",
        parameters,
        _TargetRunner(calling, parameters, pinned, launcher, exec_dir, dialect).solve,
        partial(dialect.warm_up, is_command=True),
        NO_BUDGET,
        problem=dialect.problem,
        built_in=False,
        has_kernels=False,
        shares_folder=True,
        is_checked=False,
        uncovered=(f"the programs and files that {os.path.basename(runner)} uses",),
        reads_names=True,
        goes_by_names=True,
        files=bundle.files,
        outside=() if is_inside else (runner,),
    )


def command_line(program: Mapping[str, Any], params: Params) -> str | None:
    """The switches and values that a target runner gets for `params`. None if `program` is another solver's table."""
    if "target_runner" not in program:
        return None
    return switches_text(TargetRunnerTable(**program["target_runner"]).switches, params)


def configuration_id(params: Params) -> int:
    """Above 0, and the same for the same `params` in every study. Runners name their temporary files after it."""
    return int(stable_hash(params), 16) % _MOST_ID + 1


def _find(what: str, given: str, folder: Path, must_execute: bool) -> str:
    path = os.path.abspath(folder / given)
    if not os.path.isfile(path):
        on_path = None if os.sep in given else shutil.which(given)
        if on_path is None:
            raise InputError(f"{what} {path} does not exist")
        return os.path.abspath(on_path)
    if must_execute and not os.access(path, os.X_OK):
        raise InputError(f"{what} {path} is not executable; `chmod +x` makes it so")
    return path


def _check_words(calling: TargetRunnerTable) -> None:
    for needed in ("{seed}", "{instance}", "{targetRunnerArgs}"):
        if needed not in calling.cmdline:
            raise InputError(f"the target runner's command line lacks {needed}")
    texts = [calling.cmdline]
    for declaration in calling.parameters:
        texts += [declaration.switch + as_text(value) for value in declaration.values]
        texts.append(declaration.switch)
    for text in texts:
        if "\0" in text:
            raise InputError(f"{quote(text)} holds a NUL character")


@dataclass(frozen=True)
class _TargetRunner:
    calling: TargetRunnerTable
    parameters: Mapping[str, Parameter]
    runner: Pinned
    launcher: str | None
    exec_dir: Path
    dialect: Dialect

    def solve(self, task: Task[Any]) -> Answer:
        if broken := broken_bound(self.parameters, task.params):
            raise ShoptuneError(broken)
        limit = self.calling.timeout or task.needs.stopped_after(task.budget)
        with self.dialect.instance_words(task, in_place=True) as words:
            cost, seconds = self._with_retries(self._arguments(task, words), limit, task)
        assert seconds is not None
        if math.isinf(cost):
            raise RunError("rejected: the target runner printed Inf", Ending.REJECTED, seconds)
        bound = self.calling.bound
        if bound is not None and self.calling.bound_penalty != 1 and cost >= bound:
            cost = bound * self.calling.bound_penalty
        return Answer(cost, seconds)

    def _arguments(self, task: Task[Any], instance_words: list[str]) -> list[str]:
        """The line is split at spaces outside quotes, as a shell would split it. Nothing in it is expanded."""
        number = getattr(task.instance, "number", None)
        runner = self.runner.locate([])
        values = {
            "configurationID": str(configuration_id(task.params)),
            "instanceID": str(1 if number is None else number),
            "seed": str(task.seed),
            "instance": shlex.join(instance_words),
            "bound": "" if self.calling.bound is None else spelled(self.calling.bound),
            "targetRunner": shlex.quote(runner),
            "targetRunnerArgs": switches_text(self.calling.switches, task.params),
        }
        template = self.calling.cmdline
        if self.launcher and "{targetRunner}" not in template:
            template = "{targetRunner} " + template
        line = _PLACEHOLDER.sub(lambda match: values[match[1]], template)
        try:
            return [*starting_words(self.launcher or runner), *shlex.split(line)]
        except ValueError as error:
            raise ShoptuneError(f"cannot split the target runner's arguments ({error}): {line}") from None

    def _with_retries(self, arguments: list[str], limit: float, task: Task[Any]) -> Printed:
        try:
            self.exec_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ShoptuneError(f"cannot make the folder {self.exec_dir}: {error.strerror}") from None
        for _ in range(self.calling.retries):
            with suppress(ShoptuneError):
                return self._attempt(arguments, limit, task)
            task.account.clear()
        return self._attempt(arguments, limit, task)

    def _attempt(self, arguments: list[str], limit: float, task: Task[Any]) -> Printed:
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as log:
            try:
                ended = run_process(
                    Launch(arguments, self.exec_dir, {"PWD": str(self.exec_dir)}, out, log), limit, task
                )
                _check_exit(ended, limit)
                return self._with_time(read_printed(out, log), ended)
            except ShoptuneError as error:
                call = f"It was called in {self.exec_dir} as: {shlex.join(arguments)}"
                raise RunError.reworded(error, f"{with_output(error, out, log)}\n{call}") from None

    def _with_time(self, printed: Printed, ended: Exit) -> Printed:
        """The time that it printed, or else the time that it took."""
        if printed.seconds is not None:
            return Printed(printed.cost, max(printed.seconds, self.calling.min_time))
        if self.calling.needs_time and math.isfinite(printed.cost):
            raise ShoptuneError("with a budget in time, the target runner must print its time after its cost")
        return Printed(printed.cost, ended.seconds)


def _check_exit(ended: Exit, limit: float) -> None:
    if ended.code is None:
        raise RunError(f"the target runner was stopped at the time limit of {limit:g} s", Ending.TIMEOUT, limit)
    if ended.code < 0:
        raise ShoptuneError(f"the target runner was killed by signal {-ended.code}")
    if ended.code:
        raise ShoptuneError(f"the target runner exited with {ended.code}")
