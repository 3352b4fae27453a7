"""Student's intervals, and what to say where one seems to contradict a test."""

from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from studies.analysis.significance import ALPHA, Sample, p_text, settled

_MOST_NAMED = 3


class Difference(NamedTuple):
    """The 95% interval of the first solver's mean RPD minus the second's, and the p of their signed-rank test."""

    first: str
    second: str
    low: float | None
    high: float | None
    p: float


def mean_interval(values: Sample) -> tuple[float | None, float | None, float | None]:
    """The mean and its 95% Student interval, as far as the sample's size allows."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else None), None, None
    from scipy.special import stdtrit  # loads far sooner than scipy.stats, and every benchmark ends here

    mean = fmean(values)
    half = float(stdtrit(len(values) - 1, 1 - ALPHA / 2) * np.std(values, ddof=1) / np.sqrt(len(values)))
    return mean, mean - half, mean + half


def interval_notes(differences: Iterable[Difference]) -> list[str]:
    """One note that names those of the `differences` whose interval and p disagree; none if all agree."""
    cases = [case for difference in differences if (case := _disagreement(difference))]
    if not cases:
        return []
    named = cases[:_MOST_NAMED]
    if len(cases) > len(named):
        named.append(f"and {len(cases) - len(named)} more")
    return [
        f"The 95% interval of a difference in mean RPD disagrees with p: {'; '.join(named)}. "
        "The intervals are uncorrected for multiple comparisons, and assume normally distributed differences. "
        "Go by p, which tests the ranks."
    ]


def _disagreement(difference: Difference) -> str | None:
    if difference.low is None or difference.high is None:
        return None
    low, high = settled([difference.low, difference.high])
    excludes_zero = low > 0 or high < 0
    if excludes_zero == (difference.p < ALPHA):
        return None
    return f"{difference.first} minus {difference.second} is {low:+.3g} to {high:+.3g}, but p = {p_text(difference.p)}"
