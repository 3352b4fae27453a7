"""Expressions on parameters: conditions such as `method == "anneal" and steps > 10`, and bounds such as `ants / 2`.

They are parsed, and never run as code.
"""

import ast
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from instances.errors import InputError, quote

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
_OF_ONE: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "round": lambda value, digits=0: np.round(value, int(digits)),
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
_GRAMMAR = "parameters, numbers, quoted texts, true, false, + - * / %, == != < <= > >=, in [...], and, or, not"
Orders = tuple[tuple[str, tuple[Any, ...]], ...]  # names with their choices, in a form that can be hashed
COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Column(NamedTuple):
    """One parameter, or one part of an expression, in many configurations."""

    values: Any
    known: Any  # False where a parameter is inactive


_ZERO = Column(0.0, True)


class Span(NamedTuple):
    """The least and the most that a number can be."""

    low: float
    high: float


class Expression:
    """What depends on an inactive parameter is unknown, as with SQL's NULL; an unknown condition does not hold."""

    def __init__(self, text: Any, orders: Orders = (), role: str = "condition") -> None:
        self._is_bound = role == "bound"
        self._made_of = f"a {role} is made of {_GRAMMAR}"
        if not isinstance(text, str) or len(text) > _MAX_LENGTH:
            raise InputError(f"a {role} is a text of up to {_MAX_LENGTH} characters, not {quote(text)}")
        self.text = " ".join(text.split()) if "\n" in text else text.strip()
        try:
            self._tree = ast.parse(self.text, mode="eval").body
            if orders:
                self._tree = InOrder(orders).visit(self._tree)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"cannot read {quote(self.text)}; {self._made_of}") from None
        self._check(self._tree, 0, numeric=self._is_bound)
        nodes = list(ast.walk(self._tree))
        functions = {node.func for node in nodes if isinstance(node, ast.Call)}
        self.names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in functions}
        self.names -= set(_BOOLEANS)

    def holds(self, columns: Mapping[str, Column]) -> Any:
        with np.errstate(all="ignore"):
            values, known = _truth(self._tree, columns)
        return values & known

    def value(self, values: Mapping[str, Any]) -> Any:
        """Of a bound. It takes each parameter's value in one configuration, or its values in many."""
        columns = {name: Column(values[name], True) for name in self.names}
        with np.errstate(all="ignore"):
            return np.asarray(_evaluate(self._tree, columns).values, dtype=float)

    def span(self, spans: Mapping[str, Span]) -> Span:
        """Holds every value that a bound can have while the parameters are within their `spans`. It may be infinite."""
        with np.errstate(all="ignore"):
            return _span(self._tree, spans)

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
            case ast.UnaryOp(ast.Not() | ast.USub() | ast.UAdd() as op, operand):
                parts, numeric = [operand], not isinstance(op, ast.Not)
            case ast.BinOp(_, ast.Pow(), _) if not (self._is_bound or _has_name(node)):
                raise InputError(f"{quote(self.text)} has a power of two numbers; write its value")
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                parts, numeric = [left, right], True
            case ast.Call(ast.Name("active" | "number"), [ast.Name() | ast.Constant(str())], []):
                pass
            case ast.Call(ast.Name("round"), [_, ast.Constant(int())] as parts, []):
                numeric = True
            case ast.Call(ast.Name(function), [_, *more] as parts, []) if function in _OF_MANY or (
                function in _OF_ONE and not more
            ):
                numeric = True
            case ast.Compare(left, [ast.In() | ast.NotIn()], [ast.List(items) | ast.Tuple(items)]) if items:
                parts, numeric = [left, *items], False
            case ast.Compare(left, ops, others) if all(type(op) in (ast.Eq, ast.NotEq, *COMPARISONS) for op in ops):
                parts, numeric = [left, *others], any(type(op) in COMPARISONS for op in ops)
            case _:
                culprit = ast.get_source_segment(self.text, node)
                raise InputError(f"{quote(culprit)} is not allowed there; {self._made_of}")
        for part in parts:
            self._check(part, depth + 1, numeric)


@lru_cache(maxsize=1024)
def parsed(text: str, orders: Orders) -> Expression:
    return Expression(text, orders)


@lru_cache(maxsize=1024)
def formula(text: str) -> Expression:
    """A bound that depends on other parameters."""
    return Expression(text, role="bound")


def _span(node: Any, spans: Mapping[str, Span]) -> Span:
    match node:
        case ast.Name(name) if name in spans:
            return spans[name]
        case ast.Constant(int() | float() as number):
            return Span(float(number), float(number))
        case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
            low, high = _span(operand, spans)
            return Span(-high, -low) if isinstance(op, ast.USub) else Span(low, high)
        case ast.BinOp(_, ast.Mod(), right):
            divisor = _span(right, spans)
            return Span(min(0, divisor.low), max(0, divisor.high))
        case ast.BinOp(left, op, right):
            results = _ARITHMETIC[type(op)](_extremes(_span(left, spans))[:, None], _extremes(_span(right, spans)))
        case ast.Call(ast.Name("abs"), [operand]):
            results = np.abs(_extremes(_span(operand, spans)))
        case ast.Call(ast.Name(function), parts) if function in _OF_ONE or function in _OF_MANY:
            ends = zip(*(_span(part, spans) for part in parts), strict=True)  # each rises with its operands
            results = np.array([_call(function, [Column(end, True) for end in side]).values for side in ends])
        case _:
            raise InputError(f"{quote(ast.unparse(node))} is no number, so it cannot be part of a bound")
    return Span(float(np.min(results)), float(np.max(results)))


def _extremes(span: Span) -> np.ndarray:
    """Where arithmetic has its least and greatest results: at the ends, or at 0."""
    return np.array([*span, 0.0] if span.low < 0 < span.high else span)


def _has_name(node: ast.expr) -> bool:
    return any(isinstance(part, ast.Name) for part in ast.walk(node))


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
        case ast.UnaryOp(op, operand):
            return _apply(ast.Sub() if isinstance(op, ast.USub) else ast.Add(), _ZERO, _evaluate(operand, columns))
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


class InOrder(ast.NodeTransformer):
    """Rewrites each comparison of one of the `orders` with a constant."""

    def __init__(self, orders: Orders) -> None:
        self._choices = dict(orders)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        sides = [node.left, *node.comparators]
        if not any(isinstance(side, ast.Name) and side.id in self._choices for side in sides):
            return node
        links = [self._link(sides[at], op, sides[at + 1]) for at, op in enumerate(node.ops)]
        joined = links[0] if len(links) == 1 else ast.BoolOp(ast.And(), links)
        return ast.fix_missing_locations(ast.copy_location(joined, node))

    def _link(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> ast.expr:
        compare = COMPARISONS.get(type(op))
        match left, right:
            case ast.Name(name), ast.Constant(value) if compare and name in self._choices:
                return self._among(name, value, compare)
            case ast.Constant(value), ast.Name(name) if compare and name in self._choices:
                return self._among(name, value, lambda own, other: compare(other, own))
        return ast.Compare(left, [op], [right])

    def _among(self, name: str, value: Any, compare: Callable[[int, int], bool]) -> ast.expr:
        choices = self._choices[name]
        listed = ", ".join(map(str, choices))
        if value not in choices:
            raise InputError(f"{name} is never {quote(value)}; its values are {listed}")
        passing = [choice for at, choice in enumerate(choices) if compare(at, choices.index(value))]
        if not passing:
            raise InputError(f"{name} is never beyond {quote(value)}; its values are {listed}")
        return ast.Compare(ast.Name(name), [ast.In()], [ast.List([ast.Constant(choice) for choice in passing])])
