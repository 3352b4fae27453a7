"""R's conditions and bounds in the grammar of `solver/parameters/expressions.py`, with the same meaning.

R's NA is our "unknown". irace holds the values of a choice as texts, so `x == 1` is false for the value 1.0.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from instances.errors import InputError, quote, unknown
from studies.file.irace.r.syntax import Call, Constant, Name, Node, Scalar, names_in
from studies.file.irace.r.values import (
    COMPARISONS,
    PREDEFINED,
    as_character,
    as_logical,
    as_numeric,
    evaluate,
    single,
)

_UNKNOWN = "number('NA')"
_TRUTHS = {True: "true", False: "false", None: _UNKNOWN}
_CONNECTIVES = {"&": "and", "|": "or"}
_LOGICAL = {*_CONNECTIVES, *COMPARISONS, "!", "%in%", "is.na"}
_OPERATORS = {"+": "+", "-": "-", "*": "*", "/": "/", "%%": "%", "^": "**"}
_OF_ONE = ("abs", "round", "floor", "ceiling", "trunc", "sqrt", "exp", "log")
_LARGEST = 1e307  # stands for Inf


class Variable(NamedTuple):
    """A parameter, as an expression sees it."""

    name: str  # ours
    choices: Sequence[str]  # none for a number


class Translator:
    """Translates expressions over the `variables`, which are listed by irace's names.

    Attributes:
        surprises: Sentences about tests that would come out otherwise if their texts were numbers.
    """

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._variables = variables
        self.surprises: list[str] = []

    def condition(self, node: Node) -> str | bool:
        """Our condition that holds where `node` is TRUE; or the answer itself, if `node` names no parameter."""
        if not self.parameters_in(node):
            return bool(_truth_of(node, {}))
        return self._truth(node, exact=False)

    def number(self, node: Node) -> str:
        """Our expression for the number that `node` is."""
        if not self.parameters_in(node):
            return _number_text(single(evaluate(node, {})))
        match node:
            case Name(name) if self._is_choice(node):
                raise InputError(f"{name} is a text; as.numeric({name}) makes it a number")
            case Name(name):
                return self._variables[name].name
            case Call("as.numeric" | "as.double", (Name(name) as inner,)) if self._is_choice(inner):
                return f"number({self._variables[name].name})"
            case Call("as.numeric" | "as.double" | "+", (inner,)):
                return self.number(inner)
            case Call("as.integer", inners):
                return f"trunc({self.number(Call('as.numeric', inners))})"
            case Call("-", (inner,)):
                return f"(-{self.number(inner)})"
            case Call(symbol, (left, right)) if symbol in _OPERATORS:
                return f"({self.number(left)} {_OPERATORS[symbol]} {self.number(right)})"
            case Call(function, _) if function in _LOGICAL:
                return f"({self._truth(node, exact=True)})"
        assert isinstance(node, Call)
        return self._function(node)

    def parameters_in(self, node: Node) -> list[str]:
        """By irace's names. Any other name in `node` is a mistake."""
        for name in names_in(node):
            if name not in self._variables and name not in PREDEFINED:
                raise InputError(f"{unknown('parameter', name, self._variables)} (a text needs quotes)")
        return [name for name in names_in(node) if name in self._variables]

    def _function(self, node: Call) -> str:
        match node:
            case Call("%/%", parts):
                return f"floor({self.number(Call('/', parts))})"
            case Call("min" | "max", (Call("c", parts),)):
                return self.number(Call(node.function, parts))
            case Call("min" | "max", (only,)):
                return self.number(only)
            case Call("min" | "max", parts):
                return f"{node.function}({', '.join(map(self.number, parts))})"
            case Call("round", (inner, Call("=", (Name("digits"), digits)) | digits)):
                scale = self.number(Call("^", (Constant(10.0), digits)))
                return f"(round({self.number(inner)} * {scale}) / {scale})"
            case Call("log2" | "log10", (inner,)):
                return f"(log({self.number(inner)}) / log({node.function.removeprefix('log')}))"
            case Call(function, (inner,)) if function in _OF_ONE:
                return f"{function}({self.number(inner)})"
            case Call("=" | "<-" | "->"):
                raise InputError(f"`{node.function}` cannot stand here; a comparison is written `==`")
        raise InputError(f"shoptune cannot work out `{node.function}` here, and runs no R code")

    def _truth(self, node: Node, exact: bool) -> str:
        """Unless it must be `exact`, as under a negation, unknown may stand for FALSE, and the other way round."""
        names = self.parameters_in(node)
        if not names:
            return _TRUTHS[_truth_of(node, {})]
        if len(names) == 1 and self._variables[names[0]].choices:
            return self._by_choice(node, names[0], exact)
        match node:
            case Call("&" | "|" as symbol, (_, _)):
                parts = [f"({self._truth(part, exact)})" for part in _chain(node, symbol)]
                return f" {_CONNECTIVES[symbol]} ".join(parts)
            case Call("!", (inner,)):
                return f"not ({self._truth(inner, exact=True)})"
            case Call("is.na", (inner,)):
                return f"not ({self._active(inner)})"
            case Call("%in%", (tested, listed)):
                return self._among(tested, listed, exact)
            case Call(symbol, (left, right)) if symbol in COMPARISONS:
                return self._comparison(symbol, left, right)
            case Call(function, _) if function in _LOGICAL:
                raise InputError(f"`{function}` has the wrong number of arguments")
        return f"{self.number(node)} != 0"

    def _by_choice(self, node: Node, name: str, exact: bool) -> str:
        """A test of one choice is worked out for each of its values, and for NA."""
        ours, choices = self._variables[name]
        truths = {choice: _truth_of(node, {name: choice}) for choice in choices}
        self._note_surprise(node, name, truths)
        text = _one_of(ours, [choice for choice in choices if truths[choice]], choices)
        if exact and (open_ones := [choice for choice in choices if truths[choice] is None]):
            text = f"({text} or {_one_of(ours, open_ones, choices)} and {_UNKNOWN})"
        if_inactive = _truth_of(node, {name: None})
        if if_inactive:
            return f"not active({ours}) or {text}"
        if exact and if_inactive is False:
            return f"active({ours}) and {text}"
        return text

    def _note_surprise(self, node: Node, name: str, truths: Mapping[str, bool | None]) -> None:
        for choice, truth in truths.items():
            with suppress(InputError):
                number = as_numeric(choice)
                if number is not None and truth != _truth_of(node, {name: number}) and _has_number(node):
                    self.surprises.append(
                        f"R compares the values of {name} as texts, so its test is {as_character(truth)} "
                        f"for {choice}. shoptune does the same. as.numeric({name}) would compare numbers."
                    )
                    return

    def _among(self, tested: Node, listed: Node, exact: bool) -> str:
        """R's `%in%` is FALSE for NA, unless NA is listed."""
        if self.parameters_in(listed):
            items = listed.arguments if isinstance(listed, Call) and listed.function == "c" else (listed,)
            return " or ".join(self._matches(tested, item) for item in items)
        values = evaluate(listed, {})
        numbers = [_number_text(number) for number in map(_equal_number, values) if number is not None]
        subject = self.number(tested)
        text = f"{subject} in [{', '.join(numbers)}]" if numbers else f"{subject} != {subject}"
        if None in values:
            return f"not ({self._active(tested)}) or {text}"
        return f"{self._active(tested)} and {text}" if exact else text

    def _matches(self, tested: Node, item: Node) -> str:
        equation = Call("==", (tested, item))
        both_na = f"not ({self._active(tested)}) and not ({self._active(item)})"
        return f"{self._active(equation)} and ({self._truth(equation, exact=True)}) or {both_na}"

    def _comparison(self, symbol: str, left: Node, right: Node) -> str:
        if symbol not in ("==", "!="):
            return f"{self.number(left)} {symbol} {self.number(right)}"
        if self._is_choice(left) and self._is_choice(right):
            first, second = (self._variables[names_in(side)[0]].name for side in (left, right))
            return f"{first} {symbol} {second}"
        return f"{self._side(left)} {symbol} {self._side(right)}"

    def _side(self, node: Node) -> str:
        """Of an equation whose other side is a number."""
        match node:
            case Constant(str(text)) if (number := _equal_number(text)) is not None:
                return _number_text(number)
            case Name() if self._is_choice(node):
                return self.number(Call("as.numeric", (node,)))
        return self.number(node)

    def _active(self, node: Node) -> str:
        return " and ".join(f"active({self._variables[name].name})" for name in self.parameters_in(node)) or "true"

    def _is_choice(self, node: Node) -> bool:
        return isinstance(node, Name) and node.name in self._variables and bool(self._variables[node.name].choices)


