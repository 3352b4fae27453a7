"""What a command leaves behind: a schedule or a number, and its last words if it failed."""

import math
import os
import re
from pathlib import Path
from typing import IO

from instances.errors import InputError, ShoptuneError, quote
from solver.schedule import Schedule, read_schedule

_KEPT_BYTES = 3000
_SEARCHED_BYTES = 2**24


def read_answer(path: Path) -> Schedule:
    if not path.exists() or not path.stat().st_size:
        raise ShoptuneError("the command wrote no schedule")
    try:
        return read_schedule(path)
    except InputError as error:
        raise ShoptuneError(str(error).replace(str(path), "the command's schedule")) from None


def check_pattern(pattern: str) -> None:
    try:
        groups = re.compile(pattern).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"result: {quote(pattern)} is not a regular expression: {error}") from None
    if groups > 1 or not pattern:
        raise InputError(f"result: {quote(pattern)} needs one group in parentheses, around the number")


def printed_number(out: IO[bytes], pattern: str) -> float:
    """The last match counts, since many programs print each improvement."""
    found = re.findall(pattern, _end(out, _SEARCHED_BYTES), re.MULTILINE)
    if not found:
        raise ShoptuneError(f"nothing in the command's output matches {quote(pattern)}")
    try:
        if math.isfinite(number := float(found[-1])):
            return number
    except ValueError:
        pass
    raise ShoptuneError(f"the command's result {quote(found[-1])} is not a finite number")


def last_words(out: IO[bytes], log: IO[bytes]) -> str:
    """The last line of each stream, for the message's first line; then all that is kept of them."""
    ends = {name: text for name, file in [("error output", log), ("output", out)] if (text := _end(file, _KEPT_BYTES))}
    lines = "".join(f"; its {name} ends: {text.splitlines()[-1][-300:]}" for name, text in ends.items())
    return lines + "".join(f"\n{name}:\n{text}" for name, text in ends.items() if "\n" in text or len(text) > 300)


def _end(file: IO[bytes], size: int) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    return file.read().decode(errors="replace").replace("\0", "").replace("\r\n", "\n").strip()
