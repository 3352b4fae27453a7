"""What a study varies: the ranges that Optuna searches, and the levels of the orthogonal table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from instances.errors import InputError, unknown
from solver.parameters.conditions import broken_rule, check_conditions, check_expression
from solver.parameters.ranges import Choice, Parameter, Value
from studies.file.document import Document
from studies.file.schema import RangeTable
from studies.study import Contender
from studies.tuning.l25 import LEVELS, MAX_FACTORS, table_rows


def search_space(
    document: Document, contender: Contender, given: Mapping[str, Any]
) -> tuple[Contender, dict[str, Parameter]]:
    """The solver's own ranges, as narrowed. What `params` or a single value fixes moves into the contender."""
    declared = contender.solver.parameters
    space = {name: parameter for name, parameter in declared.items() if name not in contender.given}
    fixed, conditional = {}, {}
    for name, entry in given.items():
        place = "tune", "space", name
        with document.at(*place):
            if name not in declared:
                raise InputError(unknown("parameter", name, declared))
            if isinstance(entry, dict | list):
                table = document.validate(RangeTable, {"choices": entry} if isinstance(entry, list) else entry, *place)
                space[name] = _narrowed(declared[name], table)
                if table.when is not None:
                    conditional[name] = _conditional(declared, name, table.when)
                    space[name] = replace(space[name], when=conditional[name].when)
            else:
                fixed[name] = declared[name].check(entry)
                space.pop(name, None)
    if conditional:
        parameters = {**declared, **conditional}
        with document.conditions_at("tune", "space"):
            check_conditions(parameters, among=conditional)
        contender = replace(contender, solver=replace(contender.solver, parameters=parameters))
    for name, parameter in list(space.items()):
        if len(parameter.choices) == 1 if isinstance(parameter, Choice) else parameter.low == parameter.high:
            fixed[name] = space.pop(name).default
    if not space:
        raise document.error(f"nothing to tune: {contender.solver.name} has no parameter that is not fixed", "tune")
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
        choices = list(dict.fromkeys(parameter.check(choice) for choice in table.choices))
        default = parameter.default if parameter.default in choices else choices[0]
        return Choice(choices, default, parameter.levels, when=parameter.when)
    if isinstance(parameter, Choice):
        raise InputError(f"give choices among {parameter}")
    low = parameter.low if table.low is None else parameter.check(table.low)
    high = parameter.high if table.high is None else parameter.check(table.high)
    log = parameter.log and low > 0 if table.log is None else table.log
    return replace(parameter, low=low, high=high, log=log, default=min(high, max(low, parameter.default)))


def table_levels(
    document: Document, contender: Contender, given: Mapping[str, list[Any]], space: Mapping[str, Parameter] | None
) -> dict[str, tuple[Value, ...]]:
    """The given factors, or else the solver's own. Before a search, they must lie within its space."""
    declared = contender.solver.parameters
    free = space or {name: parameter for name, parameter in declared.items() if name not in contender.given}
    levels = {}
    for name, values in given.items():
        with document.at("orthogonal", "levels", name):
            if name not in free:
                raise InputError("this parameter is fixed" if name in declared else unknown("parameter", name, free))
            if len(values) != LEVELS:
                raise InputError(f"the table needs exactly {LEVELS} levels, not {len(values)}; a value may repeat")
            levels[name] = tuple(declared[name].check(value) for value in values)
            if space and not _covers(space[name], levels[name]):
                raise InputError(f"a level lies outside the range that is searched ({space[name]})")
    if not given:
        factors = [name for name in free if declared[name].levels] or list(free)
        levels = {name: _own_levels(free[name]) for name in factors}
    if not 1 <= len(levels) <= MAX_FACTORS:
        raise document.error(f"the table takes 1 to {MAX_FACTORS} factors, not {len(levels)}", "orthogonal", "levels")
    for row in table_rows(levels):
        if rule := broken_rule(contender.solver.forbidden, contender.variant(row).params):
            cause = f"the table's row {row} is forbidden by {rule}; choose other levels"
            raise document.error(cause, "orthogonal", "levels")
    return levels


def _covers(parameter: Parameter, values: Any) -> bool:
    if isinstance(parameter, Choice):
        return all(value in parameter.choices for value in values)
    return all(parameter.low <= value <= parameter.high for value in values)


def _own_levels(parameter: Parameter) -> tuple[Value, ...]:
    """The declared levels if the range holds them, else levels spread evenly over the range."""
    if len(parameter.levels) == LEVELS and _covers(parameter, parameter.levels):
        return tuple(parameter.check(level) for level in parameter.levels)
    if isinstance(parameter, Choice):
        return tuple(parameter.choices[level % len(parameter.choices)] for level in range(LEVELS))
    return tuple(parameter.from_unit(level / (LEVELS - 1)) for level in range(LEVELS))
