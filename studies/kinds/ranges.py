"""What a study varies: the ranges that Optuna searches, and the levels of the orthogonal table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import Field

from instances.errors import InputError, unknown
from solver.parameters.conditions import broken_rule, check_conditions, check_expression
from solver.parameters.ranges import Choice, Parameter, Real, Switch, Value, grid_of
from studies.keys import Number, StudyKeys, TomlTable
from studies.study import Contender
from studies.tuning.l25 import LEVELS, MAX_FACTORS, table_rows


class RangeTable(TomlTable):
    low: Number | None = None
    high: Number | None = None
    log: bool | None = None
    step: Number | None = None
    choices: list[Any] | None = Field(None, min_length=1)
    ordered: bool | None = None
    when: str | None = None


class OrthogonalTable(TomlTable):
    levels: dict[str, list[Any]] = {}


def search_space(
    keys: StudyKeys, contender: Contender, given: Mapping[str, Any]
) -> tuple[Contender, dict[str, Parameter]]:
    """The solver's own ranges, as narrowed. What `params` or a single value fixes moves into the contender."""
    declared = contender.solver.parameters
    left_alone = {*contender.given, *(name for name in declared if isinstance(declared[name], Switch))}
    space = {name: parameter for name, parameter in declared.items() if name not in left_alone}
    fixed, conditional = {}, {}
    for name, entry in given.items():
        place = "tune", "space", name
        with keys.at(*place):
            if name not in declared:
                raise InputError(unknown("parameter", name, declared))
            if isinstance(entry, dict | list):
                table = keys.table(RangeTable, *place, given={"choices": entry} if isinstance(entry, list) else entry)
                space[name] = _narrowed(declared[name], table)
                if table.when is not None:
                    conditional[name] = _conditional(declared, name, table.when)
                    space[name] = replace(space[name], when=conditional[name].when)
            else:
                fixed[name] = declared[name].check(entry)
                space.pop(name, None)
    if conditional:
        parameters = {**declared, **conditional}
        with keys.conditions_at("tune", "space"):
            check_conditions(parameters, among=conditional)
        contender = replace(contender, solver=replace(contender.solver, parameters=parameters))
    for name, parameter in list(space.items()):
        if len(parameter.choices) == 1 if isinstance(parameter, Choice) else parameter.low == parameter.high:
            fixed[name] = space.pop(name).default
    if not space:
        raise keys.error(f"nothing to tune: {contender.solver.name} has no parameter that is not fixed", "tune")
    return contender.variant(fixed), space


def _conditional(declared: Mapping[str, Parameter], name: str, when: str) -> Parameter:
    """The study's condition comes on top of the solver's own."""
    check_expression(when, declared)
    own = declared[name].when
    return replace(declared[name], when=when if own is None else f"({own}) and ({when})")


def _narrowed(parameter: Parameter, table: RangeTable) -> Parameter:
    if table.model_fields_set == {"when"} or (isinstance(parameter, Choice) and not table.model_fields_set):
        return parameter
    if table.choices is not None:
        if table.low is not None or table.high is not None:
            raise InputError("give either choices, or low and high")
        return _narrowed_choice(parameter, table, table.choices)
    if isinstance(parameter, Real):
        return _narrowed_number(parameter, table)
    if table.ordered is None or table.model_fields_set - {"ordered", "when"}:
        raise InputError(f"give choices among {parameter}")
    return _narrowed_choice(parameter, table, parameter.choices)


def _narrowed_choice(parameter: Parameter, table: RangeTable, listed: Sequence[Any]) -> Choice:
    """The solver's order holds, unless the table says `ordered` itself."""
    if table.step is not None:
        raise InputError("step is for low and high, not for choices")
    choices = list(dict.fromkeys(parameter.check(choice) for choice in listed))
    default = parameter.default if parameter.default in choices else choices[0]
    ordered = bool(table.ordered)
    if table.ordered is None and isinstance(parameter, Choice) and parameter.ordered:
        ordered = True
        choices.sort(key=parameter.choices.index)
    return Choice(choices, default, parameter.levels, when=parameter.when, ordered=ordered)


