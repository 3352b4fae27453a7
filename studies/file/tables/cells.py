"""What the tables of references and of published numbers read alike."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path, PureWindowsPath

from instances.errors import InputError, quote
from instances.files.access import read_bytes, text_of
from instances.formats.scanning import LineError
from instances.formats.table.cells import Row, Warn, is_placeholder, listing, plain
from instances.formats.table.numbers import NumberReader
from instances.formats.table.vocabulary import without_brackets
from instances.formats.table.workbook import is_workbook
from instances.interface import AnyInstance
from solver.problems.registry import attachment_of

INSTANCE = "instance"
_MINUS = ("-", "\N{MINUS SIGN}")
_SUFFIX = re.compile(r"\.[a-z][a-z0-9]*$", re.IGNORECASE)


def table_text(path: Path) -> str:
    """The text of the CSV file at `path`, in whichever encoding it was saved."""
    data = read_bytes(path)
    if is_workbook(data):
        raise InputError(f"{path}: this is a workbook; save the sheet as CSV")
    return text_of(data, path)


def title_of(cell: str) -> str:
    """A header's cell without its case and its unit."""
    return without_brackets(plain(cell)).casefold().strip()


def find_columns(header: Row, wanted: Collection[str], warn: Warn) -> dict[str, int]:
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


def read_number(reader: NumberReader, cell: str, title: str, any_sign: bool) -> float | None:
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


def check_row(instance: str, surplus: list[str]) -> None:
    """Raises unless a row names its `instance`, and has nothing in the `surplus` cells beyond its header."""
    if any(surplus):
        raise InputError("the row has more cells than the header; if a number has a decimal comma, put it in quotes")
    if not instance:
        raise InputError("the row names no instance")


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
