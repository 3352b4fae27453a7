"""Comparisons with an ordered choice. `level > "low"` is read as `level in ["medium", "high"]`."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from instances.errors import InputError, quote

Orders = tuple[tuple[str, tuple[Any, ...]], ...]  # names with their choices, in a form that can be hashed

COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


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
