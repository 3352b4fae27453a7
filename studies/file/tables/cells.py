"""What the tables of references and of published numbers read alike."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from instances.errors import InputError, quote
from instances.files.access import read_bytes, text_of
from instances.formats.scanning import LineError
from instances.formats.table.cells import Row, Warn, as_typed, is_placeholder, listing, plain, warn_of_lines
from instances.formats.table.delimited import rows_from_header
from instances.formats.table.numbers import NumberReader
from instances.formats.table.vocabulary import without_brackets
from instances.formats.table.workbook import is_workbook
from instances.interface import AnyInstance
from solver.problems.registry import attachment_of

INSTANCE = "instance"
_TOO_WIDE = "the row has more cells than the header; if a number has a decimal comma, put it in quotes"
_MINUS = ("-", "\N{MINUS SIGN}")
_SUFFIX = re.compile(r"\.[a-z][a-z0-9]*$", re.IGNORECASE)


class NumberRow(NamedTuple):
    """A row that names an instance and has at least one number."""

    line: int
    instance: str
    numbers: list[float | None]  # one for each title that was asked for


@dataclass(frozen=True)
class NumberTable:
    """A CSV file with the column `instance`, and others that hold numbers."""

    header: Row
    body: list[Row]  # each at least as wide as the header
    separator: str

    @classmethod
    def find(cls, text: str, titles: Sequence[str]) -> "NumberTable | None":
        """From the first line of `text` that has the column `instance` and one of `titles`."""
        found = rows_from_header(text, partial(_is_header, titles))
        if found is None:
            return None
        separator, rows = found
        header = next(rows)
        body = [Row(line, cells + [""] * (len(header.cells) - len(cells))) for line, cells in rows if any(cells)]
        return cls(header, body, separator)

    def rows(self, titles: Sequence[str], any_sign: bool, warn: Warn) -> list[NumberRow]:
        """With the numbers under `titles`, which must be above 0 unless `any_sign`."""
        columns = _find_columns(self.header, (INSTANCE, *titles), warn)
        texts = [[row.cells[columns[title]] if title in columns else "" for title in titles] for row in self.body]
        reader = NumberReader([cell for cells in texts for cell in cells], self.separator, warn)
        rows = []
        empty = []
        for (line, cells), own in zip(self.body, texts, strict=True):
            if _is_header(titles, cells):
                raise LineError(line, "a second header; give each table a file of its own")
            try:
                numbers = [_read_number(reader, *pair, any_sign) for pair in zip(own, titles, strict=True)]
            except InputError as error:
                raise LineError(line, str(error)) from None
            if all(number is None for number in numbers):
                empty.append(line)
            elif any(cells[len(self.header.cells) :]):
                raise LineError(line, _TOO_WIDE)
            elif instance := as_typed(cells[columns[INSTANCE]]):
                rows.append(NumberRow(line, instance, numbers))
            else:
                raise LineError(line, "the row names no instance")
        if empty:
            warn_of_lines(warn, empty, "it has no number, and is left out")
        return rows


def table_text(path: Path) -> str:
    """The text of the CSV file at `path`, in whichever encoding it was saved."""
    data = read_bytes(path)
    if is_workbook(data):
        raise InputError(f"{path}: this is a workbook; save the sheet as CSV")
    return text_of(data, path)


def _is_header(titles: Sequence[str], cells: list[str]) -> bool:
    found = set(map(title_of, cells))
    return INSTANCE in found and not found.isdisjoint(titles)


def title_of(cell: str) -> str:
    """A header's cell without its case and its unit."""
    return without_brackets(plain(cell)).casefold().strip()


def _find_columns(header: Row, wanted: Collection[str], warn: Warn) -> dict[str, int]:
    """The position of each `wanted` title that the `header` has. It warns of all other columns."""
    titles = list(map(title_of, header.cells))
    columns = {}
    for title in wanted:
        if titles.count(title) > 1:
            raise LineError(header.line, f"two columns are headed {quote(title)}")
        if title in titles:
            columns[title] = titles.index(title)
    if others := [cell for cell in header.cells if cell and title_of(cell) not in columns]:
        warn(f"these columns are not read: {listing(others)}")
    return columns


def _read_number(reader: NumberReader, cell: str, title: str, any_sign: bool) -> float | None:
    """The number in a `cell` under this `title`, or None if it is empty. Unless `any_sign`, it must be above 0."""
    if is_placeholder(cell):
        return None
    text = plain(cell)
    if any_sign and text.startswith(_MINUS) and text[1:2] not in ("+", *_MINUS):
        number = -reader.read(text[1:], title)
    else:
        number = reader.read(text, title)
    if math.isfinite(number) and (any_sign or number > 0):
        return number
    wanted = "a finite number" if any_sign else "a finite number above 0"
    raise InputError(f"the {title} must be {wanted}, not {cell}; leave the cell empty if there is none")


def match_names(path: Path, theirs: Sequence[str], instances: Sequence[AnyInstance]) -> dict[str, str]:
    """Our name for each of `theirs` that has one. The table at `path` may write mk01 as MK01, Mk1 or data/mk01.fjs."""
    ours = [instance.name for instance in instances]
    alike = defaultdict(set)
    for instance in instances:
        alike[_loosely(instance.name)].add(instance.name)
        if attachment := attachment_of(instance):
            alike[_loosely(attachment.name)].add(instance.name)
    exact = set(ours).intersection(theirs)
    matches = {name: name for name in exact}
    written = dict(matches)  # their name for each of ours
    for name in sorted(set(theirs) - exact):
        file = PureWindowsPath(name).name  # it takes either slash
        found = (alike[_loosely(form)] for form in (name, file, _SUFFIX.sub("", file)))
        candidates = next(filter(None, found), set())
        if len(candidates) != 1:
            continue
        [own] = candidates
        if own in written:
            raise InputError(f"{path}: the rows name one instance both {quote(written[own])} and {quote(name)}")
        matches[name] = own
        written[own] = name
    return matches


def _loosely(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", plain(name).casefold())
