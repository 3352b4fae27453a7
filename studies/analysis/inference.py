"""Statistical tests, from SciPy, with an answer for every degenerate case instead of NaN."""

import warnings

import numpy as np
from scipy import stats

from studies.analysis.significance import ALPHA, NO_DIFFERENCE, Sample, Test, settled


def mean_interval(values: Sample) -> tuple[float | None, float | None, float | None]:
    """The mean and its 95% Student interval, as far as the sample's size allows."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else None), None, None
    mean = float(np.mean(values))
    half = float(stats.t.ppf(1 - ALPHA / 2, len(values) - 1) * np.std(values, ddof=1) / np.sqrt(len(values)))
    return mean, mean - half, mean + half


def kruskal(*samples: Sample) -> Test:
    groups = [settled(sample) for sample in samples]
    return NO_DIFFERENCE if len({*np.concatenate(groups)}) == 1 else Test(*map(float, stats.kruskal(*groups)))


def a12(one: Sample, other: Sample) -> float:
    """Vargha and Delaney's effect size: the chance that a run of `one` is lower than one of `other`, ties halved."""
    ranks = stats.rankdata(np.concatenate([settled(other), settled(one)]))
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


def friedman(table: np.ndarray) -> Test | None:
    """Rows are instances and columns are solvers. None with fewer than two rows or three columns."""
    table = settled(table)
    if table.shape[0] < 2 or table.shape[1] < 3:
        return None
    return NO_DIFFERENCE if not np.ptp(table, axis=1).any() else Test(*map(float, stats.friedmanchisquare(*table.T)))


def critical_difference(solvers: int, instances: int) -> float:
    """Nemenyi's: mean ranks further apart than this differ at the 5% level."""
    quantile = stats.studentized_range.ppf(1 - ALPHA, solvers, np.inf) / np.sqrt(2)
    return float(quantile * np.sqrt(solvers * (solvers + 1) / (6 * instances)))
