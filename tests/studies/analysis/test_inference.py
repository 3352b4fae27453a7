"""Published examples, and the degenerate cases."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from studies.analysis import inference
from studies.analysis.significance import fewest_instances, holm, mean_interval, signed_rank


def test_kruskal_wallis():
    """Without ties, SciPy has an exact test of the same ranks."""
    at_term = [0.80, 0.83, 1.89, 1.04, 1.45, 1.38, 1.91, 1.64, 0.73, 1.46]
    earlier = [1.15, 0.88, 0.90, 0.74, 1.21]
    test = inference.kruskal(at_term, earlier)
    assert test.statistic == pytest.approx(stats.kruskal(at_term, earlier).statistic)
    assert test.p == pytest.approx(stats.mannwhitneyu(at_term, earlier, method="exact").pvalue)


def test_anova():
    """Tensile strength by cotton content: Montgomery, Design and Analysis of Experiments (5th ed.), example 3-1."""
    groups = [7, 7, 15, 11, 9], [12, 17, 12, 18, 18], [14, 18, 18, 19, 19], [19, 25, 22, 19, 23], [7, 10, 11, 15, 11]
    assert round(inference.anova(*groups).statistic, 2) == 14.76


def test_wilcoxon():
    """Hamilton depression scale: Hollander and Wolfe, Nonparametric Statistical Methods (1973), p. 29."""
    before = np.array([1.83, 0.50, 1.62, 2.48, 1.68, 1.88, 1.55, 3.06, 1.30])
    after = np.array([0.878, 0.647, 0.598, 2.05, 1.06, 1.29, 1.06, 3.14, 1.29])
    assert round(signed_rank(before - after).p / 2, 4) == 0.0195


def test_wilcoxon_and_holm_agree_with_scipy_and_statsmodels():
    random = np.random.default_rng(0)
    for size, method in [(2, "exact"), (7, "exact"), (40, "exact"), (100, "exact"), (101, "asymptotic")]:
        sample = random.normal(0.2, 1, size)
        assert signed_rank(sample).p == pytest.approx(stats.wilcoxon(sample, method=method).pvalue)
    for tied, method in [([1, 1, -1, 2, 2, 3, -2, 3], stats.PermutationMethod()), ([1, -1, 2] * 40, "asymptotic")]:
        assert signed_rank([0, *tied]).p == pytest.approx(stats.wilcoxon(tied, method=method).pvalue)
    p = random.random(12).round(1) ** 3
    assert holm(p) == pytest.approx(multipletests(p, method="holm")[1])


@pytest.mark.parametrize("tests", [1, 3, 6, 10])
def test_the_fewest_instances_are_just_enough(tests):
    short, enough = (holm([signed_rank(np.ones(fewest_instances(tests) + n)).p] * tests)[0] for n in (-1, 0))
    assert enough < 0.05 <= short


def test_the_interval_of_a_mean():
    """Student's (1908) paired differences in hours of sleep."""
    interval = mean_interval([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])
    assert np.round(interval, 2).tolist() == [1.58, 0.70, 2.46]


def test_friedman():
    """Rounding first base: Hollander and Wolfe (1973), p. 140."""
    times = """5.40 5.50 5.55  5.85 5.70 5.75  5.20 5.60 5.50  5.55 5.50 5.40  5.90 5.85 5.70  5.45 5.55 5.60
        5.40 5.40 5.35  5.45 5.50 5.35  5.25 5.15 5.00  5.85 5.80 5.70  5.25 5.20 5.10  5.65 5.55 5.45
        5.60 5.35 5.45  5.05 5.00 4.95  5.50 5.50 5.40  5.45 5.55 5.50  5.55 5.55 5.35  5.45 5.50 5.55
        5.50 5.45 5.25  5.65 5.60 5.40  5.70 5.65 5.55  6.30 6.30 6.25"""
    table = np.array(times.split(), dtype=float).reshape(22, 3)
    assert round(inference.friedman(table).statistic, 1) == 11.1
    assert (22 * inference.mean_ranks(table)).round().tolist() == [53, 47, 32]


def test_the_critical_difference_and_holm():
    """Four classifiers on 14 data sets: Demšar, JMLR 7 (2006), section 3.2.2, where Holm rejects two of three."""
    assert round(inference.critical_difference(4, 14), 2) == 1.25
    assert holm([0.607, 0.016, 0.019]) == pytest.approx([0.607, 0.048, 0.048])


def test_the_effect_size_counts_pairs():
    one, other = [1, 2, 2, 7], [2, 3, 9]
    assert inference.a12(one, other) == pytest.approx(np.mean([(a < b) + (a == b) / 2 for a in one for b in other]))


def test_nothing_to_tell_apart_is_no_difference_and_never_nan():
    same = [0.1 + 0.2, 0.3, 0.3]
    assert inference.kruskal(same, [0.3]) == inference.anova(same, same) == (0, 1)
    assert inference.friedman(np.ones((4, 3))) == (0, 1, "exact")
    assert (signed_rank([0, 0]).p, inference.a12(same, [0.3]), holm([])) == (1, 0.5, [])
    assert inference.anova([1], [2]) is inference.anova(same) is inference.friedman(np.ones((1, 3))) is None
    assert mean_interval([4]) == (4, None, None)
    assert inference.anova([1, 1], [2, 2]).p == 0
