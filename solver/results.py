"""What a run comes to: how it ended, its named values, its effort, its history and its solution."""

import time
import traceback
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from instances.errors import ShoptuneError
from solver.schedules.rows import Point

_ERROR_CHARACTERS = 7500
_SHOWN_FAULTS = 3


class Ending(StrEnum):
    """How a run ended. What a node did wrong is no ending: that run is made again."""

    OK = "ok"
    ERROR = "error"  # the solver crashed or gave no answer, or its checker crashed
    INVALID = "invalid"  # its answer did not pass the check
    TIMEOUT = "timeout"  # it was stopped at the time limit
    MEMORY = "memory"  # it was stopped at its memory limit
    REJECTED = "rejected"  # it said that this configuration must not win; nothing went wrong

    @property
    def is_limit(self) -> bool:
        """Whether the run was stopped for using too much."""
        return self in (Ending.TIMEOUT, Ending.MEMORY)


class RunError(ShoptuneError):
    """Ends a run with this `ending`, after so many `seconds` of search. Any other error ends it with `ERROR`."""

    def __init__(self, message: str, ending: Ending = Ending.ERROR, seconds: float = 0.0) -> None:
        super().__init__(message)
        self.ending = ending
        self.seconds = seconds

    @classmethod
    def reworded(cls, error: BaseException, message: str) -> "RunError":
        """With the ending of `error`, and another `message`."""
        if isinstance(error, RunError):
            return cls(message, error.ending, error.seconds)
        return cls(message)


class Effort(NamedTuple):
    """What a run spent."""

    evaluations: int = 0
    generations: int = 0
    seconds: float = 0.0  # of search
    busy_seconds: float = 0.0  # of the worker, with setting up and checking
    cpu_seconds: float = 0.0  # of all the solver's processes; in a worker, of the same span as `busy_seconds`
    cores: int = 1  # that it had
    peak_memory: int | None = None  # in bytes; earlier releases did not measure it


class Outcome(NamedTuple):
    """What a study learns of a run: the small part of its `Result`."""

    ending: Ending
    values: Mapping[str, float]
    seconds: float = 0.0
    checked: bool = True
    cpu_seconds: float = 0.0


@dataclass(frozen=True)
class Result:
    """One run, as a worker reports it and the ledger keeps it. Only one that ended `OK` has values."""

    values: Mapping[str, float] = field(default_factory=dict)  # by the problem's names; its main value comes first
    ending: Ending = Ending.OK
    error: str | None = None  # why it did not end well
    effort: Effort = Effort()  # noqa: RUF009 (it is immutable)
    history: tuple[Point, ...] = ()  # of the cost that the solver pursued, so less is better
    solution: bytes = b""  # compressed with zlib; only its problem can read it
    checked: bool = True  # False if nothing confirms the solver's word
    measurements: Mapping[str, float] = field(default_factory=dict)  # the solver's own further numbers
    outside_files: tuple[str, ...] = ()  # that the solver's version does not cover; see `reading.Watch.news`
    front: Mapping[str, Sequence[float]] = field(default_factory=dict)  # its points, if it was asked for one
    lower_bound: float | None = None  # that the solver proved, on what it pursued
    pace: tuple[int, ...] = ()  # see `solver.kernels.meter`
    started: float = field(default_factory=time.time)
    host: dict[str, Any] = field(default_factory=dict)  # filled in by the worker

    def __post_init__(self) -> None:
        if self.error is not None:
            object.__setattr__(self, "error", storable(self.error))

    def unpacked_solution(self) -> bytes:
        return zlib.decompress(self.solution) if self.solution else b""

    @property
    def outcome(self) -> Outcome:
        return Outcome(self.ending, self.values, self.effort.seconds, self.checked, self.effort.cpu_seconds)


def storable(message: str) -> str:
    """An error as any database or terminal takes it: lone surrogates and NULs spelled out, and a huge middle cut."""
    text = message.encode(errors="backslashreplace").decode().replace("\0", "\\x00")
    if len(text) <= _ERROR_CHARACTERS:
        return text
    kept = _ERROR_CHARACTERS // 2 - 10
    return f"{text[:kept]} [...] {text[-kept:]}"


def describe_error(error: BaseException) -> str:
    """An `error` that nobody expected, with the last places of its traceback."""
    return "".join([*traceback.format_exception_only(error), *traceback.format_exception(error, limit=-5)])


def first_faults(faults: Sequence[str]) -> str:
    """For the error of an invalid answer."""
    unshown = len(faults) - _SHOWN_FAULTS
    return "; ".join(faults[:_SHOWN_FAULTS]) + (f" (and {unshown} more)" if unshown > 0 else "")


def thin(history: Sequence[Point], count: int) -> tuple[Point, ...]:
    """At most `count` points with the first and last, half evenly spaced in evaluations and half in their logarithm.

    Where no evaluations were counted, microseconds take their place.
    """
    if len(history) <= count:
        return tuple(history)
    efforts = [point.evaluations for point in history]
    if not any(efforts):
        efforts = [round(point.seconds * 1e6) for point in history]
    spent = np.maximum.accumulate(np.maximum(1, efforts))
    marks = np.r_[np.linspace(spent[0], spent[-1], count // 2), np.geomspace(spent[0], spent[-1], count // 2)]
    kept = {0, len(history) - 1, *(np.searchsorted(spent, marks, side="right") - 1).clip(0).tolist()}
    return tuple(history[index] for index in sorted(kept))
