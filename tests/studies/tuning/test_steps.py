"""Numbers with a step, and ordered choices."""

import numpy as np
import optuna
import pytest
from staging import reals, staged_study, tune

from shoptune import Choice, InputError, Integer, Real
from solver.parameters.conditions import broken_rule, check_expression
from solver.parameters.distributions import distribution
from studies.tuning.space import Space

STEPPED = """
rate = { low = 0.1, high = 0.95, default = 0.8, step = 0.1 }
size = { low = 10, high = 100, default = 25, step = 15 }
heat = { low = 0.05, high = 5, default = 1, step = 0.05, log = true, when = "level > 'low'" }
level = { choices = ["low", "medium", "high", "extreme"], default = "low", ordered = true }
"""
LEVEL = Choice(["low", "medium", "high"], "low", ordered=True)
GRIDS = {
    "rate": {tenths / 10 for tenths in range(1, 10)},
    "size": set(range(10, 101, 15)),
    "heat": {twentieths / 20 for twentieths in range(1, 101)},
    "level": {"low", "medium", "high", "extreme"},
}


def bowl(params, instance, draw):
    return 60 * (params["rate"] - 0.3) ** 2 + abs(params["size"] - 70) / 10 + 3 * (params["level"] != "high")


def space_of(study):
    return Space(study.contenders[0], study.tuning.space)


@pytest.mark.parametrize("sampler", ["gp", "tpe", "cmaes", "random", "qmc"])
def test_every_run_is_on_the_grid_and_can_be_copied_to_optuna(tmp_path, sampler):
    settings = f'max_runs = 190\nsampler = "{sampler}"\nstart_from_table = true\nablation = true\nstart.rate = 0.7'
    runner, summary = tune(tmp_path, STEPPED, bowl, settings)
    for request, _ in runner.submitted:
        assert all(value in GRIDS[name] for name, value in request.params.items())
        assert ("heat" in request.params) == (request.params["level"] != "low")
    assert runner.trials[1].params == {"rate": 0.7, "size": 25, "level": "low"}
    space = staged_study(tmp_path, STEPPED, settings).tuning.space
    copy = optuna.create_study()
    for trial in runner.trials.values():
        distributions = {name: distribution(space[name].describe()) for name in trial.params}
        copy.add_trial(optuna.trial.create_trial(params=trial.params, distributions=distributions, value=0))
    if sampler == "gp":
        assert bowl(summary["best"]["params"], 0, None) < 1


def test_an_ordered_choice_is_a_number_that_snaps_and_the_ends_are_as_likely_as_the_rest(tmp_path):
    space = space_of(staged_study(tmp_path, STEPPED, ""))
    assert space.sizes.tolist() == [0, 0, 0, 0]
    [point] = space.allowed(np.array([[0.27, 0.95, 0.0, 0.6]]))
    params = {"rate": 0.3, "size": 100, "heat": 0.05, "level": "high"}
    assert space.params(point) == params
    assert point.tolist() == space.points([params])[0].tolist()
    points = space.random(9000, np.random.default_rng(0))
    for column, values in [(0, 9), (1, 7), (3, 4)]:
        counts = np.unique(points[:, column], return_counts=True)[1]
        assert counts.tolist() == pytest.approx([9000 / values] * values, rel=0.12)


def test_a_rule_meets_clean_decimals(tmp_path):
    space = space_of(staged_study(tmp_path, STEPPED, 'forbidden = "rate != 0.3 and rate != 0.7"'))
    assert {space.params(point)["rate"] for point in space.random(200, np.random.default_rng(0))} == {0.3, 0.7}


