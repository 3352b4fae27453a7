"""What a solver declares about each parameter: its default, the range to tune over, and its legal values."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from instances.errors import InputError, quote, unknown

Value = bool | int | float | str
Params = dict[str, Value]


@dataclass(frozen=True)
class Real:
    """A real parameter, tuned over [low, high]. `legal` is wider where a user may set it outside that range."""

    low: float
    high: float
    default: float
    log: bool = False
    levels: Sequence[float] = ()  # in the orthogonal table; empty if it is not one of the table's factors
    legal: tuple[float, float] | None = None

    whole: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not -math.inf < self.low <= self.high < math.inf:
            raise InputError(f"the range must be finite and rising, not {self.low} to {self.high}")
        if self.log and self.low <= 0:
            raise InputError(f"a logarithmic range must start above 0, not at {self.low}")
        for name in ("low", "high", "default"):
            object.__setattr__(self, name, self.check(getattr(self, name)))

    def check(self, value: Any) -> Any:
        """The value in its proper type, so that 5, 5.0 and "5" make the same run."""
        try:
            number = float(value) if isinstance(value, str | numbers.Real) and not isinstance(value, bool) else None
        except (ValueError, OverflowError):
            number = None
        low, high = self.legal or (self.low, self.high)
        if number is None or not low <= number <= high or (self.whole and not number.is_integer()):
            kind = "whole number" if self.whole else "number"
            raise InputError(f"must be a {kind} from {low:.10g} to {high:.10g}, not {quote(value)}")
        return int(number) if self.whole else number

    def to_unit(self, value: float) -> float:
        """Where a value lies in the range, from 0 to 1, on the range's own scale."""
        low, high, value = (math.log(x) if self.log else x for x in (self.low, self.high, value))
        return (value - low) / (high - low) if high > low else 0.5

    def from_unit(self, share: float) -> float:
        value = self.low * (self.high / self.low) ** share if self.log else self.low + share * (self.high - self.low)
        return self.nearest(value)

    def nearest(self, value: Any) -> float:
        """The nearest value in the range, to four digits: more would only make tables hard to read."""
        return min(self.high, max(self.low, round(value) if self.whole else float(f"{value:.4g}")))

    def describe(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high, "log": self.log, "whole": self.whole}

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}" + (", log" if self.log else "")


@dataclass(frozen=True)
class Integer(Real):
    """A whole-numbered parameter, tuned over [low, high]."""

    whole: ClassVar[bool] = True


@dataclass(frozen=True)
class Choice:
    """A parameter that takes one of a few values."""

    choices: Sequence[Value]
    default: Value
    levels: Sequence[Value] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "choices", tuple(self.choices))
        if not all(isinstance(choice, Value) for choice in self.choices) or len(set(self.choices)) < len(self.choices):
            raise InputError("choices must be distinct texts, numbers or booleans")
        object.__setattr__(self, "default", self.check(self.default))

    def check(self, value: Any) -> Value:
        for choice in self.choices:
            if value == choice or value == as_text(choice):
                return choice
        raise InputError(f"must be one of {self}, not {quote(value)}")

    def nearest(self, value: Value) -> Value:
        return value if value in self.choices else self.choices[0]

    def describe(self) -> dict[str, Any]:
        return {"choices": list(self.choices)}

    def __str__(self) -> str:
        return ", ".join(map(as_text, self.choices))


Parameter = Real | Choice


def as_text(value: Value) -> str:
    """A value as it is written on a command line."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def share_of(size: int, share: float) -> int:
    """A share of a population: at least one individual, unless the share is 0."""
    return max(1, round(size * share)) if share else 0


def complete(parameters: Mapping[str, Parameter], given: Mapping[str, Any]) -> Params:
    """The given values, checked, with defaults for the rest."""
    params: Params = {name: parameter.default for name, parameter in parameters.items()}
    for name, value in given.items():
        if name not in parameters:
            raise InputError(unknown("parameter", name, parameters))
        try:
            params[name] = parameters[name].check(value)
        except InputError as error:
            raise InputError(f"{name} {error}") from None
    return params
