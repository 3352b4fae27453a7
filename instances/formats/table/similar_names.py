"""Finds two names in a table that were meant to be one. Taken as two, they would split a job, or add a worker."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

_GAP = re.compile("[ \xad\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufeff]")  # a space, or a character without width
_MARKUP = re.compile(r"</?\w[^<>]{0,99}>|\*\*|`")
_MOST_GAPS = 20  # that are tried in one name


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
