"""What a target runner prints: its cost, and perhaps its time."""

import math
from typing import IO, NamedTuple

from instances.errors import ShoptuneError
from solver.results import Ending, RunError

_MOST_BYTES = 2**16


class Printed(NamedTuple):
    """An infinite cost rejects the configuration."""

    cost: float
    seconds: float | None = None


def read_printed(out: IO[bytes], log: IO[bytes]) -> Printed:
    """irace takes both streams as one. Here the error output `log` counts only if `out` is empty."""
    words = _words(out) or _words(log)
    if len(words) not in (1, 2):
        raise ShoptuneError("the target runner must print its cost, perhaps its time, and nothing else")
    cost = _number(words[0])
    if math.isnan(cost):
        raise RunError("the cost that the target runner printed is not a number", Ending.INVALID)
    if len(words) == 1:
        return Printed(cost)
    seconds = _number(words[1])
    if not 0 <= seconds < math.inf:
        raise ShoptuneError("the time that the target runner printed is not a finite number of at least 0")
    return Printed(cost, seconds)


def _words(stream: IO[bytes]) -> list[str]:
    stream.seek(0)
    return stream.read(_MOST_BYTES).decode(errors="replace").split()


def _number(word: str) -> float:
    """As R reads a number; NaN if it is none."""
    if "_" in word or not word.isascii():
        return math.nan
    try:
        return float.fromhex(word) if "0x" in word.lower() else float(word.lower().replace("d", "e"))
    except (ValueError, OverflowError):
        return math.nan
