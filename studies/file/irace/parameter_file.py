"""irace's parameter file, as it is written: its parameters, its forbidden rules and its digits."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from instances.errors import InputError, quote
from studies.file.irace.lines import Line, Origin, read_lines
from studies.file.irace.r.syntax import Call, Constant, Node, expression, names_in
from studies.file.irace.r.values import PREDEFINED, evaluate, single

MOST_DIGITS = 15

_NAME = re.compile(r"([\w.]+)\s+")
_SWITCH = re.compile(r'"([^"]*)"\s*')
_TYPE = re.compile(r"([ir],log|[cior])(?=[\s(])\s*")
_DOMAIN = re.compile(r'\(((?:"[^"]*"|[^|])*)\)\s*(?=\||$)')
_VALUE = re.compile(r'\s*(?:"([^"]*)"\s*|([^,]+))(?:,|$)')
_SECTION = re.compile(r"\[(forbidden|global)\]")
_DIGITS = re.compile(r"digits\s*=\s*([0-9]{1,9})")


@dataclass(frozen=True)
class Declaration:
    """One line of the file. A bound that is a tree depends on other parameters."""

    name: str
    switch: str
    type: str  # i, r, c or o
    log: bool
    values: tuple[str, ...]  # of c and o
    bounds: tuple[float | Node, ...]  # of i and r
    condition: Node | None
    origin: Origin

    @property
    def is_fixed(self) -> bool:
        """Whether it has only one value."""
        return len(self.values) == 1


class Rule(NamedTuple):
    """A forbidden combination."""

    node: Node
    origin: Origin


@dataclass
class ParameterFile:
    """All that the file says."""

    declarations: dict[str, Declaration] = field(default_factory=dict)
    forbidden: list[Rule] = field(default_factory=list)
    digits: int | None = None


def read_parameter_file(path: Path) -> ParameterFile:
    """Reads the file of irace 3 or 4. Errors name their line."""
    file = ParameterFile()
    section = None
    for line in read_lines(path):
        with line.origin.blamed():
            if header := _SECTION.fullmatch(line.text):
                section = header[1]
            elif section == "forbidden":
                file.forbidden.append(Rule(expression(line.text), line.origin))
            elif section == "global":
                file.digits = _digits(line.text)
            else:
                declaration = _declaration(line)
                if file.declarations.setdefault(declaration.name, declaration) is not declaration:
                    raise InputError(f"the parameter {declaration.name} is declared twice")
    if not file.declarations:
        raise Origin(path).error("it declares no parameter")
    return file


def _digits(text: str) -> int:
    match = _DIGITS.fullmatch(text)
    if not match or not 1 <= int(match[1]) <= MOST_DIGITS:
        raise InputError(f"[global] only takes `digits = N`, from 1 to {MOST_DIGITS}; found {quote(text)}")
    return int(match[1])


def _declaration(line: Line) -> Declaration:
    name, rest = _field(_NAME, line.text, "a parameter's name of letters, digits, . and _, and then its switch")
    with line.origin.blamed(name):
        switch, rest = _field(_SWITCH, rest, "a switch in double quotes")
        kind, rest = _field(_TYPE, rest, "one of the types i, r, c, o, i,log and r,log")
        domain, rest = _field(_DOMAIN, rest, "values in brackets, and `|` before a condition")
        condition = expression(rest.removeprefix("|")) if rest else None
        log = kind.endswith(",log")
        if kind in ("c", "o"):
            return Declaration(name, switch, kind, log, _values(domain), (), condition, line.origin)
        return Declaration(name, switch, kind[0], log, (), _bounds(domain, kind), condition, line.origin)


def _field(pattern: re.Pattern[str], text: str, wanted: str) -> tuple[str, str]:
    """The field at the start of `text`, and the rest."""
    match = pattern.match(text)
    if not match:
        raise InputError(f"expected {wanted}; found {quote(text)}")
    return match[1], text[match.end() :]


def _values(domain: str) -> tuple[str, ...]:
    values: list[str] = []
    rest = domain.strip()
    while rest or not values:
        match = _VALUE.match(rest)
        if not match:
            raise InputError(f'a value is missing in ({domain}); an empty one is written ""')
        value = match[2].strip() if match[1] is None else match[1]
        if value in values:
            raise InputError(f"the value {quote(value)} is listed twice")
        values.append(value)
        rest = rest[match.end() :]
    return tuple(values)


def _bounds(domain: str, kind: str) -> tuple[float | Node, ...]:
    listed = expression(f"c({domain})")
    if not isinstance(listed, Call) or listed.function != "c" or len(listed.arguments) != 2:
        raise InputError(f"expected a lower and an upper bound, found ({domain})")
    low, high = map(_bound, listed.arguments)
    numbers = [bound for bound in (low, high) if isinstance(bound, float)]
    if kind.startswith("i") and not all(number.is_integer() for number in numbers):
        raise InputError(f"the bounds of an integer are whole numbers, not ({domain})")
    if kind.endswith(",log") and any(number <= 0 for number in numbers):
        raise InputError(f"a logarithmic range must lie above 0, unlike ({domain})")
    if numbers[1:] and numbers[0] > numbers[1]:
        raise InputError(f"the lower bound is above the upper one in ({domain})")
    return low, high


def _bound(node: Node) -> float | Node:
    if isinstance(node, Constant) and isinstance(node.value, str):
        node = expression(node.value)
    if set(names_in(node)) - {"pi"}:
        return node
    value = single(evaluate(node, PREDEFINED))
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError("a bound is a finite number")
    return float(value)
