"""A user's checker: a function or a command that works out the value of a solver's output, or its faults."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from instances.errors import InputError, ShoptuneError, quote
from instances.opaque import OpaqueInstance, as_words, file_of, linked
from solver.custom.answers import NUMBER_LINE, Answer, OutputFile, as_number, printed_number
from solver.custom.command import explained, fresh_scratch
from solver.custom.command_line import CommandLine, find_command
from solver.custom.dialect import RunFolder, signature_of
from solver.custom.function import FoundFunction, UserFunction, find_function, load
from solver.custom.names import mentions_names
from solver.custom.process import run_process
from solver.interface import Solver
from solver.isolation.output import end_of
from solver.isolation.own_process import scratch_folder
from solver.keys import stable_hash
from solver.needs import Needs
from solver.results import Ending, RunError, first_faults

_BLAME = "the checker itself failed"
_ROUNDING = 1e-5  # relative; C's %g prints six digits
_FIRST_SHELL_CODE = 126  # from here on, a shell says that a program could not start or was killed
# How Python, Java, Rust, Go and R report an error that nothing caught.
_CRASH = re.compile(r'(?m)^\s*File ".*", line \d+|^Exception in thread|panicked at|^panic: |^Execution halted')


class Check(Protocol):
    """A user's checker, as it runs on a node."""

    def warm_up(self) -> None:
        """Imports what it needs."""

    def judge(self, instance: OpaqueInstance, output: Any) -> float | list[str]:
        """The value of `output`, or its faults. Raises if the checker itself fails."""


@dataclass(frozen=True)
class Checker:
    """A `check`, and what it adds to the fields of a `Solver` that have these names."""

    check: Check
    version: str
    files: dict[str, tuple[bytes, bool]]
    outside: tuple[str, ...]
    uncovered: tuple[str, ...]
    reads_names: bool = False

    def attached_to(self, solver: Solver) -> Solver:
        """`solver`, with a version and files that cover this checker."""
        return replace(
            solver,
            version=stable_hash(solver.version, {"checker": self.version})[:16],
            files={**solver.files, **self.files},
            outside=tuple(dict.fromkeys(solver.outside + self.outside)),
            uncovered=tuple(dict.fromkeys(solver.uncovered + self.uncovered)),
            reads_names=solver.reads_names or self.reads_names,
            has_python_checker=isinstance(self.check, _FunctionCheck),
            load=partial(_load, solver.load, self.check),
        )

    def value_of(self, instance: OpaqueInstance, answer: Answer) -> float:
        """Raises if the `answer` has a fault, or claims another value."""
        if file := file_of(instance):
            file.check_here()  # the solver may have written through its link
        verdict = self.check.judge(instance, answer.output)
        if isinstance(verdict, list):
            raise RunError(f"the checker rejects the solution: {first_faults(verdict)}", Ending.INVALID)
        if answer.value is not None and not _agree(answer.value, verdict):
            cause = f"the solver claims {answer.value:.15g}, but the checker finds {verdict:.15g}"
            raise RunError(cause, Ending.INVALID)
        return verdict


def _load(solver: Callable[[], None], check: Check) -> None:
    solver()
    check.warm_up()


def _agree(claimed: float, found: float) -> bool:
    if claimed.is_integer() and found.is_integer():
        return claimed == found
    return math.isclose(claimed, found, rel_tol=_ROUNDING, abs_tol=1e-9)


def module_checker(target: str, folder: Path, extra: Sequence[Path], needs: Needs) -> Checker:
    """`target` is `module:function`, starting from `folder`. The `extra` files travel with it."""
    bundled, reads_names = find_function(target, folder, extra, partial(_examined, target), needs)
    code = bundled.code
    version = stable_hash(code.version, bundled.module, bundled.attribute)
    return Checker(_FunctionCheck(bundled), version, code.bundle.files, code.outside, code.uncovered, reads_names)


def _examined(name: str, function: Any) -> bool:
    """Whether it may read names. Refuses what is no checker."""
    check_checker_signature(name, function)
    return mentions_names(function)