def _truth_of(node: Node, values: Mapping[str, Scalar]) -> bool | None:
    return as_logical(single(evaluate(node, {name: (value,) for name, value in values.items()})))


def _chain(node: Node, symbol: str) -> list[Node]:
    if isinstance(node, Call) and node.function == symbol:
        return [link for part in node.arguments for link in _chain(part, symbol)]
    return [node]


def _has_number(node: Node) -> bool:
    if isinstance(node, Call):
        return any(map(_has_number, node.arguments))
    return isinstance(node, Constant) and isinstance(node.value, int | float)


def _one_of(name: str, passing: list[str], choices: Sequence[str]) -> str:
    """In the shortest form, since a condition's length is limited."""
    others = [choice for choice in choices if choice not in passing]
    if not passing:
        return f"{name} != {name}"
    if not others:
        return f"{name} == {name}"
    if len(passing) == 1:
        return f"{name} == {passing[0]!r}"
    return f"{name} in {passing!r}" if len(passing) <= len(others) else f"{name} not in {others!r}"


def _equal_number(value: Scalar) -> float | None:
    """The number that R finds equal to `value`, if there is one."""
    number = as_numeric(value)
    if isinstance(value, str) and number is not None and value not in (as_character(number), f"{number:.0f}"):
        return None
    return number


def _number_text(value: Scalar) -> str:
    if isinstance(value, str):
        raise InputError(f"expected a number, found the text {quote(value)}")
    if value is None:
        return _UNKNOWN
    text = repr(max(-_LARGEST, min(_LARGEST, float(value)))).removesuffix(".0")
    return f"({text})" if value < 0 else text