def _narrowed_number(parameter: Real, table: RangeTable) -> Real:
    """The solver's steps hold, unless the table has a `step` of its own, which counts from its low end."""
    if table.ordered is not None:
        raise InputError("ordered is for choices")
    try:
        low = parameter.low if table.low is None else parameter.check(table.low)
        high = parameter.high if table.high is None else parameter.check(table.high)
    except InputError as error:
        raise InputError(f"{error}; that is how the solver declares it") from None
    step = table.step
    grid = grid_of(parameter)
    if step is None and grid and low <= high:
        step = parameter.step
        low = grid.at_least(low)
        if low > high:
            raise InputError(f"the range holds none of the solver's values ({parameter})")
        if grid.at_least(low + grid.step / 2) > high:
            high = low
    log = parameter.log and low > 0 if table.log is None else table.log
    narrowed = replace(parameter, low=low, high=high, log=log, step=step, default=low)
    return replace(narrowed, default=narrowed.nearest(parameter.default))


def table_levels(
    keys: StudyKeys, contender: Contender, space: Mapping[str, Parameter] | None = None
) -> dict[str, tuple[Value, ...]]:
    """The factors of `[orthogonal]`, or else the solver's own. Before a search, they must lie within its `space`."""
    given = keys.table(OrthogonalTable, "orthogonal").levels
    declared = contender.solver.parameters
    free = space or {name: parameter for name, parameter in declared.items() if name not in contender.given}
    levels = {}
    for name, values in given.items():
        with keys.at("orthogonal", "levels", name):
            if name not in free:
                raise InputError("this parameter is fixed" if name in declared else unknown("parameter", name, free))
            if len(values) != LEVELS:
                raise InputError(f"the table needs exactly {LEVELS} levels, not {len(values)}; a value may repeat")
            levels[name] = tuple(declared[name].check(value) for value in values)
            if space and not all(in_range(space[name], level) for level in levels[name]):
                raise InputError(f"a level lies outside the range that is searched ({space[name]})")
            for level in levels[name]:
                check_on_grid(name, free[name], level)
            if space:
                levels[name] = tuple(map(space[name].nearest, levels[name]))
    if not given:
        factors = [name for name in free if declared[name].levels] or list(free)
        levels = {name: _own_levels(free[name]) for name in factors}
    if not 1 <= len(levels) <= MAX_FACTORS:
        raise keys.error(f"the table takes 1 to {MAX_FACTORS} factors, not {len(levels)}", "orthogonal", "levels")
    for row in table_rows(levels):
        if rule := broken_rule(contender.solver.forbidden, contender.variant(row).params, declared):
            cause = f"the table's row {row} is forbidden by {rule}; choose other levels"
            raise keys.error(cause, "orthogonal", "levels")
    return levels


def in_range(parameter: Parameter, value: Any) -> bool:
    if isinstance(parameter, Choice):
        return value in parameter.choices
    return bool(parameter.low <= value <= parameter.high)


def check_on_grid(name: str, parameter: Parameter, value: Any) -> None:
    grid = grid_of(parameter)
    if grid and not grid.holds(value):
        nearest = parameter.nearest(value)
        raise InputError(f"{name} = {value} is between two steps ({parameter}); the nearest is {nearest}")


def _own_levels(parameter: Parameter) -> tuple[Value, ...]:
    """The declared levels if the range holds them, else levels spread evenly over it. Both move to the nearest step."""
    if len(parameter.levels) == LEVELS and all(in_range(parameter, level) for level in parameter.levels):
        return tuple(parameter.nearest(parameter.check(level)) for level in parameter.levels)
    if isinstance(parameter, Choice) and parameter.ordered:
        last = len(parameter.choices) - 1
        return tuple(parameter.choices[round(last * level / (LEVELS - 1))] for level in range(LEVELS))
    if isinstance(parameter, Choice):
        return tuple(parameter.choices[level % len(parameter.choices)] for level in range(LEVELS))
    return tuple(parameter.from_unit(level / (LEVELS - 1)) for level in range(LEVELS))
