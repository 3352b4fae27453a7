"""The cells and rows of a table, whichever file they come from."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from instances.errors import quote

Warn = Callable[[str], None]  # takes a remark on something that was passed over or guessed

_EXCEL_ERROR = re.compile(r"#(?:N/A|NV|DIV/0!|NAME\?|(?:NULL|NUM|REF|VALUE|SPILL|CALC|WERT|BEZUG|ZAHL)!)")
_PLACEHOLDERS = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "n/a", "n.a.", "tbd", "none", "null", "nan"}


class SheetCell(str):
    """A workbook's cell: the text that it shows, and what else the workbook knows of it."""

    address: str = ""  # such as D7
    number: float | None = None
    unit: str | None = None  # of `number`, where the cell's format makes it a time
    is_formula: bool = False
    fault: str | None = None  # why the cell has no value that can be trusted


class Row(NamedTuple):
    """A row's cells, with its line in a text file or its number in a sheet."""

    line: int
    cells: list[str]


def as_typed(cell: str) -> str:
    """The text on one line, with single spaces and whole accents."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def plain(cell: str) -> str:
    """The text for comparing and parsing, in which full-width letters and digits are the usual ones."""
    return " ".join(unicodedata.normalize("NFKC", cell).split())


def is_placeholder(cell: str) -> bool:
    """Whether the cell is empty, or says that it is."""
    return cell.strip().lower() in _PLACEHOLDERS


def fault_of(cell: str, role: str) -> str | None:
    """Why a cell in the column of `role` cannot be used, if it holds an error or a formula without a result."""
    if isinstance(cell, SheetCell):
        return cell.fault and f"the {role} in cell {cell.address} {cell.fault}"
    if _EXCEL_ERROR.fullmatch(cell):
        return f"the {role} is the spreadsheet error {cell}"
    return None


def listing(texts: Sequence[str]) -> str:
    """All the texts, quoted."""
    return ", ".join(quote(as_typed(text)) for text in texts)


def warn_of_lines(warn: Warn, lines: Sequence[int], remark: str) -> None:
    """Makes one warning, of the first of `lines`, which also names or counts the others."""
    first, *others = dict.fromkeys(lines)
    message = f"line {first}: {remark}"
    if others:
        message += f"; likewise line {', '.join(map(str, others[:20]))}"
    if len(others) > 20:
        message += f" and {len(others) - 20} more"
    warn(message)
