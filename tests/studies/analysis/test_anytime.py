"""Convergence and run-time distributions, on histories whose answers are worked out by hand."""

import numpy as np
import pandas as pd

from solver.schedules.rows import Point
from studies.analysis.anytime import MOST_RUNS, quartile_band, read_histories, run_times

CURVES = {"quick": [Point(1, 1.0, 120.0), Point(2, 2.0, 104.0), Point(4, 4.0, 100.0)], "silent": [], "failed": []}


def runs_of(*keys, instance="x", value=100.0):
    """Runs of ten seconds against a reference of 100."""
    runs = pd.DataFrame({"key": keys, "repeat": range(len(keys)), "instance": instance})
    failed = runs["key"] == "failed"
    runs = runs.assign(status=np.where(failed, "failed", "ok"), value=np.where(failed, np.nan, value))
    return runs.assign(rpd=runs["value"] - 100, reference=100.0, seconds=10.0, evaluations=10)


def test_failed_runs_and_runs_without_a_history_flatter_nobody():
    contenders = {
        "quick": runs_of("quick", "quick", "quick"),
        "silent": runs_of("silent", "silent", "silent"),
        "fragile": runs_of("quick", "failed", "failed"),
    }
    _, within_5, within_1 = run_times(contenders, CURVES.get)
    assert [within_5.median(name) for name in contenders] == [2, 10, None]
    assert [within_1.median(name) for name in contenders] == [4, 10, None]
    assert [round(within_1.reached(name)) for name in contenders] == [100, 100, 33]


def test_each_instance_has_its_median_and_unshared_runs_do_not_count():
    def solver(**values):
        return pd.concat([runs_of("silent", instance=name, value=value) for name, value in values.items()])

    contenders = {"a": solver(x=110, y=150, easy=100), "b": solver(y=140, x=120), "published": runs_of()}
    median, within_5, _ = run_times(contenders, CURVES.get)
    assert {name: times.tolist() for name, times in median.seconds.items()} == {"a": [10, np.inf], "b": [10, np.inf]}
    assert within_5.reached("a") == 0


def test_a_value_that_the_result_does_not_bear_out_reaches_no_target():
    _, within_5, within_1 = run_times({"a": runs_of("quick", value=103.0)}, CURVES.get)
    assert (within_5.median("a"), within_1.median("a")) == (2, None)


def test_a_large_study_reads_only_a_sample():
    read = []
    run_times({"a": runs_of(*["silent"] * 3 * MOST_RUNS)}, lambda key: read.append(key) or [])
    assert len(read) == MOST_RUNS


def test_a_median_is_drawn_only_where_most_runs_have_a_result():
    def band(*keys):
        return quartile_band(read_histories(runs_of(*keys), CURVES.get, 10), "seconds")

    mostly_quick = band("quick", "quick", "silent")
    assert list(dict.fromkeys(mostly_quick.median)) == [20, 4, 0]
    assert np.isnan(mostly_quick.high[:-1]).all()
    assert np.isnan(band("quick", "failed", "failed").median).all()
    assert band("failed") is None
