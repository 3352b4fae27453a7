"""A table as it was found in a file, before its rows are understood."""

from collections.abc import Iterable
from dataclasses import dataclass

from instances.formats.table.cells import Row
from instances.formats.table.header import Header


@dataclass(frozen=True)
class Source:
    """A header with the rows around it."""

    header: Header
    above: list[Row]  # titles, as a rule
    below: Iterable[Row]
    separator: str | None = None  # None in a workbook
