"""Conditions on parameters, such as `method == "anneal" and steps > 10`. They are parsed, and never run as code."""

import ast
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from instances.errors import InputError, quote
from solver.parameters.orders import COMPARISONS, InOrder, Orders

_MAX_LENGTH = 2000
_MAX_DEPTH = 40
_BOOLEANS = {"true": True, "false": False}  # as TOML spells them
_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_OF_ONE: dict[str, Callable[[Any], Any]] = {
    "abs": np.abs,
    "round": np.round,
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
_GRAMMAR = "parameters, numbers, quoted texts, true, false, + - * / %, == != < <= > >=, in [...], and, or, not"


class Column(NamedTuple):
    """One parameter, or one part of an expression, in many configurations."""

    values: Any
    known: Any  # False where a parameter is inactive


class Expression:
    """What depends on an inactive parameter is unknown, as with SQL's NULL; an unknown condition does not hold."""

    def __init__(self, text: Any, orders: Orders = ()) -> None:
        if not isinstance(text, str) or len(text) > _MAX_LENGTH:
            raise InputError(f"a condition is a text of up to {_MAX_LENGTH} characters, not {quote(text)}")
        self.text = " ".join(text.split()) if "\n" in text else text.strip()
        try:
            self._tree = ast.parse(self.text, mode="eval").body
            if orders:
                self._tree = InOrder(orders).visit(self._tree)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"cannot read {quote(self.text)}; a condition is made of {_GRAMMAR}") from None
        self._check(self._tree, 0)
        nodes = list(ast.walk(self._tree))
        functions = {node.func for node in nodes if isinstance(node, ast.Call)}
        self.names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in functions}
        self.names -= set(_BOOLEANS)

    def holds(self, columns: Mapping[str, Column]) -> Any:
        with np.errstate(all="ignore"):
            values, known = _truth(self._tree, columns)
        return values & known

    def operands(self) -> Iterator[str]:
        """The parameters that must be numbers, since they are ordered or calculated with."""
        for node in ast.walk(self._tree):
            ordered = isinstance(node, ast.Compare) and any(type(op) in COMPARISONS for op in node.ops)
            if ordered or isinstance(node, ast.BinOp) or isinstance(getattr(node, "op", None), ast.USub):
                yield from (part.id for part in ast.iter_child_nodes(node) if getattr(part, "id", "") in self.names)  # type: ignore[attr-defined]
            match node:
                case ast.Call(ast.Name(function), parts) if function in _OF_ONE or function in _OF_MANY:
                    yield from (part.id for part in parts if isinstance(part, ast.Name) and part.id in self.names)

    def equalities(self) -> Iterator[tuple[str, Any]]:
        """Each parameter with a constant that it is tested against."""
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) not in COMPARISONS:
                sides = [node.left, *getattr(node.comparators[0], "elts", node.comparators)]
                names = [side.id for side in sides if isinstance(side, ast.Name) and side.id in self.names]
                yield from ((name, side.value) for name in names for side in sides if isinstance(side, ast.Constant))

    def _check(self, node: ast.expr, depth: int, numeric: bool = False) -> None:
        parts: list[ast.expr] = []
        match node:
            case _ if depth > _MAX_DEPTH:
                raise InputError(f"{quote(self.text)} is nested deeper than {_MAX_DEPTH} levels")
            case ast.Name():
                pass
            case ast.Constant(str()) if not numeric:
                pass
            case ast.Constant(int() | float() as number) if abs(number) < 1e308:
                pass
            case ast.BoolOp(values=parts):
                numeric = False
            case ast.UnaryOp(ast.Not() | ast.USub() as op, operand):
                parts, numeric = [operand], isinstance(op, ast.USub)
            case ast.BinOp(_, ast.Pow(), _) if not any(isinstance(part, ast.Name) for part in ast.walk(node)):
                raise InputError(f"{quote(self.text)} has a power of two numbers; write its value")
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                parts, numeric = [left, right], True
            case ast.Call(ast.Name("active" | "number"), [ast.Name() | ast.Constant(str())], []):
                pass
            case ast.Call(ast.Name(function), [_, *more] as parts, []) if function in (_OF_MANY if more else _OF_ONE):
                numeric = True
            case ast.Compare(left, [ast.In() | ast.NotIn()], [ast.List(items) | ast.Tuple(items)]) if items:
                parts, numeric = [left, *items], False
            case ast.Compare(left, ops, others) if all(type(op) in (ast.Eq, ast.NotEq, *COMPARISONS) for op in ops):
                parts, numeric = [left, *others], any(type(op) in COMPARISONS for op in ops)
            case _:
                culprit = ast.get_source_segment(self.text, node)
                raise InputError(f"{quote(culprit)} is not allowed there; a condition is made of {_GRAMMAR}")
        for part in parts:
            self._check(part, depth + 1, numeric)


