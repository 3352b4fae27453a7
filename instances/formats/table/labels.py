"""From the names of jobs, machines and workers to their ids.

Two names that were meant to be one are found too. Taken as two, they would split a job, or add a worker.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from instances.errors import quote
from instances.formats.scanning import LineError
from instances.formats.table.cells import Warn, as_typed, plain, warn_of_lines
from instances.formats.table.numbers import stored_number

WHOLE = re.compile(r"(\d{1,15})(?:[.,]0*)?", re.ASCII)
_UNREADABLE = re.compile("[\x00-\x1f\x7f-\x9f\ufffd]")  # U+FFFD stands for a byte that could not be decoded

NaturalKey = tuple[tuple[int, str], ...]
_GAP = re.compile("[ \xad\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufeff]")  # a space, or a character without width
_MARKUP = re.compile(r"</?\w[^<>]{0,99}>|\*\*|`")
_MOST_GAPS = 20  # that are tried in one name


class Labels(NamedTuple):
    """A column of names, numbered."""

    ids: list[int]  # one for each cell
    names: tuple[str, ...]  # one for each id, as it was typed


def natural(label: str) -> NaturalKey:
    """A key that sorts M2 before M10."""
    key = []
    for index, part in enumerate(re.split(r"([0-9]+)", label)):
        if index % 2:
            digits = part.lstrip("0")
            key.append((len(digits), digits))
        else:
            key.append((0, part))
    return tuple(key)


def number_labels(cells: Sequence[str], lines: Sequence[int], role: str) -> Labels:
    """Gives ids from 0 in the order of the names, whatever the order of the rows."""
    check_spelling(cells, lines, role)
    first_lines: dict[str, int] = {}
    for cell, line in zip(cells, lines, strict=True):
        first_lines.setdefault(cell, line)
    wholes = {cell: WHOLE.fullmatch(plain(cell)) for cell in first_lines}
    are_numbers = all(wholes.values())

    keys: dict[str, tuple[NaturalKey, str]] = {}
    spellings: dict[tuple[NaturalKey, str], str] = {}
    for cell, whole in wholes.items():
        text = str(int(whole[1])) if whole and are_numbers else plain(cell)
        keys[cell] = natural(text), text
        first = spellings.setdefault(keys[cell], cell)
        if not _are_one_name(first, cell):
            raise _too_similar(first_lines[cell], role, first, cell)
    order = sorted(spellings)
    ids = {key: index for index, key in enumerate(order)}
    return Labels([ids[keys[cell]] for cell in cells], tuple(as_typed(spellings[key]) for key in order))


def check_spelling(cells: Sequence[str], lines: Sequence[int], role: str) -> None:
    """Refuses a name with a character that is no text, and two names that were probably meant to be one."""
    texts = {cell: plain(cell) for cell in dict.fromkeys(cells)}
    for cell, text in texts.items():
        if _UNREADABLE.search(text):
            cause = f"the {role} {quote(text)} holds a control character or an unreadable one; type it again"
            raise LineError(lines[cells.index(cell)], cause)
    with_breaks = {text: cell for cell, text in texts.items() if not cell.isprintable()}
    if pair := similar_pair(Counter(texts[cell] for cell in cells), with_breaks):
        name, misspelt = pair
        line = next(line for cell, line in zip(cells, lines, strict=True) if texts[cell] == misspelt)
        raise _too_similar(line, role, name, misspelt)


def with_descriptions(
    labels: Labels, descriptions: Sequence[str], lines: Sequence[int], role: str, warn: Warn
) -> tuple[str, ...]:
    """Each name followed by its description, which the first of its rows to have one gives."""
    first: dict[int, str] = {}
    differing = []
    for index, cell, line in zip(labels.ids, descriptions, lines, strict=True):
        if cell and first.setdefault(index, as_typed(cell)) != as_typed(cell):
            differing.append(line)
    if differing:
        warn_of_lines(warn, differing, f"this {role} has another name in an earlier row; it is still one {role}")
    return tuple(joined(name, first.get(index, "")) for index, name in enumerate(labels.names))


def joined(label: str, description: str) -> str:
    """An id and its description, unless they are the same."""
    return label if description in ("", label) else f"{label} {description}"


def _are_one_name(first: str, second: str) -> bool:
    """Of two cells that sort alike. `1.0` is `1`, but `0042` may not be `42`, nor `5m²` be `5m2`."""
    if stored_number(first) is not None and stored_number(first) == stored_number(second):
        return True
    return _significant(first) == _significant(second)


def _significant(cell: str) -> str:
    kept = (
        character if unicodedata.decomposition(character).startswith(("<super>", "<sub>")) else plain(character)
        for character in as_typed(cell)
    )
    return re.sub(r"[.,]0{0,2}$", "", unicodedata.normalize("NFC", "".join(kept)))


def _too_similar(line: int, role: str, name: str, misspelt: str) -> LineError:
    cause = f"the {role} {quote(as_typed(misspelt))} is nearly {quote(as_typed(name))}"
    return LineError(line, f"{cause}; spell them alike, or clearly apart")


def similar_pair(uses: Mapping[str, int], cells: Mapping[str, str]) -> tuple[str, str] | None:
    """A name and its likely misspelling, if there is one.

    Args:
        uses: How many cells hold each name.
        cells: For a name that was typed with a tab or a line break, its cell.
    """
    first_spellings: dict[str, str] = {}
    for name in uses:
        if name.rstrip(".").isdecimal():
            continue
        first = first_spellings.setdefault(name.casefold().rstrip("."), name)
        if first != name:
            return first, name

    # Other differences are likely meant, unless one cell alone has them.
    for name in [name for name, count in uses.items() if count == 1]:
        for tidy in _tidied(name, cells.get(name, name)):
            if tidy and tidy != name and tidy in uses:
                return tidy, name
    return None


def _tidied(name: str, cell: str) -> Iterator[str]:
    """The `name` without markup, each line or tabbed part of its `cell`, and the name with one gap closed."""
    yield _MARKUP.sub("", name)
    for part in re.split(r"[\t\n]", cell):
        yield part.strip()
    for gap in islice(_GAP.finditer(name), _MOST_GAPS):
        yield (name[: gap.start()] + name[gap.end() :]).strip()
