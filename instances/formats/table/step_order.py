"""The order that the labels of one job's operations give them."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from instances.errors import InputError
from instances.formats.table.cells import listing
from instances.formats.table.labels import WHOLE, NaturalKey, natural
from instances.formats.table.vocabulary import meaning_of

_NUMBERED = re.compile(r"([^0-9]*)([0-9].*)")
_FRACTION = re.compile(r"\d+(?:[.,]\d+)?", re.ASCII)
_CLEAR = re.compile(r"(?:.*[^a-z])?\d+[a-z]?")  # it ends in its number
_WITH_WORDS = re.compile(r"(\d+)[-:.)]?\s.*")


class StepNumber(NamedTuple):
    """A label such as `OP15a`, taken apart."""

    prefix: str  # empty for words that only mean "operation"
    rest: str  # from the first digit on
    key: NaturalKey


class StepOrder(NamedTuple):
    """The place of each label. Two spellings of one number share a place."""

    places: dict[str, int]
    by_number: bool
    doubt: str | None = None  # what was guessed


@lru_cache(maxsize=4096)
def step_number(label: str) -> StepNumber | None:
    """None for a label without a number, and for one such as `drill 8mm`, whose number is no step."""
    match = _NUMBERED.fullmatch(label.casefold())
    if not match:
        return None
    prefix = "".join(filter(str.isalpha, match[1]))
    meaning = meaning_of(prefix)
    if meaning and meaning.role in ("operation", "sequence"):
        prefix = ""
    rest = match[2]
    if len(prefix) > 3 and not _CLEAR.fullmatch(rest):
        return None
    if whole := WHOLE.fullmatch(rest):
        rest = whole[1]
    return StepNumber(prefix, rest, natural(rest.replace(",", ".")))


def order_steps(labels: Sequence[str]) -> StepOrder:
    """Orders one job's distinct `labels`, given in the order of their rows: by their numbers, or else as they are."""
    numbers = {label: number for label in labels if (number := step_number(label))}
    as_given = {label: place for place, label in enumerate(labels)}
    if len(numbers) < len(labels) or len({number.prefix for number in numbers.values()}) > 1:
        keys = [number.key for number in numbers.values() if not number.prefix and _is_evident(number)]
        if keys != sorted(keys):
            raise InputError(
                f"only some of the operations {listing(labels)} are numbered, and the rows are not in order"
            )
        return StepOrder(as_given, by_number=False)

    ordered = sorted(labels, key=lambda label: _leading_key(numbers[label]))
    if all(_FRACTION.fullmatch(number.rest) for number in numbers.values()):
        by_value = sorted(labels, key=lambda label: float(numbers[label].rest.replace(",", ".")))
        if by_value != ordered:  # 1.10 follows 1.9 in an outline, and precedes it as a fraction
            if list(labels) not in (by_value, ordered):
                raise InputError(
                    f"the operations {listing(labels)} have one order as fractions and another as sections"
                )
            return StepOrder(as_given, by_number=True)

    places_by_key: dict[NaturalKey, int] = {}
    places = {label: places_by_key.setdefault(numbers[label].key, len(places_by_key)) for label in ordered}
    doubt = None
    if len({_leading_key(number) for number in numbers.values()}) < len(places_by_key):
        doubt = "operations of this job share a number, and run one after the other in the order of their rows"
    elif ordered != list(labels) and not all(map(_is_evident, numbers.values())):
        doubt = "this job's operations run in the order of the numbers in their labels, and not in that of their rows"
    return StepOrder(places, True, doubt)


def _is_evident(number: StepNumber) -> bool:
    return bool(_CLEAR.fullmatch(number.rest) or _WITH_WORDS.fullmatch(number.rest))


def _leading_key(number: StepNumber) -> NaturalKey:
    """The words in `20 turn` say nothing of the order."""
    described = _WITH_WORDS.fullmatch(number.rest)
    return natural(described[1]) if described else number.key
