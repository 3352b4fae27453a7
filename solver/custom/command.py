"""A solver that is a program: an argument list with placeholders, never given to a shell."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

from instances.errors import InputError, ShoptuneError, unknown
from instances.formats.writing import WRITERS, check_fits
from instances.model import Instance
from solver.budget import UNITS, Budget, time_limit
from solver.custom.answers import (
    LastSchedule,
    check_pattern,
    drop_cut_line,
    last_words,
    misses_a_file,
    printed_measurements,
    printed_number,
    read_answer,
)
from solver.custom.bundle import Bundle
from solver.custom.declaring import check_declared
from solver.custom.pinned import Pinned
from solver.custom.process import Ending, Stop, run_process
from solver.custom.programs import find_programs, is_code, search_paths
from solver.custom.sources import stays
from solver.interface import Solver, Task
from solver.parameters.ranges import Choice, Parameter, as_argument
from solver.runs import stable_hash
from solver.schedules.measurements import check_measurement_names
from solver.schedules.objectives import OBJECTIVES, Objective
from solver.schedules.schedule import Schedule

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{(\w+)\}")
_OPTION = re.compile(r"--?[A-Za-z][\w.-]*")
_ALWAYS = ("instance", "schedule", "seed", "python", "objective", *UNITS)
_DEFAULT_AMOUNTS = {"generations": 100, "evaluations": 10_000, "seconds": 10}
_SWITCH = re.compile(r"--?[A-Za-z].*")
_PLAIN_TERMINAL = {"TERM": "dumb", "NO_COLOR": "1"}


def command_solver(
    name: str,
    arguments: Sequence[str],
    parameters: Mapping[str, Parameter],
    folder: Path,
    extra: Sequence[Path],
    timeout: float | None,
    form: str = "json",
    result: str | None = None,
    success_codes: Sequence[int] = (0,),
    until_stopped: bool = False,
    measurements: Mapping[str, str] | None = None,
) -> Solver:
    """Arguments that name files in `folder` travel with the solver, as does `extra`.

    The instance is written in `form`. With the pattern `result`, the answer is a number in the output.
    Any exit code but the `success_codes` fails a run. With `until_stopped`, the program gets SIGTERM at its budget.
    `measurements` has a pattern like `result` for each further number that it prints.
    """
    check_declared(parameters)
    if form not in WRITERS:
        raise InputError(unknown("instance_format", form, WRITERS))
    if result is not None:
        check_pattern(result)
    patterns = dict(measurements or {})
    check_measurement_names(patterns)
    for measured, pattern in patterns.items():
        check_pattern(pattern, f"measurements.{measured}")
    used = placeholders(arguments)
    for placeholder in used - {*_ALWAYS, *parameters}:
        raise InputError(unknown("placeholder", placeholder, [*_ALWAYS, *parameters]))
    for missing in sorted({"instance", *parameters} - used):
        raise InputError(f"the command never uses {{{missing}}}")
    if any("\0" in argument for argument in _words(arguments, parameters)):
        raise InputError("an argument holds a NUL character")
    for argument in arguments:
        named = placeholders([argument])
        conditional = sorted(name for name in named & set(parameters) if parameters[name].when is not None)
        if conditional and len(named) > 1:
            raise InputError(f"{{{conditional[0]}}} is left out while inactive, so it needs an argument of its own")
    local = [folder / argument for argument in arguments if not stays(argument) and os.path.isfile(folder / argument)]
    # What lies outside the folder cannot travel. It is named by its full path, and still counts towards the version.
    outside = {a: os.path.abspath(folder / a) for a in arguments if stays(a) and os.path.isfile(folder / a)}
    command = [outside.get(argument, argument) for argument in arguments]
    if folder / command[0] in local:
        command[0] = os.path.join(os.curdir, command[0])
    if not placeholders(command[:1]) and not shutil.which(folder / command[0] if os.sep in command[0] else command[0]):
        raise InputError(f"{arguments[0]!r} is not an executable file in {folder}, nor a program on the PATH")
    programs = find_programs(_words(arguments, parameters), _words(arguments[:1], parameters), folder, [*local, *extra])
    bundle = Bundle.of(folder, [*local, *extra, *programs.travelling])
    talk = [] if (form, result) == ("json", None) else [form, result]
    # Each of these is part of the version only where it is used, so that other commands keep their stored runs.
    details = {
        "programs": [(file.name, file.digest) for path, file in programs.staying.items() if path not in command],
        "success_codes": set(success_codes) != {0} and sorted(set(success_codes)),
        "until_stopped": until_stopped,
        "measurements": patterns,
        "may_be_empty": [
            (name, _is_switch(parameter)) for name, parameter in sorted(parameters.items()) if _may_be_empty(parameter)
        ],
    }
    used_details = [{name: value} for name, value in details.items() if value]
    digests = [Pinned.of(path).digest for path in outside.values()]
    version = stable_hash(list(arguments), bundle.digest, digests, *talk, *used_details)[:16]
    solve = _Command(
        arguments=tuple(command),
        parameters=dict(parameters),
        bundle=bundle,
        pinned=tuple(file for file in programs.staying.values() if is_code(file.path)),
        search_paths=search_paths(),
        timeout=timeout,
        form=form,
        result=result,
        success_codes=tuple(success_codes),
        until_stopped=until_stopped,
        measurements=patterns,
    ).solve
    units = tuple(unit for unit in UNITS if unit in used)
    if until_stopped and set(units) - {"seconds"}:
        raise InputError(f"with until_stopped the budget is in seconds, so the command cannot use {{{units[0]}}}")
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
        until_stopped=until_stopped,
        uncovered=tuple(dict.fromkeys(programs.uncovered)),
        files=bundle.files,
        outside=tuple(dict.fromkeys([*outside.values(), *programs.staying])),
    )


def _check_form(form: str, instance: Instance, objective: Objective) -> None:
    check_fits(instance, form)
    if form != "json" and any(set(OBJECTIVES[name].needs) - {"workers"} for name, _ in objective.weights):
        raise InputError(f"the format {form} cannot hold the due dates or rates that {objective} needs")


def placeholders(arguments: Sequence[str]) -> set[str]:
    return {name for argument in arguments for name in _PLACEHOLDER.findall(argument) if name}


def _words(arguments: Sequence[str], parameters: Mapping[str, Parameter]) -> list[str]:
    """The arguments, and what each can become by one choice: that may name a file or a program."""
    words = []
    for argument in arguments:
        words.append(argument)
        for name in sorted(placeholders([argument])):
            if isinstance(parameter := parameters.get(name), Choice):
                texts = [choice for choice in parameter.choices if isinstance(choice, str)]
                words += [argument.replace(f"{{{name}}}", text) for text in texts]
    return words


def _may_be_empty(parameter: Parameter) -> bool:
    return isinstance(parameter, Choice) and "" in parameter.choices


def _is_switch(parameter: Parameter) -> bool:
    """Whether its choices are options themselves, such as --elitism, and so no value of the option before it."""
    return isinstance(parameter, Choice) and any(_SWITCH.fullmatch(str(choice)) for choice in parameter.choices)


def _nothing() -> None:
    pass


class _EndingError(ShoptuneError):
    def __init__(self, cause: str, hint: str) -> None:
        super().__init__(cause)
        self.hint = hint


@dataclass(frozen=True)
class _Command:
    arguments: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    bundle: Bundle
    pinned: tuple[Pinned, ...]
    search_paths: Mapping[str, list[str]]  # the study's, by variable
    timeout: float | None
    form: str
    result: str | None
    success_codes: tuple[int, ...]
    until_stopped: bool
    measurements: Mapping[str, str]  # patterns, by name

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
            arguments = self._arguments({name: as_argument(value) for name, value in values.items()})  # type: ignore[arg-type]
            on_stdout = not self.result and "schedule" not in placeholders(self.arguments)
            with (
                (folder / "log").open("w+b") as log,
                (folder / ("schedule.json" if on_stdout else "out")).open("w+b") as out,
            ):
                try:
                    return self._run(arguments, folder, out, log, task.budget, on_stdout)
                except ShoptuneError as error:
                    hint = error.hint if isinstance(error, _EndingError) else ""
                    if not hint and misses_a_file(log):
                        hint = "a run has only the files that its arguments name; list others in `files`"
                    line, newline, rest = f"{error}{last_words(out, log)}".partition("\n")
                    raise ShoptuneError(line + (hint and f" ({hint})") + newline + rest) from None

    def _arguments(self, values: Mapping[str, str]) -> list[str]:
        """Without those of inactive parameters, and those that become empty. `--heat` goes with its `{heat}`."""
        kept: list[str] = []
        for before, argument in zip(["", *self.arguments], self.arguments, strict=False):
            names = placeholders([argument])
            is_value = not argument.startswith("-") and "=" not in argument
            if names <= values.keys():
                text = _PLACEHOLDER.sub(lambda match: values[match[1]] if match[1] else match[0][0], argument)
                if text or not names:
                    kept.append(text)
                    continue
                is_value = not any(_is_switch(self.parameters[name]) for name in names)
            if is_value and _OPTION.fullmatch(before):
                kept.pop()
        return kept

    def _variables(self) -> dict[str, str]:
        """The study's search paths, and then this node's."""
        variables = dict(_PLAIN_TERMINAL) if self.until_stopped else {}
        for name, folders in self.search_paths.items():
            own = [entry for entry in os.environ.get(name, "").split(os.pathsep) if entry]
            if folders:
                relative = [entry for entry in own if not os.path.isabs(entry)]
                variables[name] = os.pathsep.join(dict.fromkeys([*relative, *folders, *own]))
        return variables

    def _run(
        self, arguments: list[str], folder: Path, out: IO[bytes], log: IO[bytes], budget: Budget, on_stdout: bool
    ) -> Schedule:
        variables = self._variables()
        for file in self.pinned:
            file.locate([*variables.get("PATH", "").split(os.pathsep), *sys.path])
        last = LastSchedule(folder / "schedule.json")
        stop = None
        if self.until_stopped and budget.seconds:
            stop = Stop(budget.seconds, _nothing if on_stdout else last.look)
        limit = time_limit(budget, self.timeout)
        ending = run_process(arguments, folder / "work", variables, out, log, limit, stop)
        if ending.stopped or ending.code in self.success_codes:
            schedule = self._answer(ending, out, last)
            if not self.measurements:
                return schedule
            printed = printed_measurements(self.measurements, out, log)
            return replace(schedule, measurements=schedule.measurements | printed)
        if ending.code is None:
            hint = "if it runs until it is stopped, set `until_stopped = true` and a budget in seconds"
            raise _EndingError(f"stopped at the time limit of {limit:g} s", "" if self.until_stopped else hint)
        if ending.code < 0:
            raise ShoptuneError(f"the command was killed by signal {-ending.code}")
        hint = ""
        with suppress(ShoptuneError):
            self._answer(ending, out, last)
            codes = sorted({*self.success_codes, ending.code})
            hint = f"it gave an answer; if that code means success, set `success_codes = {codes}`"
        raise _EndingError(f"the command exited with {ending.code}", hint)

    def _answer(self, ending: Ending, out: IO[bytes], last: LastSchedule) -> Schedule:
        if self.result:
            if ending.stopped and (ending.code is None or ending.code < 0):
                drop_cut_line(out, self.result)
            return Schedule((), printed_number(out, self.result), seconds=ending.seconds)
        schedule = last.read() if self.until_stopped else read_answer(last.path)
        return replace(schedule, seconds=ending.seconds)
