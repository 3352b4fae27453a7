"""The numbers that a user's solver reports besides its schedule, such as its restarts."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from instances.errors import InputError, quote

_MOST = 50
_NAME = re.compile(r"[A-Za-z]([A-Za-z0-9_ .-]{0,58}[A-Za-z0-9_])?")  # as every MLflow takes for a metric
# A schedule's JSON has these numbers for other ends.
_OUR_KEYS = {"makespan", "evaluations", "seconds", "seed", "reference", "rpd", "value"}


def measurements_in(answer: Mapping[str, Any]) -> dict[str, float]:
    """Those under the key `measurements` of a solver's `answer`, and any further number that stands beside it."""
    further = {
        name: value
        for name, value in answer.items()
        if name not in _OUR_KEYS and _is_name(name) and isinstance(value, Real) and _is_finite(value)
    }
    if len(further) > _MOST:  # an answer may have any further keys, so they must not fail a run
        further = {}
    given = answer.get("measurements")
    return checked_measurements(further) | checked_measurements({} if given is None else given)


def checked_measurements(given: Any) -> dict[str, float]:
    """As plain numbers. None and NaN mean that this run has no value."""
    if not isinstance(given, Mapping):
        raise InputError(f"measurements: expected numbers by name, found {quote(given)}")
    check_measurement_names(given)
    numbers = {}
    for name, value in given.items():
        if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
            continue
        if not isinstance(value, Real | np.bool_) or not _is_finite(value):
            raise InputError(f"measurements: {name} must be a finite number, or None, not {quote(value)}")
        numbers[name] = int(value) if isinstance(value, int | np.integer | np.bool_) else float(value)
    return numbers


def check_measurement_names(named: Mapping[str, Any]) -> None:
    """Refuses names that could not be columns and metrics."""
    if len(named) > _MOST:
        raise InputError(f"measurements: a run may have up to {_MOST}, not {len(named)}")
    for name in named:
        if not _is_name(name):
            advice = "start with a letter, and use up to 60 letters, digits and _"
            raise InputError(f"measurements: {quote(name)} cannot be a name; {advice}")


def _is_name(name: Any) -> bool:
    return isinstance(name, str) and bool(_NAME.fullmatch(name))


def _is_finite(number: Any) -> bool:
    try:
        return math.isfinite(number)
    except OverflowError:
        return False
