"""The combinations of a sweep's values that are distinct and allowed."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import NamedTuple

from instances.errors import InputError
from solver.parameters.conditions import broken_rule, is_active, orders_of, parents_first
from solver.parameters.expressions import parsed
from solver.parameters.ranges import Parameter, Params, Value
from studies.study import MAX_RUNS, Contender

Levels = Mapping[str, Sequence[Value]]


class Grid(NamedTuple):
    """What is left of all combinations of a sweep's values."""

    combinations: list[Params]  # each with the swept parameters that are active in it; the last one varies fastest
    merged: int  # how many differ from another one only in inactive parameters
    forbidden: int


def grid_of(contender: Contender, levels: Levels) -> Grid:
    """The combinations of `levels` that the solver of `contender` can run with, beside its other parameters."""
    solver = contender.solver
    unconditional = prod(len(values) for name, values in levels.items() if solver.parameters[name].when is None)
    if unconditional > MAX_RUNS:
        raise InputError(f"these values make at least {unconditional:,} combinations; the limit is {MAX_RUNS:,}")

    combinations = []
    distinct = 0
    for params in _configurations(contender, levels):
        distinct += 1
        if distinct > MAX_RUNS:
            raise InputError(f"these values make more combinations than the limit of {MAX_RUNS:,}")
        if not broken_rule(solver.forbidden, params, solver.parameters):
            combinations.append({name: params[name] for name in levels if name in params})

    positions = {name: {value: index for index, value in enumerate(values)} for name, values in levels.items()}
    combinations.sort(key=lambda params: [positions[name][params[name]] if name in params else -1 for name in levels])
    return Grid(combinations, prod(map(len, levels.values())) - distinct, distinct - len(combinations))


def _configurations(contender: Contender, levels: Levels) -> Iterator[Params]:
    """All active parameters of each. An inactive one is never branched on, so conditions can tame a huge product."""
    parameters = contender.solver.parameters
    orders = orders_of(parameters)

    def extended(configurations: Iterator[Params], name: str) -> Iterator[Params]:
        values = levels.get(name) or [contender.given.get(name, parameters[name].default)]
        for params in configurations:
            if is_active(parameters[name], params, orders):
                for value in values:
                    yield params | {name: value}
            else:
                yield params

    configurations: Iterator[Params] = iter([{}])
    for name in parents_first(parameters):
        configurations = extended(configurations, name)
    return configurations


def switches_of(parameters: Mapping[str, Parameter], levels: Levels) -> dict[str, list[str]]:
    """For each swept parameter, the swept ones that decide whether it is active, directly or through others."""
    orders = orders_of(parameters)
    ancestors: dict[str, set[str]] = {}
    for name in parents_first(parameters):
        ancestors[name] = set()
        if (condition := parameters[name].when) is not None:
            for parent in parsed(condition, orders).names:
                ancestors[name] |= {parent, *ancestors[parent]}
    return {name: [other for other in levels if other in ancestors[name]] for name in levels}
