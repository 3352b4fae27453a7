"""The test that verdicts rest on, and Student's intervals. Neither needs scipy.stats, which is slow to import."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import count
from statistics import fmean
from typing import NamedTuple

import numpy as np

from solver.criterion import RPD, Score

ALPHA = 0.05
Sample = Sequence[float] | np.ndarray
_EXACT_UP_TO = 100
_FLIPPED_UP_TO = 32  # differences, for an exact p
_RELATIVE_NOISE = 1e-12
_LARGEST_NOISE = 1e-3
_MOST_NAMED = 3


class Test(NamedTuple):
    statistic: float
    p: float


NO_DIFFERENCE = Test(0.0, 1.0)


def settled(values: Sample) -> np.ndarray:
    """RPDs or ratios, rounded so that one makespan summed in two orders counts as a tie."""
    return np.round(np.asarray(values, dtype=float), 9)


def are_level(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether costs differ by no more than summing in another order can make. Two whole numbers never do."""
    with np.errstate(over="ignore", invalid="ignore"):
        noise = np.minimum(_RELATIVE_NOISE * np.maximum(np.abs(one), np.abs(other)), _LARGEST_NOISE)
        return np.abs(one - other) <= noise


def settled_results(values: Sample) -> np.ndarray:
    """Costs on one instance, or a row of them for each, with those that `are_level` made equal."""
    values = np.asarray(values, dtype=float)
    order = np.argsort(values, axis=-1, kind="stable")
    rising = np.take_along_axis(values, order, axis=-1)
    starts_group = np.ones(values.shape, dtype=bool)
    starts_group[..., 1:] = ~are_level(rising[..., 1:], rising[..., :-1])
    firsts = np.maximum.accumulate(np.where(starts_group, np.arange(values.shape[-1]), 0), axis=-1)
    result = np.empty_like(values)
    np.put_along_axis(result, order, np.take_along_axis(rising, firsts, axis=-1), axis=-1)
    return result


def p_text(p: float) -> str:
    """With two digits, or as many as show that a p just below 5% is below it."""
    digits = 2
    while p < ALPHA <= float(f"{p:.{digits}g}"):
        digits += 1
    return f"{p:.{digits}g}"


def midranks(values: np.ndarray) -> np.ndarray:
    """The rank of each value, from 1. Equal values share the mean of their ranks."""
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(ties) - (ties - 1) / 2)[places]


def signed_ranks(differences: Sample) -> tuple[np.ndarray, float]:
    """The ranks of the sizes of those `differences` that are not 0, and the sum of these ranks with their signs."""
    differences = np.asarray(differences, dtype=float)
    differences = differences[differences != 0]
    rounded = settled(np.abs(differences))
    ranks = midranks(np.where(rounded == 0, np.abs(differences), rounded))
    return ranks, float(ranks @ np.sign(differences))


def signed_rank(differences: Sample) -> Test:
    """Wilcoxon's sum of signed ranks, and its two-sided p. Unlike SciPy's table, it stays exact when there are ties."""
    ranks, total = signed_ranks(differences)
    if not total:
        return NO_DIFFERENCE
    if len(ranks) > _EXACT_UP_TO:
        return Test(total, math.erfc(abs(total) / math.sqrt(2 * (ranks @ ranks))))
    doubled = tuple(np.sort(2 * ranks).astype(int).tolist())
    return Test(total, min(1.0, 2 * float(_null_distribution(doubled)[round(ranks.sum() - abs(total))])))


def sign_flips(differences: Sample) -> Test:
    """The sum of paired `differences`, and its two-sided p if their signs fell by chance: Fisher's test of a mean."""
    differences = np.asarray(differences, dtype=float)
    sizes = np.abs(differences[differences != 0])
    total = math.fsum(differences)
    noise = _RELATIVE_NOISE * sizes.sum()
    if abs(total) <= noise:
        return NO_DIFFERENCE
    if len(sizes) > _FLIPPED_UP_TO:
        return Test(total, math.erfc(abs(total) / math.sqrt(2 * (sizes @ sizes))))
    # Each sum is one of each half's, so the halves can be counted against each other.
    left, right = _signed_sums(sizes[::2]), np.sort(_signed_sums(sizes[1::2]))
    as_large = (len(right) - np.searchsorted(right, abs(total) - noise - left)).sum()
    return Test(total, min(1.0, 2 * float(as_large) / 2 ** len(sizes)))


