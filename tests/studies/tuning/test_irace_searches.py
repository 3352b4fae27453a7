"""What irace's scenarios ask of a search: dependent bounds, decimals, time, many instances, and rejections."""

import math

import numpy as np
import pytest
from support import DirectRunner, conduct, main_value
from target_runners import X, runner_study, runner_study_file

import shoptune
from instances.errors import InputError
from studies.tuning.space import Space

DISTANCE = "echo $((($6 - 30) * ($6 - 30) - 500))"  # least at x = 30, and of either sign
DEPENDENT = [
    X,
    {"name": "z", "switch": "-z ", "type": "r", "low": "y / 7", "high": "y / 7 + 0.5", "digits": 2, "log": True},
    {"name": "y", "switch": "-y ", "type": "i", "low": "ceiling(x / 2)", "high": "min(x, 40)", "when": "x > 3"},
]


def search(*arguments, **keys):
    runner = DirectRunner()
    return conduct(runner_study(*arguments, **keys), runner), runner


def assert_within_bounds(params):
    if params["x"] <= 3:
        assert set(params) == {"x"}
        return
    assert math.ceil(params["x"] / 2) <= params["y"] <= min(params["x"], 40)
    assert params["y"] / 7 <= params["z"] <= params["y"] / 7 + 0.5
    assert params["z"] == round(params["z"], 2)


@pytest.mark.parametrize("sampler", ["gp", "random"])
def test_every_run_keeps_its_dependent_bounds_and_decimals(tmp_path, sampler):
    conclusions, runner = search(tmp_path, DISTANCE, DEPENDENT, tune={"max_runs": 50, "sampler": sampler})
    assert len(runner.trials) > 20
    for request, _ in runner.submitted:
        assert_within_bounds(request.params)
        assert main_value(runner.outcome(request)) is not None
    assert_within_bounds(conclusions["best"]["params"])


def test_random_points_fill_narrow_bounds_evenly(tmp_path):
    study = runner_study(tmp_path, DISTANCE, DEPENDENT, tune={})
    space = Space(study.contenders[0], study.tuning.space)
    drawn = [space.params(point) for point in space.random(300, np.random.default_rng(1))]
    shares = [2 * (params["z"] - params["y"] / 7) for params in drawn if "z" in params]
    assert np.mean([0.25 < share < 0.75 for share in shares]) == pytest.approx(0.5, abs=0.12)


def test_a_start_outside_its_bounds_is_refused(tmp_path):
    with pytest.raises(InputError, match="y = 11 lies outside its bounds, here 5 to 10"):
        runner_study(tmp_path, DISTANCE, DEPENDENT, tune={"start": [{"x": 10, "y": 11}]})


def test_max_time_is_used_and_kept_with_many_instances(tmp_path):
    script = DISTANCE + " $((1 + $6 % 3))"
    tune = {"max_time": 200, "sample_instances": True}
    conclusions, runner = search(tmp_path, script, instances=300, tune=tune)
    assert 170 <= sum(outcome.seconds for outcome in runner.outcomes.values()) <= 200 + 8 * 3
    assert runner.stage("final")
    assert abs(conclusions["best"]["params"]["x"] - 30) <= 5
    again = DirectRunner(dict(runner.outcomes))
    assert conduct(runner_study(tmp_path, script, instances=300, tune=tune), again) == conclusions
    assert again.outcomes == runner.outcomes


def test_few_runs_take_a_sample_of_many_instances(tmp_path):
    conclusions, runner = search(tmp_path, DISTANCE, instances=1000, tune={"max_runs": 80, "sample_instances": True})
    assert len(runner.submitted) <= 80
    assert len({request.instance.name for request, _ in runner.submitted}) == 10
    assert "used a sample of 10" in conclusions["notes"][-1]
    assert abs(conclusions["best"]["params"]["x"] - 30) <= 5


def test_a_deterministic_solver_gets_one_seed_for_each_instance(tmp_path):
    conclusions, runner = search(tmp_path, DISTANCE, [X | {"low": 27, "high": 32}], tune={"deterministic": True})
    assert len({request.seed for request, _ in runner.submitted}) == 2
    assert len(runner.stage("search")) <= 12
    assert conclusions["best"]["params"] == {"x": 30}


@pytest.mark.slow
def test_rejections_neither_win_nor_fail_nor_run_again(tmp_path):
    script = 'if [ "$6" -gt 25 ]; then echo Inf; else echo $((-$6)); fi'
    path = runner_study_file(tmp_path, script, tune={"max_runs": 60})
    workspace = tmp_path / "workspace"
    result = shoptune.run_study(path, workspace=workspace, cpus=1)
    assert result.failed == 0
    assert result.best_params["x"] <= 25
    rejected = result.runs.query("x > 25")
    counts = f"rejected with Inf: {rejected['x'].nunique()}, in {len(rejected)} of the runs"
    assert any(counts in warning for warning in result.warnings)
    plan = shoptune.plan_study(path, workspace=workspace)
    assert plan["finished"] == plan["runs"]
    assert shoptune.run_study(path, workspace=workspace, cpus=1).solved == 0
