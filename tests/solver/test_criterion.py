"""The arithmetic of scores, for any two floats."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solver.criterion import LARGEST_RPD, BestRuns, Criterion, mean_cost, rpd, rpd_text, rpds, tie_groups
from solver.results import Ending, Outcome

FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@given(FLOATS, FLOATS)
def test_rpd_is_finite_has_the_sign_of_the_gap_and_is_the_same_for_arrays(cost, reference):
    found = rpd(cost, reference)
    assert abs(found) <= LARGEST_RPD
    assert np.sign(found) == (cost > reference) - (cost < reference)
    assert rpds(np.array([cost]), np.array([reference])).item() == found


def test_rpd_keeps_its_digits_near_the_largest_float():
    assert rpd(1.5e308, 1e308) == pytest.approx(50)
    assert rpd(-1.5e308, 1.5e308) == pytest.approx(-200)
    assert math.isnan(rpds(np.array([np.nan]), np.array([1.0])).item())


@given(st.lists(FLOATS, min_size=1, max_size=6))
def test_a_mean_lies_among_its_costs_in_any_order(costs):
    assert min(costs) <= mean_cost(costs) == mean_cost(costs[::-1]) <= max(costs)


def test_only_noise_is_a_tie():
    assert tie_groups(np.array([0.3, 0.1 + 0.2, 4e-8, 0, 1e100])).tolist() == [2, 2, 1, 0, 3]


@pytest.mark.parametrize(
    ("percent", "text"), [(12.509, "12.51%"), (-1e-14, "0.00%"), (4e-8, "4e-08%"), (-3.2e12, "-3.2e+12%")]
)
def test_an_rpd_is_short_and_never_a_false_zero(percent, text):
    assert rpd_text(percent) == text


def test_a_checked_run_is_a_better_reference_than_any_bare_number():
    best = BestRuns(Criterion())
    runs = [(5, False), (None, True), (9, True), (4, False), (8, True)]
    outcomes = [
        Outcome(Ending.OK, {"makespan": cost}, 0, checked) if cost else Outcome(Ending.ERROR, {})
        for cost, checked in runs
    ]
    assert [best.add("one", outcome) for outcome in outcomes] == [True, False, True, False, True]
    assert best.costs() == {"one": 8}
