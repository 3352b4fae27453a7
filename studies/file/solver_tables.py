"""From a solver's table, in a study file or in a file of parameters, to the solver."""

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from instances.errors import InputError, quote, unknown
from instances.files.access import replacing, write_text
from instances.files.cache import writable_cache
from solver.custom.bundle import matching_files
from solver.custom.checkers import Checker, command_checker, module_checker, saved_checker
from solver.custom.command import command_solver
from solver.custom.dialect import Dialect
from solver.custom.function import FoundFunction, check_signature
from solver.custom.irace.runner import target_solver
from solver.custom.saved_function import SUFFIX, load_function, save_function
from solver.custom.sources import leads_outside
from solver.interface import Solver
from solver.keys import stable_hash
from solver.needs import NO_NEEDS, Needs
from solver.parameters.ranges import Choice, Integer, Parameter, Params, Real
from solver.registry import BUILT_IN, RESERVED, find_solver
from studies.file.document import Document
from studies.file.schema import DeclarationTable, ParamsFile, ProgramTable

_SAVED = "saved"  # the folder in the cache for functions that a dict has as solvers


def make_solver(table: ProgramTable, folder: Path, limits: Needs = NO_NEEDS) -> Solver:
    """As `find_program`, with the checker and the forbidden combinations that `table` names."""
    solver = find_program(table, folder, limits, find_checker(table, folder, limits))
    check_cores(solver)
    return solver.forbidding(table.forbidden)


def find_program(table: ProgramTable, folder: Path, limits: Needs, checker: Checker | None = None) -> Solver:
    """The solver that `table` describes. Its paths start at `folder`, and its runs keep the study's `limits`."""
    dialect = table.dialect_of(checker)
    needs = table.needs(limits)
    if table.target_runner:
        if limits.is_timed and table.target_runner.timeout:
            raise InputError("where time counts, all runs have the study's `timeout`; remove the target runner's own")
        solver = _target_runner(table, folder.absolute(), dialect)
    elif table.command is None:
        solver = _named_solver(table, folder.absolute(), dialect, needs)
    else:
        solver = _command(table, table.command, folder.absolute(), dialect)
    if table.reads_names and solver.built_in:
        raise InputError(f"`reads_names` is for your own solver; {solver.name} reads no names")
    if table.version is not None:
        if solver.built_in:
            raise InputError(f"`version` is for your own solver; shoptune knows the version of {solver.name}")
        solver = replace(solver, version=stable_hash(solver.version, {"version": table.version})[:16])
    if (threads := solver.needs.cores_parameter) and needs.cores > 1:  # it would leave the further cores idle
        parameter = solver.parameters[threads]
        assert isinstance(parameter, Integer)
        fixed = Integer(needs.cores, needs.cores, needs.cores, legal=parameter.legal)
        solver = replace(solver, parameters={**solver.parameters, threads: fixed})
    return replace(solver, reads_names=solver.reads_names or table.reads_names).needing(needs)


def check_cores(solver: Solver) -> None:
    """Refuses a parameter that cannot give the number of cores."""
    name = solver.needs.cores_parameter
    if name is None:
        return
    if name not in solver.parameters:
        raise InputError(unknown("parameter", name, solver.parameters))
    parameter = solver.parameters[name]
    values = parameter.choices if isinstance(parameter, Choice) else (parameter.low, parameter.default)
    if not isinstance(parameter, Choice | Integer) or not all(type(value) is int and value >= 1 for value in values):
        raise InputError(f"the parameter {name} must take only whole numbers from 1")


def find_checker(table: ProgramTable, folder: Path, limits: Needs) -> Checker | None:
    """The checker that `table` names, if any. It gets the solver's `files` too."""
    if table.checker is None:
        return None
    folder = folder.absolute()
    extra = matching_files(folder, table.files)
    if isinstance(table.checker, list):
        return command_checker(table.checker, folder, extra, table.needs(limits))
    if table.checker.endswith(SUFFIX):
        return saved_checker(_saved_function(table.checker, folder, extra))
    return module_checker(table.checker, folder, extra, table.needs(limits))


def _named_solver(table: ProgramTable, folder: Path, dialect: Dialect, needs: Needs) -> Solver:
    extra = matching_files(folder, table.files)
    if table.parameters:
        raise InputError("`parameters` declares the parameters of a command; set a solver's values with `params`")
    if table.result is not None or table.instance_format != "json":
        raise InputError("`result` and `instance_format` are for a command")
    if table.success_codes != [0] or table.until_stopped:
        raise InputError("`success_codes` and `until_stopped` are for a command")
    if table.measurements:
        raise InputError("`measurements` is for a command; a function returns its own")
    if table.name.endswith(SUFFIX):
        return _saved_function(table.name, folder, extra).as_solver(dialect)
    return find_solver(table.name, folder, extra, dialect, needs)