def saved_checker(saved: FoundFunction) -> Checker:
    """Of a function that was saved, and found again, as a solver is."""
    check = _FunctionCheck(saved.function)
    reads_names = saved.reads_names or saved.mentions_names
    return Checker(check, saved.version, dict(saved.files), saved.outside, saved.uncovered, reads_names)


def command_checker(arguments: Sequence[str], folder: Path, extra: Sequence[Path], needs: Needs) -> Checker:
    """Arguments that name files in `folder` travel with it, as does `extra`. It gets the variables of the `needs`."""
    line = find_command(arguments, {}, folder, extra, ("instance", "output", "python"), required="output")
    return Checker(_CommandCheck(line, needs), line.version(), line.bundle.files, line.outside, line.uncovered)


def check_checker_signature(name: str, function: Any) -> None:
    """Refuses what cannot be called as a checker."""
    try:
        signature_of(function).bind("instance", "output")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a function of (instance, output)") from None


@dataclass(frozen=True)
class _FunctionCheck:
    function: UserFunction

    def warm_up(self) -> None:
        load(self.function)

    def judge(self, instance: OpaqueInstance, output: Any) -> float | list[str]:
        if isinstance(output, OutputFile):
            output = output.text()
        with linked(instance, scratch_folder()) as seen, self.function.opened(_BLAME) as function:
            return _verdict(function(seen, output))


def _verdict(returned: Any) -> float | list[str]:
    value = as_number(returned)
    if value is not None and math.isfinite(value):
        return value
    faults = [returned] if isinstance(returned, str) else returned
    if isinstance(faults, list | tuple) and faults and all(isinstance(fault, str) and fault for fault in faults):
        return list(faults)
    raise ShoptuneError(f"it must return a finite number, or the faults as texts, not {quote(returned)}")


@dataclass(frozen=True)
class _CommandCheck:
    line: CommandLine
    needs: Needs

    def warm_up(self) -> None:
        pass

    def judge(self, instance: OpaqueInstance, output: Any) -> float | list[str]:
        with fresh_scratch(self.line) as scratch, linked(instance) as seen:
            if not isinstance(output, OutputFile):
                output = _written(output, scratch.folder / "output")
            word, *further = as_words(seen)
            arguments = self.line.filled({"instance": word, "output": output.path}, further)
            try:
                with explained(scratch):
                    return self._run(arguments, scratch)
            except ShoptuneError as error:
                raise ShoptuneError(f"{_BLAME}: {error}") from None

    def _run(self, arguments: Sequence[str], scratch: RunFolder) -> float | list[str]:
        limit = self.needs.checkers_limit
        code = run_process(scratch.launch(arguments, self.line.variables() | self.needs.variables), limit).code
        if code is None:
            raise ShoptuneError(f"it was stopped at the time limit of {limit:g} s")
        if code < 0:
            raise ShoptuneError(f"it was killed by signal {-code}")
        if code == 0:
            return printed_number(scratch.out, NUMBER_LINE)
        errors = end_of(scratch.log)
        if _FIRST_SHELL_CODE <= code < 255 or _CRASH.search(errors):
            raise ShoptuneError(f"it exited with {code}")
        lines = [*end_of(scratch.out).splitlines(), *errors.splitlines()]
        return [line for line in lines if line.strip()] or [f"it exited with {code}, and named no fault"]


def _written(output: Any, path: Path) -> OutputFile:
    """What a function returned: a text or bytes as they are, and anything else as JSON."""
    try:
        if not isinstance(output, str | bytes):
            output = json.dumps(output, default=lambda array: array.tolist())
        path.write_bytes(output.encode() if isinstance(output, str) else output)
    except (AttributeError, TypeError, ValueError):
        cause = (
            f"for a checker that is a command, the solver must return a text or what JSON holds, not {quote(output)}"
        )
        raise RunError(cause, Ending.INVALID) from None
    return OutputFile(path)
