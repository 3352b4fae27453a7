"""What a solver declares about each parameter: its default, the range to tune over, and its legal values."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from instances.arguments import as_pair, as_tuple, check_flags, check_numbers, check_optional_texts
from instances.errors import InputError, quote, unknown
from solver.parameters.grid import Grid

Value = bool | int | float | str
Params = dict[str, Value]

_MOST_STEPS = 10**10


@dataclass(frozen=True)
class Real:
    """A real parameter of your own solver; see `tunable`.

    Attributes:
        low: The lowest value that a search tries.
        high: The highest.
        default: The value where none is given.
        log: Whether to search on a logarithmic scale.
        levels: Five values for the orthogonal table; without them, it is not one of the table's factors.
        legal: A wider `(low, high)`, within which it may be set by hand.
        when: A condition on other parameters, such as `"method == 'tabu'"`. Where it fails, this one is left out.
        step: A search then tries only `low`, `low + step` and so on, up to `high`. The default must be one of them.

    Example:
        >>> from shoptune import Real
        >>> print(Real(0.001, 1, default=0.1, log=True))
        0.001 to 1, log
    """

    low: float
    high: float
    default: float
    log: bool = False
    levels: Sequence[float] = ()
    legal: tuple[float, float] | None = None
    when: str | None = field(default=None, kw_only=True)
    step: float | None = field(default=None, kw_only=True)

    whole: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("low", "high", "default", "log", "step"):
            object.__setattr__(self, name, _plain(getattr(self, name)))
        object.__setattr__(self, "levels", tuple(map(_plain, as_tuple("levels", self.levels))))
        check_numbers(low=self.low, high=self.high)
        check_flags(log=self.log)
        check_optional_texts(when=self.when)
        if self.legal is not None:
            as_pair("legal", self.legal)
        if not -math.inf < self.low <= self.high < math.inf:
            raise InputError(f"the range must be finite and rising, not {self.low} to {self.high}")
        if self.log and self.low <= 0:
            raise InputError(f"a logarithmic range must start above 0, not at {self.low}")
        for name in ("low", "high", "default"):
            object.__setattr__(self, name, _checked_value(self, name, getattr(self, name)))
        if self.step is not None:
            self._check_step(self.step)

    def _check_step(self, step: float) -> None:
        check_numbers(step=step)
        reach = self.high - self.low
        if not 0 < step < math.inf or (self.whole and step != int(step)):
            raise InputError(f"step must be a {'whole ' * self.whole}number above 0, not {quote(step)}")
        if reach / step > _MOST_STEPS:
            raise InputError(f"a step of {step:g} is too fine for the range; leave it out")
        object.__setattr__(self, "step", int(step) if self.whole else float(step))
        assert self._grid
        if reach and not self._grid.steps:
            raise InputError(f"a step of {step:g} is longer than the range, {self.low:.10g} to {self.high:.10g}")
        if not self._grid.holds(self.default):
            raise InputError(
                f"default {self.default} is between two steps; the nearest is {self.nearest(self.default)}"
            )

    @cached_property
    def _grid(self) -> Grid | None:
        return None if self.step is None else Grid(self.low, self.high, self.step)

    @property
    def top(self) -> float:
        """The highest value that a search tries: `high`, or the last step below it."""
        return self._grid.top if self._grid else self.high

    def check(self, value: Any) -> Any:
        """The `value` in its proper type, so that 5, 5.0 and "5" make the same run."""
        value = _plain(value)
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
        """Where a `value` lies in the range, from 0 to 1, on the range's own scale."""
        low, high, value = (math.log(x) if self.log else x for x in (self.low, self.top, value))
        return (value - low) / (high - low) if high > low else 0.5

    def from_unit(self, share: float) -> float:
        """The value that lies at a `share` of the range, from 0 to 1."""
        value = self.low * (self.top / self.low) ** share if self.log else self.low + share * (self.top - self.low)
        return self.nearest(value if self._grid else self.rounded(value))

    def rounded(self, value: float) -> float:
        """The `value` to a thousandth of the range or finer: more digits would only make tables hard to read."""
        reach = value * min(1, math.log(self.high / self.low)) if self.log else self.high - self.low
        if self.whole or not 0 < reach < math.inf:
            return round(value) if self.whole else value
        return round(value, 3 - math.floor(math.log10(reach))) + 0.0  # which turns -0.0 into 0.0

    def nearest(self, value: Any) -> float:
        """The `value`, or the end of the range that it lies beyond. With a step, the nearest step."""
        return self._grid.nearest(value) if self._grid else min(self.high, max(self.low, value))

    def describe(self) -> dict[str, Any]:
        """What a search may try, as a study stores it."""
        described = {"low": self.low, "high": self.top, "log": self.log, "whole": self.whole}
        if self.step:
            described["step"] = self.step
        return described | _condition(self)

    def __str__(self) -> str:
        steps = f" in steps of {self.step:.10g}" if self.step else ""
        return f"{self.low:.10g} to {self.top:.10g}{steps}" + (", log" if self.log else "")


