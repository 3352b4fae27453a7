"""Users' names, made fit to print: on one line, and short enough, but never the same as another."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import takewhile

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_OPTION = re.compile(r"(?<= )\w+(?==)")
_WITH_OPTIONS = re.compile(r"([^=]+?)((?: \w+=[^\s=]+)+)")
_FEWEST_LETTERS = 12


def drawable(name: object) -> str:
    """A user's `name` on one line. Control characters have no glyph, and would spoil an SVG file."""
    return _CONTROLS.sub(" ", str(name))


def short(name: object, length: int = 40) -> str:
    """A `name` that stands alone, in at most `length` letters. Its options get initials, or it loses its middle."""
    text = drawable(name)
    if len(text) > length:
        text = _OPTION.sub(lambda option: "".join(word[:1] for word in option[0].split("_")), text)
    if len(text) <= length:
        return text
    letters = (length - 1) // 2
    head = _whole_words(text, length - 1 - letters)
    tail = _whole_words(text[::-1], letters)[::-1]
    return f"{head}…{tail}"


def _whole_words(text: str, letters: int) -> str:
    """The first so many `letters`, without a broken last word if that leaves most of them."""
    space = text.rfind(" ", letters // 2, letters + 1)
    return text[: letters if space < 0 else min(letters, space + 1)]


def options_of(name: str) -> tuple[str, dict[str, str]]:
    """The parts of a name as a design gives it, such as "mk01 workers=5". Any other has no options."""
    if not (parts := _WITH_OPTIONS.fullmatch(name)):
        return name, {}
    options = [option.split("=") for option in parts[2].split()]
    return (parts[1], dict(options)) if len(dict(options)) == len(options) else (name, {})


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
