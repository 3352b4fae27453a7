"""Exact p for rank tests on few runs or instances, where the chi-square distribution is far off.

SciPy's exact tables do not allow for ties, and its permutation test takes a second for each of a report's
thousands of tests. So the arrangements are counted here, by their rank sums.
"""

from functools import lru_cache
from itertools import permutations
from math import comb, factorial, gcd

import numpy as np

EXACT_RUNS = 60  # of two solvers together, not counting those with the commonest result
SHUFFLES = 99_999
_FRIEDMAN_WORK = 1_500_000  # partial arrangements, which take a fraction of a second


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
