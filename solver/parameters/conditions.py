"""Which parameters are active, and which combinations are forbidden."""

from collections.abc import Container, Iterable, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

from instances.errors import InputError, quote, unknown
from solver.parameters.expressions import Column, Expression, Orders, parsed
from solver.parameters.ranges import Choice, Parameter, Params, Value, checked


class ConditionError(InputError):
    """A fault in the condition of one parameter."""

    def __init__(self, parameter: str, cause: str) -> None:
        super().__init__(f"the condition of {parameter}: {cause}")
        self.parameter = parameter


def orders_of(parameters: Mapping[str, Parameter]) -> Orders:
    """The ordered choices that have a text. Numbers compare as numbers."""
    return tuple(
        (name, tuple(parameter.choices))
        for name, parameter in parameters.items()
        if isinstance(parameter, Choice) and parameter.ordered
        if any(isinstance(choice, str) for choice in parameter.choices)
    )


def check_expression(text: Any, parameters: Mapping[str, Parameter]) -> None:
    expression = Expression(text, orders_of(parameters))
    if undeclared := expression.names - set(parameters):
        raise InputError(f"{unknown('parameter', min(undeclared), parameters)} (a text needs quotes)")
    if not expression.names:
        raise InputError(f"{quote(text)} names no parameter")
    for name in expression.operands():
        if any(isinstance(choice, str) for choice in getattr(parameters[name], "choices", ())):
            order = "a choice that its solver declares as ordered can also be compared with one of its values"
            raise InputError(f"{name} is not a number; test it with ==, != or in ({order})")
    for name, value in expression.equalities():
        choices = getattr(parameters[name], "choices", None)
        is_possible = value in choices if choices else not isinstance(value, str)
        if not is_possible:
            raise InputError(f"{name} is never {quote(value)}; its values are {parameters[name]}")


def check_conditions(parameters: Mapping[str, Parameter], among: Container[str] = ()) -> None:
    """A cycle is blamed on one of the parameters `among`, if it has one."""
    for name, parameter in parameters.items():
        try:
            if parameter.when is not None:
                check_expression(parameter.when, parameters)
        except InputError as error:
            raise ConditionError(name, str(error)) from None
    try:
        parents_first(parameters)
    except CycleError as error:
        cycle = error.args[1][::-1]
        blamed = min(cycle, key=lambda name: name not in among)
        raise ConditionError(blamed, f"the conditions form a cycle: {' depends on '.join(cycle)}") from None


def activity(parameters: Mapping[str, Parameter], values: Mapping[str, Any]) -> dict[str, Column]:
    """Takes each parameter's values in many configurations, or in one, and adds where it is active."""
    columns = {name: Column(column, True) for name, column in values.items()}
    orders = orders_of(parameters)
    holds = {}  # many parameters share a condition
    for name in parents_first(parameters):
        if (condition := parameters[name].when) is not None:
            if condition not in holds:
                holds[condition] = parsed(condition, orders).holds(columns)
            columns[name] = Column(values[name], holds[condition])
    return columns


def complete(parameters: Mapping[str, Parameter], given: Mapping[str, Any]) -> Params:
    """The given values, checked, with defaults for the rest, and without the inactive parameters."""
    defaults: Params = {name: parameter.default for name, parameter in parameters.items()}
    return _without_inactive(parameters, defaults | checked(parameters, given))


def _without_inactive(parameters: Mapping[str, Parameter], params: Params) -> Params:
    if all(parameter.when is None for parameter in parameters.values()):
        return params
    orders = orders_of(parameters)
    active: Params = {}
    for name in parents_first(parameters):
        if is_active(parameters[name], active, orders):
            active[name] = params[name]
    return {name: value for name, value in params.items() if name in active}


def is_active(parameter: Parameter, active: Params, orders: Orders) -> bool:
    """Whether `parameter` is, given the `active` ones among those that it depends on, and the choices' `orders`."""
    return parameter.when is None or _holds(parsed(parameter.when, orders), active)


def _holds(condition: Expression, active: Params) -> bool:
    return _holds_for(condition, *map(active.get, condition.names))


@lru_cache(maxsize=4096, typed=True)
def _holds_for(condition: Expression, *values: Value | None) -> bool:
    """Remembered, since a search asks the same of every trial. `values` are those of its names; None if inactive."""
    columns = {
        name: Column(0, False) if value is None else Column(value, True)
        for name, value in zip(condition.names, values, strict=True)
    }
    return bool(condition.holds(columns))


def broken_rule(forbidden: Iterable[str], params: Params, parameters: Mapping[str, Parameter]) -> str | None:
    """The first forbidden combination that holds. `params` lacks the inactive ones of the `parameters`."""
    for text in forbidden:
        if _holds(parsed(text, orders_of(parameters)), params):
            return text
    return None


def parents_first(parameters: Mapping[str, Parameter]) -> list[str]:
    """The names, each after those that its condition depends on."""
    conditions = tuple((name, parameter.when) for name, parameter in parameters.items())
    return list(_parents_first(conditions, orders_of(parameters)))


@lru_cache(maxsize=64)
def _parents_first(conditions: tuple[tuple[str, str | None], ...], orders: Orders) -> tuple[str, ...]:
    parents = {name: [] if when is None else sorted(parsed(when, orders).names) for name, when in conditions}
    return tuple(TopologicalSorter(parents).static_order())