def _command(table: ProgramTable, arguments: Sequence[str], folder: Path, dialect: Dialect) -> Solver:
    extra = matching_files(folder, table.files)
    if table.name.lower() in RESERVED:
        raise InputError(f"{table.name!r} is one of shoptune's solvers; give the command another name")
    parameters = {name: _parameter(name, declared) for name, declared in table.parameters.items()}
    return command_solver(
        table.name,
        arguments,
        parameters,
        folder,
        extra,
        dialect,
        result=table.result,
        success_codes=tuple(table.success_codes),
        until_stopped=table.until_stopped,
        measurements=table.measurements,
    )


def _target_runner(table: ProgramTable, folder: Path, dialect: Dialect) -> Solver:
    assert table.target_runner
    if table.name.lower() in RESERVED:
        raise InputError(f"{table.name!r} is one of shoptune's solvers; give the target runner another name")
    known = {"name", "target_runner", "files", "forbidden", "reads_names", "version", "opaque", "problem"}
    known |= {"cores", "memory", "resources", "environment"}
    if others := sorted(set(program_of(table)) - known):
        raise InputError(f"`{others[0]}` does not go with a target runner")
    return target_solver(table.name, table.target_runner, folder, matching_files(folder, table.files), dialect)


def cache_function(function: Callable[..., Any], check: Callable[[str, Any], None] = check_signature) -> str:
    """Saves `function` in the cache, and returns the `name` by which a solver's table finds it there."""
    saved = save_function(function, check=check)
    for name, content in saved.files.items():
        with replacing(writable_cache(_SAVED) / name) as draft:
            draft.write_bytes(content)
    return saved.entry


def _saved_function(name: str, folder: Path, extra: Sequence[Path]) -> FoundFunction:
    """One from the cache is made as if its file lay in `folder`, which is where a copy of the study has it."""
    path = writable_cache(_SAVED) / name
    if os.path.exists(folder / name) or leads_outside(name) or not os.path.isfile(path):
        return load_function(name, folder, extra)
    found = load_function(str(path), folder, extra)
    return replace(found, files={**found.files, name: (path.read_bytes(), False)}, outside=())


def program_of(table: ProgramTable) -> dict[str, Any]:
    """What makes this solver again, as JSON."""
    return table.model_dump(include=set(ProgramTable.model_fields), exclude_defaults=True)


def _parameter(name: str, table: DeclarationTable) -> Parameter:
    """It is whole if its bounds, default and step are written as whole numbers."""
    try:
        if table.choices is not None:
            if table.step is not None:
                raise InputError("step is for low and high, not for choices")
            return Choice(table.choices, table.default, when=table.when, ordered=table.ordered)
        if table.ordered:
            raise InputError("ordered is for choices")
        numbers = table.low, table.high, table.default
        if not all(isinstance(number, int | float) and not isinstance(number, bool) for number in numbers):
            raise InputError(f"give numbers as low, high and default, or choices and default; found {quote(numbers)}")
        kind = Integer if all(isinstance(number, int | None) for number in (*numbers, table.step)) else Real
        return kind(*numbers, log=table.log, when=table.when, step=table.step)
    except InputError as error:
        raise InputError(f"the parameter {name}: {error}") from None


def read_params(path: Path) -> ParamsFile:
    """A file such as a tuning study's best.toml."""
    document = Document.read(path)
    return document.validate(ParamsFile, document.data)


def given_params(given: Any, folder: Path) -> dict[str, Any]:
    """Written out as a table, or named as a file."""
    if not isinstance(given, str | dict):
        raise InputError(f"expected a table or the path of a file, found {quote(given)}")
    return read_params(folder / given).params if isinstance(given, str) else given


def write_params(path: Path, program: dict[str, Any], params: Params, folder: Path) -> None:
    """For a user's solver the file also says where its code is, relative to the file."""
    if "command" in program or program["name"].lower() not in BUILT_IN:
        program = program | {"folder": os.path.relpath(folder.resolve(), path.parent.resolve())}
    lines = [f"{key} = {_toml(value)}" for key, value in program.items()]
    lines += ["", "[params]", *(f"{name} = {_toml(value)}" for name, value in params.items())]
    write_text(path, "\n".join(lines) + "\n")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml_key(key)} = {_toml(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _toml_key(key: str) -> str:
    return key if key.isidentifier() else json.dumps(key)
