"""Numbers as people write them: with a decimal point or comma, and with thousands set apart."""

import re
from collections.abc import Iterable

from instances.errors import InputError, quote
from instances.formats.table.cells import SheetCell, Warn, plain

_DECIMAL = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"(?P<whole>[1-9]\d{0,2}(?P<gap>[., '\u2019])\d{3}(?:(?P=gap)\d{3})*)(?:(?!(?P=gap))[.,](?P<fraction>\d+))?",
    re.ASCII,
)
_DIGITS = re.compile(r"\d[\d.,]*\d", re.ASCII)


class NumberReader:
    """Reads the numbers of one table. Its other numbers tell whether `1.500` is one and a half."""

    def __init__(self, cells: Iterable[str], separator: str | None, warn: Warn) -> None:
        """`cells` are all that should hold numbers, and `separator` is the one between the cells of a CSV file."""
        texts = {plain(cell) for cell in cells if stored_number(cell) is None}
        self._marks = {_decimal_mark(digits) for text in texts for digits in _DIGITS.findall(text)} - {None}
        self._separator = separator
        self._warn = warn
        self._warned: set[str] = set()

    def read(self, text: str, what: str, must_be_sure: bool = False) -> float:
        """The number in `text`, which is not negative. An error calls it the `what`.

        With `must_be_sure`, a point before three digits is no decimal point unless other numbers show that.
        """
        if ambiguous := _AMBIGUOUS.fullmatch(text):
            if must_be_sure and not self._marks:
                raise InputError(f"the {what} {quote(text)} is ambiguous; write it without a thousands separator")
            return self._settle(text, ambiguous[1], what)
        if grouped := _GROUPED.fullmatch(text):
            return float(f"{grouped['whole'].replace(grouped['gap'], '')}.{grouped['fraction'] or 0}")
        if not _DECIMAL.fullmatch(text):
            raise InputError(f"the {what} {quote(text)} is not a finite number")
        number = float(text.replace(",", "."))
        if number < 0:
            raise InputError(f"the {what} {text} is negative")
        return number

    def _settle(self, text: str, mark: str, what: str) -> float:
        if len(self._marks) == 2 or (mark == "," and not self._marks):
            raise InputError(f"the {what} {quote(text)} is ambiguous; write a decimal point and no thousands separator")
        is_decimal = not self._marks or mark in self._marks
        number = float(text.replace(mark, "." if is_decimal else ""))
        is_evident = mark == "." and is_decimal and (self._marks or self._separator == ",")
        if not is_evident and mark not in self._warned:
            self._warned.add(mark)
            self._warn(f"the {what} {quote(text)} is read as {number:g}, and others like it in the same way")
        return number


def stored_number(cell: str) -> float | None:
    """The number in a workbook's cell, which needs no parsing. None for text."""
    return cell.number if isinstance(cell, SheetCell) else None


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that a number is evidence of."""
    if _AMBIGUOUS.fullmatch(digits):
        return None
    if grouped := _GROUPED.fullmatch(digits):
        return "," if grouped["gap"] == "." else "."
    if _DECIMAL.fullmatch(digits):
        return next((mark for mark in ".," if mark in digits), None)
    return None