@dataclass(frozen=True)
class Integer(Real):
    """A whole-numbered parameter of your own solver; see `tunable`.

    Attributes:
        low: The lowest value that a search tries.
        high: The highest.
        default: The value where none is given.
        log: Whether to search on a logarithmic scale.
        levels: Five values for the orthogonal table; without them, it is not one of the table's factors.
        legal: A wider `(low, high)`, within which it may be set by hand.
        when: A condition on other parameters, such as `"method == 'tabu'"`. Where it fails, this one is left out.
        step: A search then tries only `low`, `low + step` and so on, up to `high`. The default must be one of them.

    Example:
        >>> from shoptune import Integer
        >>> Integer(10, 200, default=50).default
        50
    """

    whole: ClassVar[bool] = True


@dataclass(frozen=True)
class Choice:
    """A parameter of your own solver that takes one of a few values; see `tunable`.

    Attributes:
        choices: Distinct texts, numbers or booleans.
        default: The choice where none is given.
        levels: Five of the choices for the orthogonal table; without them, it is not one of the table's factors.
        when: A condition on other parameters, such as `"size > 10"`. Where it fails, this one is left out.
        ordered: Whether the choices are listed in an order, such as low, medium, high, so that neighbours act alike.

    Example:
        >>> from shoptune import Choice
        >>> print(Choice(["swap", "insert"], default="swap"))
        swap, insert
    """

    choices: Sequence[Value]
    default: Value
    levels: Sequence[Value] = ()
    when: str | None = field(default=None, kw_only=True)
    ordered: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "choices", tuple(map(_plain, as_tuple("choices", self.choices))))
        object.__setattr__(self, "levels", tuple(map(_plain, as_tuple("levels", self.levels))))
        check_optional_texts(when=self.when)
        check_flags(ordered=self.ordered)
        if not all(isinstance(choice, Value) for choice in self.choices) or len(set(self.choices)) < len(self.choices):
            raise InputError("choices must be distinct texts, numbers or booleans")
        spellings = [as_text(choice) for choice in self.choices]
        if repeated := [text for text in spellings if spellings.count(text) > 1]:
            raise InputError(f"two choices are both spelled {repeated[0]}, so no command or file could tell them apart")
        object.__setattr__(self, "default", _checked_value(self, "default", self.default))

    def check(self, value: Any) -> Value:
        """The choice that a `value` is, or spells."""
        value = _plain(value)
        for choice in self.choices:
            if value == choice or value == as_text(choice):
                return choice
        raise InputError(f"must be one of {self}, not {quote(value)}")

    def nearest(self, value: Value) -> Value:
        """The `value` if it is a choice, and else the first choice."""
        return value if value in self.choices else self.choices[0]

    def describe(self) -> dict[str, Any]:
        """What a search may try, as a study stores it."""
        order = {"ordered": True} if self.ordered else {}
        return {"choices": list(self.choices)} | order | _condition(self)

    def __str__(self) -> str:
        return (" < " if self.ordered else ", ").join(map(as_text, self.choices))


@dataclass(frozen=True)
class Switch(Choice):
    """Whether an operator of a variant is used. A search leaves it on, unless its `space` names it."""

    choices: Sequence[Value] = (True, False)
    default: Value = True


Parameter = Real | Choice


def grid_of(parameter: Parameter) -> Grid | None:
    """The values that a search tries, if `parameter` is a number with a step."""
    return parameter._grid if isinstance(parameter, Real) else None


def _plain(value: Any) -> Any:
    """Python's own type for one of NumPy's. A float32 of 0.1 becomes 0.1, as it is printed."""
    if isinstance(value, np.ndarray):
        return value.tolist() if value.ndim else _plain(value[()])
    if isinstance(value, np.floating):
        return float(str(value))
    return value.item() if isinstance(value, np.generic) else value


def _checked_value(parameter: Parameter, name: str, value: Any) -> Value:
    """As the parameter's `check`, with the `name` of the value in the error."""
    try:
        return parameter.check(value)
    except InputError as error:
        raise InputError(f"{name} {error}") from None


def _condition(parameter: Parameter) -> dict[str, str]:
    return {} if parameter.when is None else {"when": parameter.when}


def as_text(value: Value) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def as_argument(value: Value) -> str:
    """A real has no exponent, since many programs would take -1e-05 for an option."""
    return format(Decimal(repr(float(value))), "f") if isinstance(value, float) else as_text(value)


def describe_values(params: Params) -> str:
    """For readers, such as "x = 1, y = 2"."""
    return ", ".join(f"{name} = {as_text(value)}" for name, value in params.items())


def describe_changes(changes: Mapping[str, Sequence[Any]]) -> str:
    """Each is a pair of values, from and to. The first is None for a parameter that was inactive."""
    return ", ".join(
        f"{name} = {as_text(after)}" if before is None else f"{name} from {as_text(before)} to {as_text(after)}"
        for name, (before, after) in changes.items()
    )


def share_of(size: int, share: float) -> int:
    """A share of a population: at least one individual, unless the share is 0."""
    return max(1, round(size * share)) if share else 0


def checked(parameters: Mapping[str, Parameter], given: Mapping[str, Any]) -> Params:
    params: Params = {}
    for name, value in given.items():
        if name not in parameters:
            raise InputError(unknown("parameter", str(name), parameters))
        params[name] = _checked_value(parameters[name], name, value)
    return params
