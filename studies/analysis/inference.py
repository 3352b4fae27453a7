"""Statistical tests, exact for small samples, with an answer for every degenerate case instead of NaN.

SciPy's exact tables do not allow for ties, and its permutation test takes a second for each of a report's thousands of
tests. So the arrangements are counted here, by their rank sums.
"""

import warnings
from functools import lru_cache
from itertools import permutations
from math import comb, factorial, gcd
from typing import NamedTuple

import numpy as np
from scipy import stats

from studies.analysis.significance import ALPHA, NO_DIFFERENCE, Sample, Test, midranks, settled, settled_results

_SHUFFLED_UP_TO = 30  # instances
EXACT_RUNS = 60  # of two solvers together, not counting those with the commonest result
SHUFFLES = 99_999
_FRIEDMAN_WORK = 1_500_000  # partial arrangements, which take a fraction of a second


class Friedman(NamedTuple):
    """Friedman's test. `method` says in a few words how p was found."""

    statistic: float
    p: float
    method: str


def kruskal(one: Sample, other: Sample) -> Test:
    """Kruskal-Wallis on two samples, allowing for ties. p is exact, or for large samples from chi-square."""
    ranks = midranks(settled_results(np.concatenate([one, other])))
    if not np.ptp(ranks):
        return NO_DIFFERENCE
    excess = ranks[: len(one)].sum() - len(one) * ranks.mean()
    statistic = float(excess**2 * len(ranks) / (len(one) * len(other) * ranks.var(ddof=1)))
    exact = rank_sum_p(ranks, len(one))
    return Test(statistic, float(stats.chi2.sf(statistic, 1)) if exact is None else exact)


def a12(one: Sample, other: Sample) -> float:
    """Vargha and Delaney's effect size: the chance that a run of `one` is lower than one of `other`, ties halved."""
    ranks = midranks(settled_results(np.concatenate([other, one])))
    return float((ranks[: len(other)].mean() - (len(other) + 1) / 2) / len(one))


def anova(*samples: Sample) -> Test | None:
    """One-way. None if there are not two groups, or no group has two values."""
    groups = [settled(sample) for sample in samples if len(sample)]
    if len(groups) < 2 or max(map(len, groups)) < 2:
        return None
    if np.ptp(np.concatenate(groups)) == 0:
        return NO_DIFFERENCE
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # constant groups give an infinite F, which is the right answer
        return Test(*map(float, stats.f_oneway(*groups)))


def mean_ranks(table: np.ndarray) -> np.ndarray:
    """Of the columns over the rows; the lowest value has rank 1."""
    return stats.rankdata(settled(table), axis=1).mean(axis=0)


def friedman(table: np.ndarray) -> Friedman | None:
    """Rows are instances and columns are solvers. None with fewer than two rows or three columns."""
    table = settled(table)
    if table.shape[0] < 2 or table.shape[1] < 3:
        return None
    telling = table[np.ptp(table, axis=1) > 0]  # a row of ties changes neither the statistic nor p
    if not len(telling):
        return Friedman(*NO_DIFFERENCE, "exact")
    statistic, approximate = map(float, stats.friedmanchisquare(*table.T))
    ranks = stats.rankdata(telling, axis=1)
    if (exact := friedman_p(ranks)) is not None:
        return Friedman(statistic, exact, "exact")
    if len(ranks) <= _SHUFFLED_UP_TO:
        return Friedman(statistic, shuffled_friedman_p(ranks), f"from {SHUFFLES:,} shuffles")
    return Friedman(statistic, approximate, "from the chi-square distribution")


def critical_difference(solvers: int, instances: int) -> float:
    """Nemenyi's: mean ranks further apart than this differ at the 5% level."""
    quantile = stats.studentized_range.ppf(1 - ALPHA, solvers, np.inf) / np.sqrt(2)
    return float(quantile * np.sqrt(solvers * (solvers + 1) / (6 * instances)))


def rank_sum_p(ranks: np.ndarray, size: int) -> float | None:
    """The chance that `size` of these midranks sum to as far from the expected as the first `size` do.

    None if there are too many to count.
    """
    centred = np.rint(2 * ranks).astype(int) - (len(ranks) + 1)
    if len(ranks) - np.unique(centred, return_counts=True)[1].max() > EXACT_RUNS:
        return None
    distances, chances = _rank_sum_distribution(tuple(np.sort(centred).tolist()), size)
    return _chance(chances[distances >= abs(centred[:size].sum())].sum())


