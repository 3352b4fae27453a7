import pandas as pd
import pytest

from studies.analysis.usage import speed_gap


def sentence(unit, slow):
    counts = {"quick": 10_000, "slow": slow, "uncounted": 0}
    rows = [(shop, solver, size * count) for shop, size in [("a", 1), ("b", 7)] for solver, count in counts.items()]
    runs = pd.DataFrame(rows, columns=["instance", "solver", "evaluations"])
    return speed_gap(runs.assign(status="ok", budget_unit=unit))


def test_a_tenfold_gap_in_evaluations_at_equal_seconds_is_told():
    assert "quick made 130 times the evaluations of slow" in sentence("seconds", 77)


@pytest.mark.parametrize(("unit", "slow"), [("seconds", 1100), ("generations", 77)])
def test_a_smaller_gap_or_another_budget_is_not(unit, slow):
    assert sentence(unit, slow) == ""
