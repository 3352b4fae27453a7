"""A user's argument list, with the files and programs that it needs."""

import os
import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from instances.errors import InputError, unknown
from solver.custom.bundle import Bundle, Pinned
from solver.custom.programs import find_programs, is_code, search_paths
from solver.custom.sources import leads_outside
from solver.keys import stable_hash
from solver.parameters.ranges import Choice, Parameter, as_argument

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{(\w+)\}")
_OPTION = re.compile(r"--?[A-Za-z][\w.-]*")
_SWITCH = re.compile(r"--?[A-Za-z].*")


@dataclass(frozen=True)
class CommandLine:
    """`arguments` are as a run starts them, and `written` as the user wrote them."""

    written: tuple[str, ...]
    arguments: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    bundle: Bundle
    staying: Mapping[str, Pinned]  # by path
    named_outside: tuple[Pinned, ...]  # files outside the study's folder that are arguments
    search_paths: Mapping[str, list[str]]  # the study's, by variable
    uncovered: tuple[str, ...]

    @property
    def outside(self) -> tuple[str, ...]:
        """The paths of the files that count towards the version, and do not travel."""
        return tuple(dict.fromkeys([*(file.path for file in self.named_outside), *self.staying]))

    def uses(self, placeholder: str) -> bool:
        """Whether an argument holds it."""
        return placeholder in placeholders(self.arguments)

    def version(self, dialect: Sequence[Any] = (), details: Mapping[str, Any] | None = None) -> str:
        """Each of the `details` is part of it only where it is used, so that other commands keep their stored runs."""
        programs = [(file.name, file.digest) for path, file in self.staying.items() if path not in self.arguments]
        parameters = sorted(self.parameters.items())
        may_be_empty = [(name, _is_switch(parameter)) for name, parameter in parameters if _may_be_empty(parameter)]
        details = {"programs": programs, **(details or {}), "may_be_empty": may_be_empty}
        used = [{name: value} for name, value in details.items() if value]
        digests = [file.digest for file in self.named_outside]
        return stable_hash(list(self.written), self.bundle.digest, digests, *dialect, *used)[:16]

    def filled(self, given: Mapping[str, Any], after_instance: Sequence[str] = ()) -> list[str]:
        """Without those of inactive parameters, and those that become empty. `--heat` goes with its `{heat}`."""
        values = {name: as_argument(value) for name, value in {"python": sys.executable, **given}.items()}
        kept: list[str] = []
        for before, argument in zip(["", *self.arguments], self.arguments, strict=False):
            names = placeholders([argument])
            is_value = not argument.startswith("-") and "=" not in argument
            if names <= values.keys():
                text = _PLACEHOLDER.sub(lambda match: values[match[1]] if match[1] else match[0][0], argument)
                if text or not names or "instance" in names:
                    kept.append(text)
                    if "instance" in names:
                        kept += after_instance
                        after_instance = ()
                    continue
                is_value = not any(_is_switch(self.parameters[name]) for name in names)
            if is_value and _OPTION.fullmatch(before):
                kept.pop()
        return kept

    def variables(self) -> dict[str, str]:
        """The study's search paths, and then this node's. Raises if this node lacks a program that does not travel."""
        variables = {}
        for name, folders in self.search_paths.items():
            own = [entry for entry in os.environ.get(name, "").split(os.pathsep) if entry]
            if folders:
                relative = [entry for entry in own if not os.path.isabs(entry)]
                variables[name] = os.pathsep.join(dict.fromkeys([*relative, *folders, *own]))
        for file in self.staying.values():
            if is_code(file.path):
                file.locate([*variables.get("PATH", "").split(os.pathsep), *sys.path])
        return variables


def find_command(
    arguments: Sequence[str],
    parameters: Mapping[str, Parameter],
    folder: Path,
    extra: Sequence[Path],
    known: Sequence[str],
    required: str = "instance",
) -> CommandLine:
    """Arguments that name files in `folder` travel, as does `extra`.

    Besides its `parameters` it may use the `known` placeholders, and must use the `required` one.
    """
    used = placeholders(arguments)
    for placeholder in used - {*known, *parameters}:
        raise InputError(unknown("placeholder", placeholder, [*known, *parameters]))
    for missing in sorted({required, *parameters} - used):
        raise InputError(f"the command never uses {{{missing}}}")
    if any("\0" in argument for argument in _words(arguments, parameters)):
        raise InputError("an argument holds a NUL character")
    for argument in arguments:
        named = placeholders([argument])
        conditional = sorted(name for name in named & set(parameters) if parameters[name].when is not None)
        if conditional and len(named) > 1:
            raise InputError(f"{{{conditional[0]}}} is left out while inactive, so it needs an argument of its own")
    local = [
        folder / argument for argument in arguments if not leads_outside(argument) and os.path.isfile(folder / argument)
    ]
    # What lies outside the folder cannot travel. It is named by its full path, and still counts towards the version.
    outside = {a: os.path.abspath(folder / a) for a in arguments if leads_outside(a) and os.path.isfile(folder / a)}
    command = [outside.get(argument, argument) for argument in arguments]
    if folder / command[0] in local:
        command[0] = os.path.join(os.curdir, command[0])
    if not placeholders(command[:1]) and not shutil.which(folder / command[0] if os.sep in command[0] else command[0]):
        raise InputError(f"{arguments[0]!r} is not an executable file in {folder}, nor a program on the PATH")
    programs = find_programs(_words(arguments, parameters), _words(arguments[:1], parameters), folder, [*local, *extra])
    bundle = Bundle.of(folder, [*local, *extra, *programs.travelling])
    return CommandLine(
        written=tuple(arguments),
        arguments=tuple(command),
        parameters=dict(parameters),
        bundle=bundle,
        staying=programs.staying,
        named_outside=tuple(Pinned.of(path) for path in outside.values()),
        search_paths=search_paths(),
        uncovered=tuple(dict.fromkeys(programs.uncovered)),
    )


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
