"""Checks of what a user passes to a public call. Each error names the argument.

They lie in the lowest layer so that every package can use them. NumPy's numbers count as Python's.
"""

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from instances.errors import InputError, quote


def wrong_argument(name: str, expected: str, value: object) -> InputError:
    """The error for the argument `name`, whose `value` is not what is `expected`, such as "a path"."""
    return InputError(f"{name} must be {expected}, not {quote(value)}")


def is_number(value: object) -> bool:
    """Whether `value` is a real number. True and False are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_whole(value: Any) -> bool:
    """Whether `value` is a number without a fraction, such as 3 or 1e4."""
    return is_number(value) and (isinstance(value, numbers.Integral) or float(value).is_integer())


def as_whole(name: str, value: Any, least: int | None = None) -> int:
    """The `value` of the argument `name` as an int, which must not be below `least`."""
    if not is_whole(value):
        raise wrong_argument(name, "a whole number", value)
    if least is not None and value < least:
        raise wrong_argument(name, f"at least {least}", int(value))
    return int(value)


def as_path(name: str, value: Any) -> Path:
    """The `value` of the argument `name` as a Path."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or "\0" in text:
        raise wrong_argument(name, "a path", value)
    return Path(text)


def as_tuple(name: str, values: Any) -> tuple[Any, ...]:
    """The `values` of the argument `name`, from a list or the like."""
    if not np.iterable(values):
        raise wrong_argument(name, "a list", values)
    return tuple(values)


def as_floats(name: str, values: Any) -> tuple[float, ...]:
    """The `values` of the argument `name` as floats."""
    try:
        return tuple(map(float, values))
    except (TypeError, ValueError):
        raise wrong_argument(name, "a list of numbers", values) from None


def as_pair(name: str, values: Any) -> tuple[Any, Any]:
    """The `values` of the argument `name`, which must be two numbers."""
    pair = tuple(values) if np.iterable(values) else ()
    if len(pair) != 2 or not all(map(is_number, pair)):
        raise wrong_argument(name, "a pair of numbers", values)
    return pair[0], pair[1]


def check_optional_dicts(**arguments: object) -> None:
    """Refuses any of the `arguments` that is neither None nor a mapping whose keys are texts."""
    for name, value in arguments.items():
        is_dict = isinstance(value, Mapping) and all(isinstance(key, str) for key in value)
        if value is not None and not is_dict:
            raise wrong_argument(name, "a dict whose keys are texts", value)


def check_numbers(**arguments: object) -> None:
    """Refuses any of the `arguments` that is no number."""
    for name, value in arguments.items():
        if not is_number(value):
            raise wrong_argument(name, "a number", value)


def check_flags(**arguments: object) -> None:
    """Refuses any of the `arguments` that is not True or False. 1 and 0 pass for them."""
    for name, value in arguments.items():
        if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
            raise wrong_argument(name, "True or False", value)


def check_texts(**arguments: object) -> None:
    """Refuses any of the `arguments` that is no text."""
    for name, value in arguments.items():
        if not isinstance(value, str):
            raise wrong_argument(name, "a text", value)


def check_optional_texts(**arguments: object) -> None:
    """Refuses any of the `arguments` that is neither a text nor None. It shows no value, which may hold a password."""
    for name, value in arguments.items():
        if value is not None and not isinstance(value, str):
            raise InputError(f"{name} must be a text or None, not of the type {type(value).__name__}")