def _signed_sums(sizes: np.ndarray) -> np.ndarray:
    sums = np.zeros(1)
    for size in sizes:
        sums = np.concatenate([sums + size, sums - size])
    return sums


@lru_cache(maxsize=128)
def _null_distribution(ranks: tuple[int, ...]) -> np.ndarray:
    """The chance that the ranks of one sign sum to at most each number, if signs fall by chance."""
    chances = np.zeros(sum(ranks) + 1)
    chances[0] = 1
    for rank in ranks:
        chances[rank:] += chances[:-rank].copy()
    return np.cumsum(chances) / 2.0 ** len(ranks)


def holm(p_values: Sample) -> list[float]:
    """As statsmodels has it, which imports SciPy and collects garbage on every call."""
    p, order = np.asarray(p_values, dtype=float), np.argsort(p_values)
    adjusted = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(1, adjusted)[np.argsort(order)].tolist()


def fewest_instances(tests: int = 1) -> int:
    """With fewer, not even a win on every instance is significant after Holm's correction for so many tests."""
    return next(instances for instances in count(1) if tests * 2 / 2**instances < ALPHA)


def fewest_repeats(tests: int = 1) -> int:
    """With fewer, no Kruskal-Wallis test of two solvers is significant after Holm's correction for so many tests."""
    return next(repeats for repeats in count(1) if tests * 2 / math.comb(2 * repeats, repeats) < ALPHA)


class Difference(NamedTuple):
    """The 95% interval of the first solver's mean RPD minus the second's, and the p of their signed-rank test."""

    first: str
    second: str
    low: float | None
    high: float | None
    p: float


def mean_interval(
    values: Sample, families: np.ndarray | None = None
) -> tuple[float | None, float | None, float | None]:
    """The mean and its 95% Student interval, as far as the sample's size allows.

    Values with the same number in `families` count as one observation. The standard error is then the jackknife's,
    which for families of one size is that of their means.
    """
    places = np.arange(len(values)) if families is None else np.unique(families, return_inverse=True)[1]
    sizes = np.bincount(places)
    if len(sizes) < 2:
        return (fmean(values) if len(values) else None), None, None
    from scipy.special import stdtrit  # loads far sooner than scipy.stats, and every benchmark ends here

    mean = fmean(values)
    spread = float(np.std(values, ddof=1))
    if len(sizes) < len(values):
        shifts = np.bincount(places, np.asarray(values) - mean) / (len(values) - sizes)  # if a family is left out
        spread = math.sqrt((len(sizes) - 1) * (shifts @ shifts))
    half = float(stdtrit(len(sizes) - 1, 1 - ALPHA / 2) * spread / np.sqrt(len(sizes)))
    return mean, mean - half, mean + half


def interval_notes(differences: Iterable[Difference], score: Score = RPD) -> list[str]:
    """One note that names those of the `differences` whose interval and p disagree; none if all agree."""
    cases = [case for difference in differences if (case := _disagreement(difference))]
    if not cases:
        return []
    named = cases[:_MOST_NAMED]
    if len(cases) > len(named):
        named.append(f"and {len(cases) - len(named)} more")
    tested = "which assumes no distribution" if score.is_plain else "which tests the ranks"
    return [
        f"The 95% interval of a difference in mean {score.name} disagrees with p: {'; '.join(named)}. "
        "The intervals are uncorrected for multiple comparisons, and assume normally distributed differences. "
        f"Go by p, {tested}."
    ]


def _disagreement(difference: Difference) -> str | None:
    if difference.low is None or difference.high is None:
        return None
    low, high = settled([difference.low, difference.high])
    excludes_zero = low > 0 or high < 0
    if excludes_zero == (difference.p < ALPHA):
        return None
    return f"{difference.first} minus {difference.second} is {low:+.3g} to {high:+.3g}, but p = {p_text(difference.p)}"
