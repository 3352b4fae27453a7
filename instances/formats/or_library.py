"""The OR-Library's files of several shops, each under a line `instance NAME` between rules of plus signs."""

import re
from itertools import pairwise

from instances.errors import InputError
from instances.formats.text_formats import parse_text
from instances.model import Instance

_TITLE = re.compile(r"^[^\S\n]*+instance[^\S\n]++(\S++)[^\S\n]*+$", re.IGNORECASE | re.MULTILINE)
_RULE = re.compile(r"^[^\S\n]*+(?:\+{5}.*|EOF[^\S\n]*|END OF DATA.*)$", re.IGNORECASE | re.MULTILINE)


def is_library(text: str) -> bool:
    """Whether the text has the titles and rules of such a file."""
    return "+++++" in text and bool(_TITLE.search(text))


def parse_library(text: str, name: str, form: str | None) -> list[Instance]:
    """The shops, in the text format `form` if one is given. Several are named NAME-TITLE."""
    text = _RULE.sub("", text)
    titles = list(_TITLE.finditer(text))
    bounds = pairwise([*(title.start() for title in titles), len(text)])
    shops = []
    for title, (start, end) in zip(titles, bounds, strict=True):
        part = "\n" * text.count("\n", 0, start) + text[start:end]  # so that errors name the file's own lines
        own_name = f"{name}-{title[1]}" if len(titles) > 1 else name
        try:
            shops.append(parse_text(part, own_name, form))
        except InputError:
            if form:
                raise
            shops.append(parse_text(part, own_name, "jsp"))  # the library's own form settles any doubt
    return shops
