"""Which parameters are active, and which combinations are forbidden."""

from collections.abc import Container, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from instances.errors import InputError, quote, unknown
from solver.parameters.expressions import Column, Expression, parsed
from solver.parameters.orders import Orders
from solver.parameters.ranges import Choice, Parameter, Params, checked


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
    for name in parents_first(parameters):
        if (condition := parameters[name].when) is not None:
            columns[name] = Column(values[name], parsed(condition, orders).holds(columns))
    return columns


def complete(parameters: Mapping[str, Parameter], given: Mapping[str, Any]) -> Params:
    """The given values, checked, with defaults for the rest, and without the inactive parameters."""
    defaults: Params = {name: parameter.default for name, parameter in parameters.items()}
    return _without_inactive(parameters, defaults | checked(parameters, given))


def _without_inactive(parameters: Mapping[str, Parameter], params: Params) -> Params:
    if all(parameter.when is None for parameter in parameters.values()):
        return params
    columns = activity(parameters, params)
    return {name: value for name, value in params.items() if np.all(columns[name].known)}


def broken_rule(forbidden: Iterable[str], params: Params, parameters: Mapping[str, Parameter]) -> str | None:
    """The first forbidden combination that holds. `params` lacks the inactive ones of the `parameters`."""
    for text in forbidden:
        rule = parsed(text, orders_of(parameters))
        if rule.holds({name: Column(params.get(name, 0), name in params) for name in rule.names}):
            return text
    return None


def parents_first(parameters: Mapping[str, Parameter]) -> list[str]:
    """The names, each after those that its condition depends on."""
    orders = orders_of(parameters)
    parents = {name: [] if p.when is None else sorted(parsed(p.when, orders).names) for name, p in parameters.items()}
    return list(TopologicalSorter(parents).static_order())
