"""A user's checker: a function or a command that works out the value of a solver's output, or its faults."""

import inspect
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from instances.errors import InputError, ShoptuneError, quote
from instances.opaque import OpaqueInstance
from solver.budget import NO_BUDGET, time_limit
from solver.custom.answers import NUMBER_LINE, last_text, printed_number
from solver.custom.command.line import CommandLine, find_command
from solver.custom.command.running import Scratch, explained, fresh_scratch
from solver.custom.function import find_function
from solver.custom.opaque.answer import Checker, OutputFile, as_number
from solver.custom.opaque.links import as_word, linked
from solver.custom.process import run_process
from solver.interface import Solver, UserFunction
from solver.runs import stable_hash

_BLAME = "the checker itself failed"
_MOST_TEXT_BYTES = 2**28
_FIRST_SHELL_CODE = 126  # from here on, a shell says that a program could not start or was killed
# How Python, Java, Rust, Go and R report an error that nothing caught.
_CRASH = re.compile(r'(?m)^\s*File ".*", line \d+|^Exception in thread|panicked at|^panic: |^Execution halted')


def module_checker(target: str, folder: Path, extra: Sequence[Path]) -> Checker:
    """`target` is `module:function`, starting from `folder`. The `extra` files travel with it."""
    bundled, function = find_function(target, folder, extra)
    check_checker_signature(target, function)
    code = bundled.code
    version = stable_hash(code.version, bundled.module, bundled.attribute)
    return Checker(_FunctionCheck(bundled), version, code.bundle.files, code.outside, code.uncovered)


def saved_checker(saved: Solver) -> Checker:
    """Of a function that was saved, and found again, as a solver is."""
    assert saved.function
    return Checker(_FunctionCheck(saved.function), saved.version, dict(saved.files), saved.outside, saved.uncovered)


def command_checker(arguments: Sequence[str], folder: Path, extra: Sequence[Path], timeout: float | None) -> Checker:
    """Arguments that name files in `folder` travel with it, as does `extra`. It is stopped after `timeout`."""
    line = find_command(arguments, {}, folder, extra, ("instance", "output", "python"), required="output")
    return Checker(_CommandCheck(line, timeout), line.version(), line.bundle.files, line.outside, line.uncovered)


def check_checker_signature(name: str, function: Any) -> None:
    """Refuses what cannot be called as a checker."""
    try:
        inspect.signature(function).bind("instance", "output")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a function of (instance, output)") from None


@dataclass(frozen=True)
class _FunctionCheck:
    function: UserFunction

    def warm_up(self) -> None:
        self.function.warm_up()

    def judge(self, instance: OpaqueInstance, output: Any) -> float | list[str]:
        if isinstance(output, OutputFile):
            output = _text_of(output.path)
        with linked(instance) as seen, self.function.opened(_BLAME) as function:
            return _verdict(function(seen, output))


def _text_of(path: Path) -> str:
    if path.stat().st_size > _MOST_TEXT_BYTES:
        raise ShoptuneError(f"an output of over {_MOST_TEXT_BYTES // 2**20} MiB needs a checker that is a command")
    return path.read_text(encoding="utf-8", errors="replace")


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
    timeout: float | None

    def warm_up(self) -> None:
        pass

    def judge(self, instance: OpaqueInstance, output: Any) -> float | list[str]:
        with fresh_scratch(self.line) as scratch, linked(instance) as seen:
            if not isinstance(output, OutputFile):
                output = _written(output, scratch.folder / "output")
            arguments = self.line.filled({"instance": as_word(seen), "output": output.path}, seen.arguments)
            try:
                with explained(scratch):
                    return self._run(arguments, scratch)
            except ShoptuneError as error:
                raise ShoptuneError(f"{_BLAME}: {error}") from None

    def _run(self, arguments: Sequence[str], scratch: Scratch) -> float | list[str]:
        limit = time_limit(NO_BUDGET, self.timeout)
        code = run_process(arguments, scratch.work, self.line.variables(), scratch.out, scratch.log, limit, None).code
        if code is None:
            raise ShoptuneError(f"it was stopped at the time limit of {limit:g} s")
        if code < 0:
            raise ShoptuneError(f"it was killed by signal {-code}")
        if code == 0:
            return printed_number(scratch.out, NUMBER_LINE)
        errors = last_text(scratch.log)
        if _FIRST_SHELL_CODE <= code < 255 or _CRASH.search(errors):
            raise ShoptuneError(f"it exited with {code}")
        lines = [*last_text(scratch.out).splitlines(), *errors.splitlines()]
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
        raise ShoptuneError(cause) from None
    return OutputFile(path)
