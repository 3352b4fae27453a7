"""Statistics of values that are negative, zero or tiny. A maximised value reaches them negated."""

import numpy as np
import pandas as pd
import pytest

from solver.criterion import Criterion, rpd, rpds, time_objective
from studies.analysis import inference
from studies.analysis.conclusions import scale_notes, stray_notes
from studies.analysis.scores import Scores
from studies.analysis.verdicts import judge_benchmark


def scores_of(first, second):
    """One run of each solver on each instance; None is a failure."""
    rows = [
        (f"i{number}", solver, value)
        for solver, values in (("a", first), ("b", second))
        for number, value in enumerate(values)
    ]
    runs = pd.DataFrame(rows, columns=["instance", "solver", "value"]).astype({"value": float})
    return Scores.of(runs.assign(reference=runs.groupby("instance")["value"].transform("min")), "ab")


@pytest.mark.parametrize(
    ("value", "reference", "expected"),
    [(-190, -200, 5), (-210, -200, -5), (0.5, 0, 50), (-0.5, 0, -50), (0, 0, 0), (0, -4, 100), (10, -10, 200)],
)
def test_a_positive_rpd_is_worse_whatever_the_signs(value, reference, expected):
    assert rpd(value, reference) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("one", "other", "margin"),
    [(90, 100, 0.1), (-100, -90, 0.1), (-90, -100, -0.1), (0, 0, 0), (0, 3, 1), (0, -3, -1), (-5, 5, 2), (-1, 4, 1.25)],
)
def test_the_margin_is_the_difference_by_the_larger_size(one, other, margin):
    assert scores_of([one], [other])._margins(0, 1) == pytest.approx([margin])


def test_a_failure_loses_by_more_than_values_of_opposite_signs():
    runs = pd.DataFrame({"instance": ["x", "x", "y", "y", "y"], "solver": list("abaab"), "value": [-5, 5, 1, None, 1]})
    ahead, behind = Scores.of(runs.assign(reference=1.0), "ab")._margins(0, 1)
    assert -behind > ahead == 2


@pytest.mark.parametrize("shift", [-1000, -3, 0])
@pytest.mark.parametrize("scale", [1e-13, 1, 1e9])
def test_who_is_lower_on_six_instances_wins_at_any_level_and_scale(shift, scale):
    better = (np.arange(6) + shift) * scale
    scores = scores_of(better, better + scale)
    winner, [pair], _ = judge_benchmark(scores)
    assert (winner, pair["wins"], pair["p"]) == ("a", 6, 2 / 2**6)
    assert scores.ranks.tolist() == [[1, 2]] * 6
    assert scores.profile("a", to_best_solver=True).tolist() == [0] * 6
    assert inference.a12(better, better + 6 * scale) == 1


def test_a_failure_ranks_below_a_positive_and_a_negative_value():
    assert scores_of([None, None], [5, -5]).ranks.tolist() == [[2, 1], [2, 1]]


def test_an_instance_whose_reference_is_near_zero_is_named():
    runs = pd.DataFrame({"instance": list("xyz"), "rpd": rpds(np.array([105, -95, 5]), np.array([100, -100, 0.001]))})
    [note] = scale_notes(runs)
    assert note.startswith("On z, the reference is small")
    assert scale_notes(runs[:2]) == []


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([200, 210, 190, 1e9, 205], "a few runs have values far from all others"),
        ([200, 210, 190, -1e6, 205], "a few runs have values far from all others"),
        ([1e9, 210, 190, 200, 205], "the reference is huge"),
    ],
)
def test_a_stray_run_is_not_taken_for_a_small_reference(values, cause):
    costs = np.array([[100, 104, 97, 99, 108], values])
    runs = pd.DataFrame({"instance": list("xxxxxyyyyy"), "rpd": rpds(costs.ravel(), costs[:, 0].repeat(5))})
    [note] = scale_notes(runs)
    assert note.startswith(f"On y, {cause}")
    assert "small" not in note


def test_a_run_that_decides_a_plain_mean_is_named_unless_it_is_a_time():
    runs = pd.DataFrame({"instance": list("xxxxxyyyyy"), "value": [1e6, 2e6, 3e6, 1e6, 9e6, -2, -3, -2, -3000, -2]})
    [note] = stray_notes(runs, Criterion(is_plain=True))
    assert note.startswith("On y, a few runs")
    assert stray_notes(runs, Criterion(objective=time_objective("seconds"), is_plain=True)) == []
