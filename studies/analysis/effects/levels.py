"""A parameter's values, sorted into a few levels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.parameters.ranges import Value, as_text
from studies.analysis.significance import midranks

INACTIVE = -1
MOST_RANGES = 5
_MOST_CHOICES = 20
_OTHERS = "(others)"


@dataclass(frozen=True)
class Levels:
    """One parameter. The arrays have a row for each configuration."""

    name: str
    labels: list[str]  # a value, or a range of values
    codes: np.ndarray  # the index of the label, or INACTIVE
    is_number: bool = False
    within: np.ndarray | None = None  # where levels are ranges: how far the value is from the middle of its own

    def columns(self) -> np.ndarray:
        """For a regression: a column for each level but the first, and then one for the slope within levels.

        They are centred, and zero where the parameter is inactive. So the effect of activating it goes to its parent.
        """
        active = self.codes != INACTIVE
        indicators = (self.codes[:, None] == np.arange(1, len(self.labels))).astype(float)
        indicators[active] -= indicators[active].mean(axis=0)
        if self.within is None:
            return indicators
        return np.column_stack([indicators, self.within])


def choice_levels(name: str, values: Sequence[Value | None], choices: Sequence[Value]) -> Levels:
    """A level for each of the `choices` that is among the `values`. Of very many, the rarest share one."""
    texts = [None if value is None else as_text(value) for value in values]
    counts = Counter(text for text in texts if text is not None)
    common = dict(counts.most_common(_MOST_CHOICES))
    labels = [text for text in dict.fromkeys([*map(as_text, choices), *counts]) if text in common]
    index = {label: code for code, label in enumerate(labels)}
    codes = [INACTIVE if text is None else index.get(text, len(labels)) for text in texts]
    if len(counts) > len(labels):
        labels.append(_OTHERS)
    return Levels(name, labels, np.array(codes))


def number_levels(name: str, values: Sequence[Value | None], ranges: int, log: bool) -> Levels:
    """A level for each of a few `values`, or else up to so many `ranges` of them, on a `log` scale or not."""
    numbers = np.array(values, dtype=float)
    active = ~np.isnan(numbers)
    numbers = numbers[active]
    codes = np.full(len(values), INACTIVE)
    distinct = np.unique(numbers)
    if len(distinct) <= MOST_RANGES:
        codes[active] = np.searchsorted(distinct, numbers)
        return Levels(name, [number_text(number) for number in distinct], codes, is_number=True)

    # Ranges of equal width would be nearly empty away from a search's favourite, and those of equal count all near it.
    scaled = np.log(numbers) if log and distinct[0] > 0 else numbers
    position = (_from_0_to_1(scaled) + _from_0_to_1(midranks(numbers))) / 2
    _, found = np.unique(np.minimum((position * ranges).astype(int), ranges - 1), return_inverse=True)
    codes[active] = found
    middles = np.bincount(found, position) / np.bincount(found)
    within = np.zeros(len(values))
    within[active] = ranges * (position - middles[found])
    labels = _range_labels([numbers[found == code] for code in range(len(middles))])
    return Levels(name, labels, codes, is_number=True, within=within)


def number_text(number: float) -> str:
    """The label of a level that is one `number`."""
    return f"{number:.10g}"


def _from_0_to_1(values: np.ndarray) -> np.ndarray:
    return (values - values.min()) / np.ptp(values)


def _range_labels(ranges: list[np.ndarray]) -> list[str]:
    """With as few digits as tell the ranges apart."""
    for digits in range(2, 18):
        ends = [[_rounded(end, digits) for end in (numbers.min(), numbers.max())] for numbers in ranges]
        labels = [" to ".join(dict.fromkeys(pair)) for pair in ends]
        if len(set(labels)) == len(labels):
            break
    return labels


def _rounded(number: float, digits: int) -> str:
    if abs(number) >= 10 ** (digits - 1):
        return f"{number:.0f}"
    return f"{number:.{digits}g}"
