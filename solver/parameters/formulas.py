"""Arithmetic on parameters, such as `min(ants, 50) / 2`, for a bound. It is parsed, and never run as code."""

import ast
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from instances.errors import InputError, quote

_MAX_LENGTH = 500
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "round": lambda value, digits=0: np.round(value, int(digits)),
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
}
_GRAMMAR = f"parameters, numbers, + - * / % ** and {', '.join(_FUNCTIONS)}"


class Span(NamedTuple):
    """The least and the most that a number can be."""

    low: float
    high: float


class _Step(NamedTuple):
    function: Callable[..., Any]
    operands: list[ast.expr]


class Formula:
    """The number that `text` gives, for the values of the parameters in its `names`."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.names: set[str] = set()
        if len(text) > _MAX_LENGTH:
            raise InputError(f"a bound is a text of up to {_MAX_LENGTH} characters, not {quote(text)}")
        try:
            self._tree = ast.parse(self.text, mode="eval").body
            self._check(self._tree)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"cannot read {quote(text)}; a bound is made of {_GRAMMAR}") from None

    def value(self, values: Mapping[str, Any]) -> Any:
        """Takes each parameter's value in one configuration, or its values in many."""
        with np.errstate(all="ignore"):
            return self._value(self._tree, values)

    def span(self, spans: Mapping[str, Span]) -> Span:
        """Holds every value that it can have while the parameters are within their `spans`. It may be infinite."""
        with np.errstate(all="ignore"):
            return self._span(self._tree, spans)

    def _check(self, node: ast.expr) -> None:
        match node:
            case ast.Name(name):
                self.names.add(name)
            case ast.Constant(int() | float() as number) if abs(number) < 1e308:
                pass
            case _:
                for operand in self._step(node).operands:
                    self._check(operand)

    def _step(self, node: ast.expr) -> _Step:
        match node:
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _Step(_OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _Step(_OPERATORS[type(op)], [operand])
            case ast.Call(ast.Name("round"), [_, ast.Constant(int())] as operands, []):
                return _Step(_FUNCTIONS["round"], operands)
            case ast.Call(ast.Name("min" | "max" as name), [_, *_] as operands, []):
                return _Step(_FUNCTIONS[name], operands)
            case ast.Call(ast.Name(name), [operand], []) if name in _FUNCTIONS:
                return _Step(_FUNCTIONS[name], [operand])
        culprit = ast.get_source_segment(self.text, node)
        raise InputError(f"{quote(culprit)} is not allowed there; a bound is made of {_GRAMMAR}")

    def _value(self, node: Any, values: Mapping[str, Any]) -> Any:
        if isinstance(node, ast.Name):
            return np.asarray(values[node.id], dtype=float)
        if isinstance(node, ast.Constant):
            return np.asarray(node.value, dtype=float)
        function, operands = self._step(node)
        return function(*(self._value(operand, values) for operand in operands))

    def _span(self, node: Any, spans: Mapping[str, Span]) -> Span:
        if isinstance(node, ast.Name):
            return spans[node.id]
        if isinstance(node, ast.Constant):
            number = float(self._value(node, {}))
            return Span(number, number)
        function, operands = self._step(node)
        parts = [self._span(operand, spans) for operand in operands]
        if function is np.mod:
            return Span(min(0, parts[1].low), max(0, parts[1].high))
        if isinstance(node, ast.Call):  # each of these rises with its operands
            return Span(*(float(function(*ends)) for ends in zip(*parts, strict=True)))
        results = [function(*corner) for corner in product(*map(_extremes, parts))]
        return Span(float(np.min(results)), float(np.max(results)))


def _extremes(span: Span) -> list[float]:
    """Where arithmetic has its least and greatest results: at the ends, or at 0."""
    if span.low < 0 < span.high:
        return [span.low, 0.0, span.high]
    return [span.low, span.high]


@lru_cache(maxsize=1024)
def formula(text: str) -> Formula:
    """As `Formula`, but remembered."""
    return Formula(text)