@pytest.mark.parametrize(
    ("entry", "shown", "default"),
    [
        ("rate = { low = 0.25, high = 0.65 }", "0.3 to 0.6 in steps of 0.1", 0.6),
        ("rate = { low = 0.25, step = 0.25 }", "0.25 to 0.75 in steps of 0.25", 0.75),
        ("size = { step = 20, log = true }", "10 to 90 in steps of 20, log", 30),
        ("size = { choices = [10, 25, 99], ordered = true }", "10 < 25 < 99", 25),
        ('level = ["high", "low"]', "low < high", "low"),
        ("level = { ordered = false }", "low, medium, high, extreme", "low"),
    ],
)
def test_a_study_narrows_steps_and_orders(tmp_path, entry, shown, default):
    study = staged_study(tmp_path, STEPPED, f"space.{entry}")
    name = entry.split()[0]
    assert str(study.tuning.space[name]) == shown
    assert space_of(study).defaults[name] == default


def test_a_range_with_one_step_in_it_is_fixed(tmp_path):
    study = staged_study(tmp_path, STEPPED, "space.rate = { low = 0.25, high = 0.35 }")
    assert study.contenders[0].given == {"rate": 0.3}


def test_an_earlier_winner_moves_to_the_nearest_step(tmp_path):
    (tmp_path / "best.toml").write_text("[params]\nx = 0.3141\n")
    study = staged_study(tmp_path, reals("x"), 'space.x.step = 0.1\nstart = "best.toml"')
    assert study.tuning.starts == [{"x": 0.3}]


def test_a_step_that_no_decimal_spells_still_reaches_the_high_end():
    assert [Real(0, 1, 0, step=step).from_unit(1) for step in (1 / 3, 1 / 7, 0.1 + 0.1 + 0.05)] == [1, 1, 1]


def test_other_parameters_describe_themselves_as_ever():
    assert Integer(1, 9, 2).describe() == {"low": 1, "high": 9, "log": False, "whole": True}
    assert Choice(["a", "b"], "a").describe() == {"choices": ["a", "b"]}


@pytest.mark.parametrize(
    ("text", "passing"),
    [
        ("level > 'low'", ["medium", "high"]),
        ("'medium' >= level", ["low", "medium"]),
        ("'low' < level < 'high'", ["medium"]),
        ("not level >= 'medium' or level == 'high'", ["low", "high"]),
    ],
)
def test_a_comparison_follows_the_order(text, passing):
    check_expression(text, {"level": LEVEL})
    assert [level for level in LEVEL.choices if broken_rule([text], {"level": level}, {"level": LEVEL})] == passing


@pytest.mark.parametrize(
    ("parameters", "settings", "message"),
    [
        (STEPPED.replace("default = 0.8", "default = 0.83"), "", "rate: default 0.83 is between .* nearest is 0.8"),
        (STEPPED.replace("step = 15", "step = 0"), "", "size: step must be a whole number above 0"),
        (STEPPED.replace("step = 15", 'step = "a"'), "", "size: step must be a number"),
        (STEPPED.replace("step = 15", "ordered = true"), "", "size: ordered is for choices"),
        (STEPPED.replace("ordered = true", "step = 1"), "", "level: step is for low and high"),
        (STEPPED, "space.size.step = 2.5", "line 7: .*step must be a whole number"),
        (STEPPED, "space.rate.step = 2", "line 7: .*longer than the range"),
        (STEPPED, "space.rate.step = 1e-300", "line 7: .*too fine"),
        (STEPPED, "space.rate = { low = 0.31, high = 0.39 }", "line 7: .*holds none of the solver's values"),
        (STEPPED, "space.rate.ordered = true", "line 7: .*ordered is for choices"),
        (STEPPED, "space.level.step = 1", "line 7: .*give choices"),
        (STEPPED, "start = { rate = 0.33 }", "line 7: .*rate = 0.33 is between two steps .*the nearest is 0.3"),
        (STEPPED, "start_from_table = true\n[orthogonal]\nlevels.size = [10, 25, 40, 55, 60]", "line 9: .*between"),
        (STEPPED, "forbidden = \"level > 'lo'\"", "line 7: .*level is never 'lo'"),
        (STEPPED, "forbidden = \"level > 'extreme'\"", "line 7: .*level is never beyond 'extreme'"),
        (STEPPED, 'forbidden = "level > size"', "line 7: .*level is not a number"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(tmp_path, parameters, settings, message):
    with pytest.raises(InputError, match=message):
        staged_study(tmp_path, parameters, settings)
