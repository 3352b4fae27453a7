"""Families of instances and their factors, on simulated designs whose true effects are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from solver.criterion import Score
from studies.analysis.factors import breakdowns
from studies.analysis.inference import friedman
from studies.analysis.scores import Scores
from studies.analysis.significance import mean_interval
from studies.analysis.verdicts import judge_benchmark, judge_calibration


def design(shops):
    """Each shop has 3, 5 or 8 workers and two learning rates. Every other shop is large."""
    rows = [
        (f"{shop}-{workers}-{rate}", str(shop), 10 + 10 * (shop % 2), workers, rate)
        for shop in range(shops)
        for workers in (3, 5, 8)
        for rate in (0.8, 0.9)
    ]
    return pd.DataFrame(rows, columns=["instance", "family", "jobs", "workers", "rate"]).set_index("instance")


def scores_on(table, rpd):
    runs = np.ones(rpd.shape, dtype=int)
    solvers = list("abc"[: rpd.shape[1]])
    references = np.full(len(table), 100.0)
    return Scores(list(table.index), solvers, runs, 0 * runs, 100 + rpd, references, families=dict(table["family"]))


def simulated(random, table, lead=0.0, solvers=2):
    """A solver suits a shop by 2%, and a shop's number of workers by 1%. The first leads by `lead` per cent."""
    rpd = 20 + random.normal(0, 0.2, (len(table), solvers))
    for keys, spread in ((["family"], 2), (["family", "workers"], 1)):
        group = table.groupby(keys).ngroup().to_numpy()
        rpd += random.normal(0, spread, (group.max() + 1, solvers))[group]
    rpd[:, 0] -= lead
    return scores_on(table, rpd)


def clear_factors(scores, table):
    return [each.factor for each in breakdowns(scores, table.drop(columns="family")) if (each.p or 1) < 0.05]


def test_variants_raise_no_false_alarms_as_they_would_if_taken_for_independent():
    table = design(10)
    random = np.random.default_rng(0)
    studies = [simulated(random, table) for _ in range(100)]
    assert sum(bool(scores.contrasts()[0].better) for scores in studies) <= 9
    assert sum(bool(replace(scores, families={}).contrasts()[0].better) for scores in studies) >= 25
    assert sum(low < 0 < high for _, low, high in (scores.interval("a", "b") for scores in studies)) >= 90


def test_a_lead_that_is_the_same_everywhere_depends_on_no_factor():
    table = design(10)
    random = np.random.default_rng(0)
    assert sum(bool(clear_factors(simulated(random, table, lead=4), table)) for _ in range(50)) <= 5


@pytest.mark.parametrize(("factor", "level", "lead"), [("jobs", 20, 8), ("workers", 8, 3), ("rate", 0.8, 0.6)])
def test_a_lead_that_depends_on_a_factor_is_found(factor, level, lead):
    table = design(12)
    random = np.random.default_rng(0)
    leads = lead * (table[factor] == level).to_numpy()
    found = [clear_factors(simulated(random, table, leads, solvers=3), table) for _ in range(10)]
    assert sum(factor in names for names in found) >= 9


def test_the_tests_of_factors_have_the_p_that_counting_gives():
    table = design(8)
    lead = (table["jobs"] == 20) * 5.0 + (table["workers"] == 8)
    scores = scores_on(table, np.column_stack([0 * lead, lead]))
    [workers] = breakdowns(scores, table[["workers"]])
    assert (workers.is_within, workers.families, workers.p) == (True, 8, 2 / 2**8)
    [jobs] = breakdowns(scores, table[["jobs"]])
    assert (jobs.is_within, jobs.families, jobs.p) == (False, 8, pytest.approx(2 / 70, abs=0.008))
    assert [each.p for each in breakdowns(scores, table[["workers", "rate"]])] == [2 * 2 / 2**8, 1]


def test_many_variants_of_few_shops_prove_nothing():
    table = design(3)
    scores = simulated(np.random.default_rng(0), table, lead=15, solvers=3)
    judged = judge_benchmark(scores)
    assert judged.winner is None
    assert "ahead on 3 and behind on 0 of 3 families" in judged.verdict
    assert "at least 7 families. Variants of one shop count once, so the 18 instances are 3 families." in judged.verdict
    assert judge_calibration(scores, "Tuning")["advice"] == "undecided"
    assert len(scores.ranks) == 3
    assert friedman(scores.ranks).p >= 1 / 36
    assert [each.p for each in breakdowns(scores, table.drop(columns="family"))] == [None] * 3


def test_a_plain_mean_weighs_a_family_by_its_instances():
    table = pd.DataFrame({"family": list("xxxy")}, index=list("pqrs"))
    scores = scores_on(table, np.array([[0, 1], [0, 1], [0, 1], [2, 0]], dtype=float))
    assert scores.lead("a", "b") == -1
    assert replace(scores, score=Score("cost", "")).lead("a", "b") == 1


def test_the_interval_over_families_of_one_size_is_that_of_their_means():
    interval = mean_interval([1, 3, 4, 6, 10, 12], np.array([7, 7, 2, 2, 4, 4]))
    assert interval == pytest.approx(mean_interval([2, 5, 11]))
    assert mean_interval([1, 3], np.array([0, 0])) == (2, None, None)


def test_many_numbers_are_binned_and_factors_that_add_nothing_are_skipped():
    table = pd.DataFrame({"family": list("pqrstu")}, index=list("pqrstu"))
    factors = table.drop(columns="family").assign(
        jobs=10,
        operations=[60, 50, 40, 30, 20, 10],
        size=["large", "large", "medium", "medium", "small", "small"],
        rate=[0.8, 0.8, None, 0.9, 0.9, 0.9],
    )
    operations, rate = breakdowns(scores_on(table, np.zeros((6, 2))), factors)
    assert (operations.levels, operations.alike) == (["10 to 20", "30 to 40", "50 to 60"], ["size"])
    assert operations.level.tolist() == [2, 2, 1, 1, 0, 0]
    assert (rate.levels, rate.level.tolist()) == (["0.8", "0.9"], [0, 0, -1, 1, 1, 1])


def test_chance_failures_neither_hide_a_factor_nor_make_one():
    table = design(8)
    scores = scores_on(table, np.column_stack([np.zeros(len(table)), 5.0 * table["workers"]]))
    failed = np.zeros_like(scores.runs)
    failed[np.flatnonzero(table["jobs"] == 20)[::5], 0] = 1
    assert clear_factors(replace(scores, runs=3 * scores.runs, failed=failed), table) == ["workers"]


def test_factors_that_nobody_asked_about_leave_the_p_of_a_named_one():
    table = design(8)
    scores = scores_on(table, np.column_stack([np.zeros(len(table)), 5.0 * table["workers"]]))
    first, *_ = breakdowns(scores, table.drop(columns="family"), named={"workers"})
    assert (first.factor, first.p_alone, first.p) == ("workers", 2 / 2**8, 2 / 2**8)
