"""Statistical tests, exact for small samples, with an answer for every degenerate case instead of NaN."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

from studies.analysis import permutation
from studies.analysis.significance import ALPHA, NO_DIFFERENCE, Sample, Test, midranks, settled, settled_results

_SHUFFLED_UP_TO = 30  # instances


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
    exact = permutation.rank_sum_p(ranks, len(one))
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
    if (exact := permutation.friedman_p(ranks)) is not None:
        return Friedman(statistic, exact, "exact")
    if len(ranks) <= _SHUFFLED_UP_TO:
        return Friedman(statistic, permutation.shuffled_friedman_p(ranks), f"from {permutation.SHUFFLES:,} shuffles")
    return Friedman(statistic, approximate, "from the chi-square distribution")


def critical_difference(solvers: int, instances: int) -> float:
    """Nemenyi's: mean ranks further apart than this differ at the 5% level."""
    quantile = stats.studentized_range.ppf(1 - ALPHA, solvers, np.inf) / np.sqrt(2)
    return float(quantile * np.sqrt(solvers * (solvers + 1) / (6 * instances)))