@lru_cache(maxsize=256)
def _rank_sum_distribution(scores: tuple[int, ...], size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each absolute sum that a draw of `size` scores can have, and its chance.

    The largest tie is counted by formula, since most runs of a good solver may end at one optimum.
    """
    commonest = max(sorted(set(scores)), key=scores.count)
    tied = scores.count(commonest)
    others = [score for score in scores if score != commonest]
    lowest = min(others, default=0)
    step = gcd(*(score - lowest for score in others)) or 1
    fewest = max(0, size - tied)
    ways = _subset_sums([(score - lowest) // step for score in others], fewest, min(size, len(others)))
    taken = np.arange(fewest, fewest + len(ways))
    weights = [comb(tied, size - count) / comb(len(scores), size) for count in taken.tolist()]
    rows, sums = np.nonzero(ways)
    totals = step * sums + lowest * taken[rows] + commonest * (size - taken[rows])
    chances = np.bincount(np.abs(totals), ways[rows, sums] * np.array(weights)[rows])
    [distances] = np.nonzero(chances)
    return distances, chances[distances]


def _subset_sums(ascending: list[int], fewest: int, most: int) -> np.ndarray:
    """The number of subsets with each size from `fewest` to `most` (rows), and each sum (columns)."""
    ways = np.zeros((most + 1, sum(ascending[len(ascending) - most :]) + 1))
    ways[0, 0] = 1
    for seen, value in enumerate(ascending):
        low = max(0, fewest - (len(ascending) - seen))
        high = min(seen + 1, most)
        width = sum(ascending[seen - high + 1 : seen]) + 1
        ways[low + 1 : high + 1, value : value + width] += ways[low:high, :width]
    return ways[fewest:]


def friedman_p(ranks: np.ndarray) -> float | None:
    """The chance of rank sums as unequal as those of these columns, if each row's midranks fall in any order.

    None if there are too many orders to count.
    """
    doubled = np.rint(2 * ranks).astype(int)
    columns = doubled.shape[1]
    if factorial(columns) * columns > _FRIEDMAN_WORK:
        return None
    # The columns are interchangeable, so sums that differ only in their order are one state.
    sums = np.sort(doubled[:1])
    chances: np.ndarray = np.ones(1)
    work = 0
    for row in doubled[1:]:
        orders = np.array(sorted(set(permutations(row.tolist()))))
        work += len(sums) * len(orders)
        if work > _FRIEDMAN_WORK:
            return None
        reached = np.sort((sums[:, None] + orders).reshape(-1, columns))
        digits = (reached - reached.min(axis=0))[:, :-1]  # the last sum follows from the others
        codes = np.ravel_multi_index(tuple(digits.T), tuple(digits.max(axis=0) + 1))
        _, firsts, states = np.unique(codes, return_index=True, return_inverse=True)
        sums = reached[firsts]
        chances = np.bincount(states, np.repeat(chances / len(orders), len(orders)))
    return _chance(chances[_spread(sums) >= _spread(doubled.sum(axis=0))].sum())


def shuffled_friedman_p(ranks: np.ndarray) -> float:
    """An estimate of `friedman_p` from seeded shuffles. The observed order counts as one, so it is never 0."""
    doubled = np.rint(2 * ranks).astype(int)
    random = np.random.default_rng(0)
    sums = np.zeros((SHUFFLES, doubled.shape[1]), dtype=int)
    for row in sorted(np.sort(doubled).tolist()):  # so that the order of instances and solvers changes nothing
        sums += random.permuted(np.broadcast_to(row, sums.shape), axis=1)
    return (int((_spread(sums) >= _spread(doubled.sum(axis=0))).sum()) + 1) / (SHUFFLES + 1)


def _spread(sums: np.ndarray) -> np.ndarray:
    """Rises with Friedman's statistic, and is a whole number."""
    return (sums**2).sum(axis=-1)


def _chance(total: float) -> float:
    """Without the error of summing, which could put a p of just 5% below it."""
    return min(1.0, float(f"{total:.12g}"))