@lru_cache(maxsize=1024)
def parsed(text: str, orders: Orders) -> Expression:
    return Expression(text, orders)


def _truth(node: ast.expr, columns: Mapping[str, Column]) -> Column:
    values, known = _evaluate(node, columns)
    return Column(np.asarray(values, dtype=object).astype(bool), np.asarray(known))


def _evaluate(node: Any, columns: Mapping[str, Column]) -> Column:
    match node:
        case ast.Name(name) if name not in _BOOLEANS:
            return columns[name]
        case ast.Name() | ast.Constant():
            return Column(np.array(_BOOLEANS[node.id] if isinstance(node, ast.Name) else node.value, object), True)
        case ast.BoolOp(op, parts):
            return _joined([_truth(part, columns) for part in parts], deciding=isinstance(op, ast.Or))
        case ast.UnaryOp(ast.Not(), operand):
            values, known = _truth(operand, columns)
            return Column(~values, known)
        case ast.UnaryOp(_, operand):
            values, known = _evaluate(operand, columns)
            return Column(-np.asarray(values, float), known)
        case ast.BinOp(left, op, right):
            return _apply(op, _evaluate(left, columns), _evaluate(right, columns))
        case ast.Call(ast.Name(function), parts):
            return _call(function, [_evaluate(part, columns) for part in parts])
        case ast.Compare(left, [ast.In() | ast.NotIn() as op], [listed]):
            tested, items = _evaluate(left, columns), [_evaluate(item, columns) for item in listed.elts]  # type: ignore[attr-defined]
            values, known = _joined([_apply(ast.Eq(), tested, item) for item in items], deciding=True)
            return Column(values if isinstance(op, ast.In) else ~values, known)
    sides = [_evaluate(side, columns) for side in (node.left, *node.comparators)]
    return _joined([_apply(op, *sides[at : at + 2]) for at, op in enumerate(node.ops)], deciding=False)


def _call(function: str, arguments: list[Column]) -> Column:
    """`active(x)` is always known. `number(x)` is the number that a text spells, and unknown if it spells none."""
    known = reduce(np.logical_and, (argument.known for argument in arguments))
    if function == "active":
        return Column(np.asarray(known), True)
    if function == "number":
        values = np.vectorize(_spelled_number, otypes=[float])(arguments[0].values)
    else:
        numbers = [np.asarray(argument.values, float) for argument in arguments]
        values = _OF_ONE[function](*numbers) if function in _OF_ONE else reduce(_OF_MANY[function], numbers)
    return Column(values, np.logical_and(known, ~np.isnan(values)))


def _spelled_number(value: Any) -> float:
    try:
        return float(value)
    except ValueError:
        return np.nan


def _apply(op: ast.AST, left: Column, right: Column) -> Column:
    if isinstance(op, ast.Eq | ast.NotEq):
        equal = np.asarray(left.values, object) == np.asarray(right.values, object)
        values = np.asarray(equal) == isinstance(op, ast.Eq)
    else:
        values = (_ARITHMETIC | COMPARISONS)[type(op)](np.asarray(left.values, float), np.asarray(right.values, float))
    return Column(values, np.logical_and(left.known, right.known))


def _joined(parts: list[Column], deciding: bool) -> Column:
    """One known part with the `deciding` value settles the whole: True for `or`, False for `and`."""
    settled = reduce(np.logical_or, ((values == deciding) & known for values, known in parts))
    return Column(settled == deciding, settled | reduce(np.logical_and, (known for _, known in parts)))
