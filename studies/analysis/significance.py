"""The test that verdicts rest on. It needs no scipy.stats, which every rerun of a finished study would wait for."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

ALPHA = 0.05
Sample = Sequence[float] | np.ndarray
_EXACT_UP_TO = 100
_TINY = 1e-3


class Test(NamedTuple):
    statistic: float
    p: float


NO_DIFFERENCE = Test(0.0, 1.0)


def settled(values: Sample) -> np.ndarray:
    """Rounded, so that one makespan summed in two orders counts as a tie."""
    return np.round(np.asarray(values, dtype=float), 9)


def settled_results(values: Sample) -> np.ndarray:
    """As `settled`, for results on one instance, or a row of them for each. It only keeps their order.

    Results that are all tiny, such as errors near 1e-12, are scaled up first, so that they still differ.
    """
    values = np.asarray(values, dtype=float)
    sizes = np.abs(values, where=np.isfinite(values), out=np.zeros_like(values))
    largest = sizes.max(axis=-1, keepdims=True, initial=0)
    return settled(values / np.where((largest > 0) & (largest < _TINY), largest, 1))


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


def signed_rank(differences: Sample) -> Test:
    """Wilcoxon's sum of signed ranks, and its two-sided p. Unlike SciPy's table, it stays exact when there are ties."""
    differences = settled(differences)
    differences = differences[differences != 0]
    ranks = midranks(np.abs(differences))
    total = float(ranks @ np.sign(differences))
    if not total:
        return NO_DIFFERENCE
    if len(ranks) > _EXACT_UP_TO:
        return Test(total, math.erfc(abs(total) / math.sqrt(2 * (ranks @ ranks))))
    doubled = tuple(np.sort(2 * ranks).astype(int).tolist())
    return Test(total, min(1.0, 2 * float(_null_distribution(doubled)[round(ranks.sum() - abs(total))])))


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
