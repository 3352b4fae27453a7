"""A target runner's parameters: their four types, their names, and how they are spelled on a command line."""

import keyword
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from instances.errors import InputError, quote, unknown
from solver.custom.declaring import check_declared
from solver.parameters.bounds import BoundedInteger, BoundedReal, inward, moved_within
from solver.parameters.conditions import check_conditions
from solver.parameters.expressions import Span, formula
from solver.parameters.ranges import Choice, Parameter, Params, Real, Value, as_text

_MOST_STEPS = 10**9
_SIGNIFICANT_DIGITS = 15
_WORDS = {"true", "false", "value", "checked", "objective"}  # of conditions, and further columns of results


class Declaration(BaseModel):
    """One parameter. Its `type` is i or r, with `low` and `high`; or c or o, with `values`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str
    type: Literal["i", "r", "c", "o"]
    switch: str = ""
    values: list[Any] = []
    low: float | str | None = None  # a text is a formula
    high: float | str | None = None
    log: bool = False
    digits: int = Field(4, ge=0, le=15)
    when: str | None = None
    default: Any = None

    @property
    def parents(self) -> list[str]:
        """The parameters that its bounds depend on."""
        texts = [bound for bound in (self.low, self.high) if isinstance(bound, str)]
        return sorted({name for text in texts for name in formula(text).names})


def usable_names(names: Iterable[str]) -> dict[str, str]:
    """A distinct name that conditions and tables can use, for each of irace's `names`. Most stay as they are."""
    names = list(names)
    usable = {name: name for name in names if _is_usable(name)}
    for name in names:
        if name in usable:
            continue
        changed = re.sub(r"\W", "_", name[:80], flags=re.ASCII)
        if not changed.isidentifier():
            changed = f"_{changed}"
        while not _is_usable(changed) or changed in usable.values():
            changed += "_"
        usable[name] = changed
    return {name: usable[name] for name in names}


def _is_usable(name: str) -> bool:
    try:
        check_declared({name: Choice([0], 0)})
    except InputError:
        return False
    return not keyword.iskeyword(name) and name not in _WORDS


def declared_parameters(declarations: Sequence[Declaration]) -> dict[str, Parameter]:
    """The parameters of the `declarations`, in their order."""
    by_name = {declaration.name: declaration for declaration in declarations}
    names = [declaration.name for declaration in declarations]
    for name, usable in usable_names(names).items():
        if names.count(name) > 1:
            raise InputError(f"two parameters are named {name}")
        if name != usable:
            raise InputError(f"{quote(name)} cannot name a parameter; {usable} could")
    made: dict[str, Parameter] = {}
    for name in _parents_first(by_name):
        try:
            made[name] = _parameter(by_name[name], made)
        except InputError as error:
            raise InputError(f"the parameter {name}: {error}") from None
    parameters = {name: made[name] for name in names}
    check_conditions(parameters)
    return parameters


def _parents_first(declarations: Mapping[str, Declaration]) -> list[str]:
    parents = {}
    for name, declaration in declarations.items():
        try:
            parents[name] = declaration.parents
            if undeclared := set(parents[name]) - set(declarations):
                raise InputError(unknown("parameter", min(undeclared), declarations))
        except InputError as error:
            raise InputError(f"the bounds of {name}: {error}") from None
    try:
        return list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        raise InputError(f"the bounds form a cycle: {' depends on '.join(error.args[1][::-1])}") from None


def _parameter(declaration: Declaration, earlier: Mapping[str, Parameter]) -> Parameter:
    if declaration.type in ("i", "r"):
        return _number(declaration, earlier)
    if not declaration.values or declaration.low is not None or declaration.high is not None:
        raise InputError(f"the type {declaration.type} takes values, and no low or high")
    default = declaration.values[0] if declaration.default is None else declaration.default
    return Choice(declaration.values, default, when=declaration.when, ordered=declaration.type == "o")


def _number(declaration: Declaration, earlier: Mapping[str, Parameter]) -> Real:
    """Without a default of its own, it has the middle of its range."""
    if declaration.low is None or declaration.high is None or declaration.values:
        raise InputError(f"the type {declaration.type} takes low and high, and no values")
    is_whole = declaration.type == "i"
    digits = 0 if is_whole else declaration.digits
    spans = {parent: _span_of(parent, earlier[parent]) for parent in declaration.parents}
    widest = Span(formula(str(declaration.low)).span(spans).low, formula(str(declaration.high)).span(spans).high)
    if not all(map(math.isfinite, widest)):
        raise InputError(f"its bounds, {declaration.low} and {declaration.high}, are not always finite")
    if is_whole:
        widest = Span(*map(math.trunc, widest))
    low, high = map(float, inward(*widest, digits))
    if declaration.log and widest.low <= 0 and declaration.parents:
        low = 10.0**-digits
    if low > high:
        raise InputError(f"no number from {declaration.low} to {declaration.high} has {digits} decimals")
    has_steps = not is_whole and (high - low) * 10**digits <= _MOST_STEPS
    parameter = (BoundedInteger if is_whole else BoundedReal)(
        low,
        high,
        low,
        log=declaration.log,
        when=_condition(declaration),
        step=float(f"1e-{digits}") if has_steps else None,
        digits=digits,
        at_least=declaration.low if isinstance(declaration.low, str) else None,
        at_most=declaration.high if isinstance(declaration.high, str) else None,
    )
    if declaration.default is not None:
        return replace(parameter, default=parameter.nearest(parameter.check(declaration.default)))
    defaults = {parent: earlier[parent].default for parent in declaration.parents}
    middle = parameter.from_unit(0.5)
    return replace(parameter, default=moved_within(parameter, declaration.name, defaults | {declaration.name: middle}))


def _span_of(name: str, parameter: Parameter) -> Span:
    if isinstance(parameter, Real):
        return Span(float(parameter.low), float(parameter.high))
    try:
        numbers = [float(choice) for choice in parameter.choices]
    except ValueError:
        raise InputError(f"its bounds depend on {name}, which is not a number") from None
    return Span(min(numbers), max(numbers))


def _condition(declaration: Declaration) -> str | None:
    """A parameter equals itself only while it is active."""
    parts = [f"{parent} == {parent}" for parent in declaration.parents]
    if not parts:
        return declaration.when
    if declaration.when is not None:
        parts.insert(0, f"({declaration.when})")
    return " and ".join(parts)


def switches_text(switches: Mapping[str, str], params: Params) -> str:
    """Each active parameter's switch with its value right behind it, in the order of the `switches`."""
    return " ".join(switch + spelled(params[name]) for name, switch in switches.items() if name in params)


def spelled(value: Value) -> str:
    """A real has no exponent and no zeros at its end."""
    if isinstance(value, float):
        return np.format_float_positional(value + 0.0, _SIGNIFICANT_DIGITS, fractional=False, trim="-")
    return as_text(value)
