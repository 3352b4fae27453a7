"""Seeded simulations: how often a verdict finds a difference that is not there, and one that is."""

import numpy as np
import pandas as pd
import pytest

from studies.analysis.scores import Scores
from studies.analysis.verdicts import judge_benchmark, judge_calibration


def simulated(random, instances, solvers, lead=0.0, failing=0.0):
    """Ten repeats. Each solver suits each instance by 2%, runs vary by 0.5%, and the first leads by `lead` per cent."""
    rpd = 20 + random.normal(0, 2, (instances, solvers)) + random.normal(0, 0.5, (10, instances, solvers)).mean(axis=0)
    rpd[:, 0] -= lead
    references = random.uniform(50, 5000, instances)
    return from_rpds(np.full(rpd.shape, 10), random.binomial(10, failing, rpd.shape), rpd, references)


def from_rpds(runs, failed, rpd, references):
    instances, solvers = rpd.shape
    costs = references[:, None] * (1 + rpd / 100)
    return Scores(list(map(str, range(instances))), list("abcde"[:solvers]), runs, failed, costs, references)


def alarm_rate(instances, solvers, studies, **options):
    random = np.random.default_rng([instances, solvers])
    made = (simulated(random, instances, solvers, **options) for _ in range(studies))
    return np.mean([any(contrast.better for contrast in scores.contrasts()) for scores in made])


def test_false_alarms_are_at_most_5_per_cent():
    """One design's rate may be a true 4.9%, so it gets three standard errors; all designs together get none."""
    studies = 200
    rates = [alarm_rate(n, k, studies) for n in (3, 9, 17, 30) for k in (2, 3, 4, 5)]
    rates += [alarm_rate(n, k, studies, failing=0.05) for n, k in [(6, 2), (20, 3)]]
    assert 0.01 < np.mean(rates[4:]) <= 0.05
    assert max(rates) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / studies)
    assert not any(rates[:4])


@pytest.mark.parametrize("instances", range(3, 10))
def test_of_all_the_ways_that_signs_can_fall_at_most_5_per_cent_raise_an_alarm(instances):
    alarms, runs = 0, np.ones((instances, 2), dtype=int)
    for pattern in range(2**instances):
        rpd = np.array([[0, (place + 1) * (-1) ** (pattern >> place)] for place in range(instances)], dtype=float)
        alarms += bool(from_rpds(runs, 0 * runs, rpd, np.full(instances, 1000)).contrasts()[0].better)
    assert alarms <= 0.05 * 2**instances
    assert bool(alarms) == (instances >= 6)


@pytest.mark.parametrize(("instances", "solvers", "lead"), [(10, 2, 4), (30, 2, 2), (30, 5, 3)])
def test_a_real_difference_is_found(instances, solvers, lead):
    random = np.random.default_rng(0)
    winners = [judge_benchmark(simulated(random, instances, solvers, lead)).winner for _ in range(100)]
    assert winners.count("a") >= 85
    assert set(winners) <= {"a", None}


def test_tuning_helps_by_chance_rarely_and_in_truth_mostly():
    def helped(instances, lead):
        random = np.random.default_rng(0)
        judged = [judge_calibration(simulated(random, instances, 3, lead), "Tuning") for _ in range(100)]
        return sum(one["advice"] == "winner" for one in judged)

    assert helped(3, 0) == 0
    assert helped(12, 0) <= 5
    assert helped(12, 4) >= 90


def scores_of(instances, repeats, makespan):
    rows = [(n, solver, makespan(n, solver)) for n in range(instances) for solver in "ab"] * repeats
    runs = pd.DataFrame(rows, columns=["instance", "solver", "value"]).astype({"value": float})
    return Scores.of(runs.assign(reference=100.0, rpd=runs["value"] - 100), ["a", "b"])


def test_p_follows_the_instances_and_not_the_repeats():
    p = [scores_of(n, 30, lambda n, solver: 100 + (solver == "b")).contrasts()[0].p for n in (5, 6)]
    assert p == [2 / 2**5, 2 / 2**6]


def test_whatever_wins_despite_failures_is_said_to_fail():
    scores = scores_of(20, 1, lambda n, solver: 105 if solver == "a" else 100 if n else None)
    judged = judge_benchmark(scores)._asdict()
    assert (judged["winner"], "b failed 1 of 20 runs" in judged["verdict"]) == ("b", True)
    assert judge_calibration(scores, "Tuning")["verdict"].endswith("Keep the defaults, if you can bear their failures.")
