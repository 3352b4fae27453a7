"""Conditional parameters, forbidden combinations and starting configurations."""

import pytest
from staging import reals, staged_study, tune
from support import DirectRunner, conduct, write_study

from shoptune import InputError
from studies.file.loading import load_study
from studies.kinds.registry import cautions

NESTED = """
depth = { low = 1, high = 9, default = 2, when = "mode == 'deep'" }
heat = { low = 0.0, high = 1.0, default = 0.9, when = "method == 'anneal'" }
method = { choices = ["climb", "anneal"], default = "climb" }
mode = { choices = ["flat", "deep"], default = "flat", when = "heat < 0.5" }
"""


def nested(params, instance, draw):
    own = 8 * abs(params["heat"] - 0.2) + abs(params.get("depth", 9) - 6) if "heat" in params else 5
    return own + draw.gauss(0, 0.2)


@pytest.mark.parametrize("sampler", ["gp", "tpe", "cmaes", "random", "qmc"])
def test_an_inactive_parameter_is_in_no_trial_and_no_run(tmp_path, sampler):
    runner, summary = tune(tmp_path, NESTED, nested, f'max_runs = 150\nsampler = "{sampler}"')
    for params in [trial.params for trial in runner.trials.values()] + [r.params for r, _ in runner.submitted]:
        assert ("heat" in params) == (params["method"] == "anneal")
        assert ("mode" in params) == (params.get("heat", 1) < 0.5)
        assert ("depth" in params) == (params.get("mode") == "deep")
    assert [trial.params for trial in runner.trials.values()].count({"method": "climb"}) == 1
    assert summary["best"]["params"]["mode"] == "deep"
    assert summary["ablation"][1]["changes"]["method"] == ["climb", "anneal"]
    assert summary["ablation"][1]["changes"]["heat"] == [None, summary["best"]["params"]["heat"]]


@pytest.mark.parametrize("sampler", ["gp", "tpe"])
def test_a_forbidden_combination_never_runs_not_even_as_the_defaults(tmp_path, sampler):
    settings = f'max_runs = 120\nforbidden = ["x + y > 1"]\nablation = true\nsampler = "{sampler}"'
    runner, summary = tune(tmp_path, reals("x", "y"), lambda p, *_: 20 - 10 * p["x"] - 5 * p["y"], settings)
    assert max(request.params["x"] + request.params["y"] for request, _ in runner.submitted) <= 1
    assert summary["best"]["params"]["x"] > 0.9
    assert cautions(staged_study(tmp_path, reals("x", "y"), settings))[0].startswith("The defaults are forbidden")


def test_starting_configurations_run_first_on_every_instance(tmp_path):
    (tmp_path / "best.toml").write_text('name = "staged"\n[params]\nx = 0.123456789\ny = 0.5\nz = 0.1\n')
    settings = 'max_runs = 60\nspace.z = 0.7\nstart = [{ y = 0.25 }, "best.toml", { y = 0.25 }]'
    runner, summary = tune(tmp_path, reals("x", "y", "z"), lambda p, *_: 9 * (p["x"] != 0.123456789), settings)
    assert [(trial.origin, trial.params, trial.state) for trial in runner.trials.values()][1:3] == [
        ("start", {"x": 0.9, "y": 0.25}, "complete"),
        ("start", {"x": 0.123456789, "y": 0.5}, "complete"),
    ]
    assert summary["best"]["params"] == {"x": 0.123456789, "y": 0.5, "z": 0.7}


def test_a_study_can_make_a_parameter_of_our_own_solver_conditional(tmp_path):
    text = """kind = "tune"
instances = ["gen-4x3-1"]
budget.evaluations = 50
[[solvers]]
name = "ga"
[tune]
max_runs = 40
space.crossover_rate = { when = "tournament_size < 5" }
"""
    conduct(load_study(write_study(tmp_path, text)), runner := DirectRunner())
    seen = {(r.params["tournament_size"] < 5, "crossover_rate" in r.params) for r, _ in runner.submitted}
    assert seen == {(True, True), (False, False)}
    assert "failed" not in {trial.state for trial in runner.trials.values()}


@pytest.mark.parametrize(
    ("parameters", "settings", "message"),
    [
        (NESTED.replace("method == ", "metod == "), "", "line 13: .*heat: unknown parameter 'metod'; did you mean"),
        (NESTED.replace("'anneal'\"", "'aneal'\""), "", "line 13: .*method is never 'aneal'"),
        (NESTED.replace("method == 'anneal'", "depth > 3"), "", "line 1[235]: .*cycle: .* depends on "),
        (NESTED, 'space.method = { when = "depth > 3" }', "line 7: .*cycle"),
        (NESTED, 'space.heat = { when = "hot" }', "line 7: .*unknown parameter 'hot'"),
        (NESTED, 'forbidden = "method > 1"', "line 7: tune.forbidden: method is not a number"),
        (NESTED, "forbidden = \"__import__('os').system('true')\"", "line 7: .*is not allowed there"),
        (reals("x"), 'forbidden = ["x < 0.6", "x > 0.4"]', "line 7: .*every configuration is forbidden"),
        (reals("x"), "start = { y = 1 }", "line 7: tune.start: unknown parameter 'y'"),
        (reals("x"), "start = { x = 0.1 }\nspace.x.low = 0.5", "line 7: .*outside the range that is searched"),
        (reals("x"), 'start = { x = 0.1 }\nforbidden = "x < 0.2"', "line 7: .*forbids these parameters: x < 0.2"),
        (reals("x"), 'start = "none.toml"', "line 7: .*none.toml"),
        (reals("x", "y"), 'start_from_table = true\nforbidden = "x < y"', "row .* is forbidden"),
    ],
)
def test_a_mistake_is_refused_with_its_line(tmp_path, parameters, settings, message):
    with pytest.raises(InputError, match=message):
        staged_study(tmp_path, parameters, settings)
