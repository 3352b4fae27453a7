"""What an expression of constants comes to, by R's rules for NA and for texts that meet numbers."""

import math
import operator
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial
from itertools import cycle, islice
from typing import Any

from instances.errors import InputError, quote
from studies.file.irace.r.syntax import Call, Constant, Name, Node, Scalar

Vector = tuple[Scalar, ...]  # NULL is the empty one

COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
PREDEFINED: dict[str, Vector] = {"T": (True,), "F": (False,), "pi": (math.pi,)}

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: sum(terms),
    "-": lambda first, second=None: -first if second is None else first - second,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "%%": operator.mod,
    "%/%": operator.floordiv,
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "log2": math.log2,
    "log10": math.log10,
    "floor": math.floor,
    "ceiling": math.ceil,
    "trunc": math.trunc,
    "round": lambda number, digits=0: round(number, int(digits)),
}
_SEPARATORS = {"paste": " ", "paste0": "", "file.path": "/"}
_LONGEST = 1_000_000  # of a vector, and of a text


def evaluate(node: Node, variables: Mapping[str, Vector]) -> Vector:
    """The value of `node`. Only the functions of this file are known, and none of them has an effect."""
    match node:
        case Constant(value):
            return (value,)
        case Name(name) if name in variables or name in PREDEFINED:
            return variables[name] if name in variables else PREDEFINED[name]
        case Name(name):
            raise InputError(f"{quote(name)} has no value; a text needs quotes")
        case Call("paste", (*parts, Call("=", (Name("sep"), separator)))):
            glue = as_character(single(evaluate(separator, variables)))
            return _pasted(glue, [evaluate(part, variables) for part in parts])
    assert isinstance(node, Call)
    if node.function not in _FUNCTIONS:
        if node.function in ("=", "<-", "->"):
            raise InputError(f"`{node.function}` cannot stand here; a comparison is written `==`")
        raise InputError(f"{node.function}() is R code, which shoptune does not run")
    arguments = [evaluate(argument, variables) for argument in node.arguments]
    try:
        return _FUNCTIONS[node.function](*arguments)
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(f"cannot work out `{node.function}` of these arguments") from None


def single(vector: Vector) -> Scalar:
    """The one value of `vector`."""
    if len(vector) != 1:
        raise InputError(f"expected one value, found {len(vector)}")
    return vector[0]


def as_character(value: Scalar) -> str:
    """As R writes it: with 15 digits, and with an exponent where that is shorter, as in 1e-04 and 1e+05."""
    if value is None:
        return "NA"
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return str(value).replace("inf", "Inf")
    rounded = Decimal(f"{value + 0.0:.15g}").normalize()
    scientific = f"{value:.{len(rounded.as_tuple().digits) - 1}e}"
    return min(format(rounded, "f"), scientific, key=len)


def as_numeric(value: Scalar) -> float | None:
    """None for a text that spells no number."""
    try:
        number = math.nan if value is None or "_" in str(value) else float(value)
    except ValueError:
        return None
    return None if math.isnan(number) else number


def as_logical(value: Scalar) -> bool | None:
    """The truth of a number or of a logical value, or of a text that spells one."""
    if value in ("TRUE", "FALSE"):
        return value == "TRUE"
    if isinstance(value, str):
        raise InputError(f"the text {quote(value)} is neither true nor false; compare it with `==`")
    return None if value is None else bool(value)


def compare(symbol: str, left: Scalar, right: Scalar) -> bool | None:
    """If either is a text, both are compared as texts."""
    if left is None or right is None:
        return None
    if isinstance(left, str) or isinstance(right, str):
        return COMPARISONS[symbol](_in_dictionary(as_character(left)), _in_dictionary(as_character(right)))
    return COMPARISONS[symbol](left, right)


def _in_dictionary(text: str) -> tuple[str, str]:
    return text.casefold(), text.swapcase()


def _each(function: Callable[..., Scalar], *vectors: Vector) -> Vector:
    """Shorter vectors are repeated."""
    if not all(vectors):
        return ()
    length = max(map(len, vectors))
    return tuple(function(*values) for values in islice(zip(*map(cycle, vectors), strict=False), length))


def _calculate(function: Callable[..., Any], *values: Scalar) -> Scalar:
    for value in values:
        if isinstance(value, str):
            raise InputError(f"cannot calculate with the text {quote(value)}; as.numeric() makes it a number")
    return None if None in values else float(function(*values))


def _connect(deciding: bool, left: Scalar, right: Scalar) -> bool | None:
    truths = as_logical(left), as_logical(right)
    if deciding in truths:
        return deciding
    return None if None in truths else not deciding


def _negate(value: Scalar) -> bool | None:
    return None if value is None else not as_logical(value)


def _as_integer(value: Scalar) -> int | None:
    number = as_numeric(value)
    return None if number is None else int(number)


def _combine(*vectors: Vector) -> Vector:
    if sum(map(len, vectors)) > _LONGEST:
        raise InputError(f"more than the limit of {_LONGEST:,} values")
    values = tuple(value for vector in vectors for value in vector)
    if any(isinstance(value, str) for value in values):
        return tuple(None if value is None else as_character(value) for value in values)
    return values


def _among(tested: Vector, listed: Vector) -> Vector:
    """Never NA."""
    return tuple(any(value is item or compare("==", value, item) for item in listed) for value in tested)


def _sequence(start: Vector, stop: Vector) -> Vector:
    first, last = (int(single(end)) for end in (start, stop))  # type: ignore[arg-type]
    if abs(last - first) > _LONGEST or first != start[0]:
        raise InputError(f"a sequence has up to {_LONGEST:,} whole numbers")
    step = 1 if first <= last else -1
    return tuple(range(first, last + step, step))


def _extreme(function: Callable[..., Any], *vectors: Vector) -> Vector:
    return (_calculate(lambda *values: function(values), *_combine(*vectors)),)


def _pasted(glue: str, vectors: list[Vector]) -> Vector:
    def joined(*values: Scalar) -> str:
        text = glue.join(map(as_character, values))
        if len(text) > _LONGEST:
            raise InputError(f"a text is longer than the limit of {_LONGEST:,} characters")
        return text

    parts = [vector for vector in vectors if vector]
    return _each(joined, *parts) if parts else ()


def _paste(glue: str, *vectors: Vector) -> Vector:
    return _pasted(glue, list(vectors))


_FUNCTIONS: dict[str, Callable[..., Vector]] = {
    "c": _combine,
    ":": _sequence,
    "%in%": _among,
    "min": partial(_extreme, min),
    "max": partial(_extreme, max),
    "!": partial(_each, _negate),
    "&": partial(_each, partial(_connect, False)),
    "|": partial(_each, partial(_connect, True)),
    "is.na": partial(_each, lambda value: value is None),
    "as.numeric": partial(_each, as_numeric),
    "as.double": partial(_each, as_numeric),
    "as.integer": partial(_each, _as_integer),
    "as.character": partial(_each, lambda value: None if value is None else as_character(value)),
    **{name: partial(_paste, glue) for name, glue in _SEPARATORS.items()},
    **{symbol: partial(_each, partial(compare, symbol)) for symbol in COMPARISONS},
    **{name: partial(_each, partial(_calculate, function)) for name, function in _ARITHMETIC.items()},
}
