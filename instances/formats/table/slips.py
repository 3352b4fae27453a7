"""Names in a table that differ only by a slip. Taken as two, they would silently split a job, or add a worker."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from string import ascii_letters

# A space, a control character, or what a stray byte becomes in Windows-1252.
_STRAY = re.compile("[\x00-\x20\x7f-\u017f\u0192\u02c6-\u036f\u200b-\u206f\u20ac\ufeff\ufffd]")
_MARKUP = re.compile(r"</?\w[^<>]{0,99}>|\x1b\[[0-9;]*m|\*\*|`")


def near_twins(uses: Mapping[str, int], broken: Mapping[str, str]) -> tuple[str, str] | None:
    """A name and its slip. Case and a full stop are slips anywhere; the rest only if one cell alone has them.

    `broken` holds the cells that had a tab or a line break, by the name that they became.
    """
    first: dict[str, str] = {}
    for name in uses:
        is_number = name.rstrip(".").isdecimal()
        if not is_number and (twin := first.setdefault(name.casefold().rstrip("."), name)) != name:
            return twin, name
    for name in [name for name, count in uses.items() if count == 1]:
        for twin in _mended(name, broken.get(name, name)):
            if twin and twin != name and twin in uses:
                return twin, name
    return None


def _mended(name: str, cell: str) -> Iterator[str]:
    yield _MARKUP.sub("", name)
    yield from (part.strip() for part in re.split(r"[\t\n]", cell))
    for stray in islice(_STRAY.finditer(name), 20):
        before, after = name[: stray.start()], name[stray.end() :]
        yield (before + after).strip()
        yield from (before + letter + after for letter in (ascii_letters if stray[0] > "~" and before + after else ""))
