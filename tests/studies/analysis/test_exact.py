"""Every p for a small sample, against a count of all arrangements; and the sizes below which none is significant."""

import re
from itertools import combinations, permutations, product
from math import comb

import numpy as np
import pytest
from scipy import stats
from support import ROOT

from studies.analysis import inference
from studies.analysis.significance import fewest_instances, fewest_repeats, holm, p_text, signed_rank


@pytest.mark.parametrize("distinct", [2, 3, 6, 1000])
def test_kruskal_wallis_is_exact_with_ties_failures_and_unequal_sizes(distinct):
    random = np.random.default_rng(distinct)
    for size, other_size in product(range(1, 7), repeat=2):
        values = random.integers(distinct, size=size + other_size).astype(float)
        values[values == 1] = np.inf
        centred = stats.rankdata(values) - (len(values) + 1) / 2
        distances = np.array([abs(sum(drawn)) for drawn in combinations(centred, size)])
        expected = np.mean(distances >= abs(centred[:size].sum()))
        assert inference.kruskal(values[:size], values[size:]).p == pytest.approx(expected)


def test_three_runs_against_three_cannot_go_below_10_per_cent():
    assert inference.kruskal([1, 1, 1], [2, 2, 2]).p == inference.kruskal([1, 2, 3], [4, 5, 6]).p == 0.1


def test_thirty_repeats_are_exact_and_more_are_approximate():
    values = np.random.default_rng(0).normal([[0], [0.5]], size=(2, 31))
    few = values[:, :30]
    assert inference.kruskal(*few).p == pytest.approx(stats.mannwhitneyu(*few, method="exact").pvalue)
    assert inference.kruskal(*values) == pytest.approx(tuple(stats.kruskal(*values)))


@pytest.mark.parametrize("repeats", [30, 1000])
def test_many_runs_that_nearly_all_tie_are_a_small_sample(repeats):
    """Chi-square gives under 5% here."""
    expected = stats.fisher_exact([[repeats, 0], [repeats - 4, 4]]).pvalue
    assert inference.kruskal([7] * repeats, [7] * (repeats - 4) + [8] * 4).p == pytest.approx(expected)


def test_wilcoxon_is_exact_with_ties_and_zeros():
    random = np.random.default_rng(0)
    for size in list(range(1, 11)) * 4:
        differences = random.integers(-2, 5, size)
        ranks = stats.rankdata(np.abs(differences[differences != 0]))
        totals = np.array([abs(ranks @ signs) for signs in product([1, -1], repeat=len(ranks))])
        observed = abs(ranks @ np.sign(differences[differences != 0]))
        assert signed_rank(differences).p == pytest.approx(np.mean(totals >= observed))


@pytest.mark.parametrize("shape", [(2, 3), (3, 3), (5, 3), (2, 4), (3, 4), (2, 5)])
@pytest.mark.parametrize("distinct", [2, 3, 1000])
def test_friedman_is_exact_with_ties(shape, distinct):
    table = np.random.default_rng([*shape, distinct]).integers(distinct, size=shape)
    ranks = stats.rankdata(table, axis=1)
    spreads = np.array(list(product(*map(permutations, ranks)))).sum(axis=1).var(axis=1)
    test = inference.friedman(table)
    assert test.p == pytest.approx(np.mean(spreads >= ranks.sum(axis=0).var() - 1e-9))
    assert test.method == "exact"


def test_shuffles_come_close_to_the_exact_p_in_any_order():
    ranks = stats.rankdata(np.random.default_rng(0).integers(4, size=(7, 4)) + np.arange(4) // 2, axis=1)
    estimate = inference.shuffled_friedman_p(ranks)
    assert estimate == pytest.approx(inference.friedman_p(ranks), abs=0.005)
    assert estimate == inference.shuffled_friedman_p(ranks[::-1, ::-1])


@pytest.mark.parametrize(("shape", "method"), [((33, 3), "exact"), ((5, 12), "shuffles"), ((40, 7), "chi-square")])
def test_friedman_names_its_method(shape, method):
    table = np.random.default_rng(0).random(shape)
    test = inference.friedman(table)
    assert method in test.method
    assert test.p == pytest.approx(stats.friedmanchisquare(*table.T).pvalue, abs=0.05)


@pytest.mark.parametrize("tests", [1, 2, 10, 99, 5000])
def test_the_fewest_repeats_are_just_enough(tests):
    def best_p(repeats):
        return holm([inference.kruskal([1] * repeats, [2] * repeats).p] * tests)[0]

    assert best_p(fewest_repeats(tests)) < 0.05 <= best_p(fewest_repeats(tests) - 1)


def documented(heading):
    """The table of the docs that starts with this heading, as a number for each number in its first row."""
    text = (ROOT / "docs" / "statistics.md").read_text()
    titles, _, values = text[text.index(f"\n| {heading} |") :].strip().splitlines()[:3]
    table = {}
    for title, value in zip(titles.split("|")[2:-1], values.split("|")[2:-1], strict=True):
        ends = [int(number) for number in re.findall(r"\d+", title)]
        table |= dict.fromkeys(range(ends[0], ends[-1] + 1), int(value))
    return table


def test_the_docs_give_the_fewest_instances():
    assert documented("solvers") == {solvers: fewest_instances(comb(solvers, 2)) for solvers in range(2, 21)}


def test_the_docs_give_the_fewest_repeats():
    assert documented("tests") == {tests: fewest_repeats(tests) for tests in range(1, 1216)}


def test_a_significant_p_is_never_printed_as_5_per_cent():
    assert [p_text(p) for p in (0.04996, 0.0496, 0.05, 0.03125, 1)] == ["0.04996", "0.0496", "0.05", "0.031", "1"]
