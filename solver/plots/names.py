"""Users' names, made fit to print: on one line, and short enough, but never the same as another."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import takewhile

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_FEWEST_LETTERS = 12


def drawable(name: object) -> str:
    """A user's `name` on one line. Control characters have no glyph, and would spoil an SVG file."""
    return _CONTROLS.sub(" ", str(name))


def short(name: object, length: int = 40) -> str:
    """A `name` that stands alone, in at most `length` letters. It loses its middle."""
    text = drawable(name)
    if len(text) <= length:
        return text
    tail = (length - 1) // 2
    return f"{text[: length - 1 - tail]}…{text[-tail:]}"


def short_names(names: Iterable[object], length: int = 40) -> list[str]:
    """`names` that are shown together, in about `length` letters each. They keep the parts in which they differ."""
    whole = [drawable(name) for name in names]
    alike = defaultdict(list)
    for name in dict.fromkeys(whole):
        alike[short(name, length)].append(name)
    labels: dict[str, str] = {}
    for label, group in alike.items():
        labels |= dict(zip(group, _told_apart(group, length) if len(group) > 1 else [label], strict=True))
    if len(set(labels.values())) < len(labels):  # one group's label is also another's
        return short_names(whole, length + length // 4)
    return [labels[name] for name in whole]


def _told_apart(names: list[str], length: int) -> list[str]:
    """For `names` that begin and end alike: their two ends, and between those the part that differs."""
    kept = length // 4
    start = shared_length(names)
    end = shared_length([name[start:][::-1] for name in names])
    context = kept // 2  # so that "20" and "200" do not become "" and "0"
    middles = [name[start - context : len(name) - max(0, end - context)] for name in names]
    labels = short_names(middles, max(_FEWEST_LETTERS, length // 2))
    return [f"{names[0][:kept]}…{label}…{names[0][-kept:]}" for label in labels]


def shared_length(sequences: Sequence[Sequence[str]]) -> int:
    """How many letters, or words, all the `sequences` begin with."""
    shared = takewhile(lambda items: len(set(items)) == 1, zip(*sequences, strict=False))
    return len(list(shared))
