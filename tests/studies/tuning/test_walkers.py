"""The parts of a long search: its cycles, the networks and the walkers."""

import numpy as np
import pytest
from staging import reals, staged_study, tune

from studies.tuning.history import History
from studies.tuning.model.ensemble import Ensemble, Examples, Networks
from studies.tuning.model.walkers import Walkers
from studies.tuning.space import Space
from studies.tuning.width import Cycle, cycle_at

SWITCHES = "".join(f'{name} = {{ choices = ["off", "on"], default = "off" }}\n' for name in "abc")


def space_of(study):
    return Space(study.contenders[0], study.tuning.space)


@pytest.mark.parametrize(
    ("spent", "promised", "expected"),
    [
        (1_799, 2_000, None),
        (1_800, 0, Cycle(2_700, 0)),
        (4_500, 2_000, Cycle(4_500, 0)),
        (100, 10_000, Cycle(9_000, 100)),
        (9_001, 10_000, Cycle(9_000, 1)),
        (950_000, 250_000, Cycle(450_000, 500_000)),
    ],
)
def test_cycles_end_where_round_budgets_begin_their_finals(spent, promised, expected):
    assert cycle_at(spent, promised) == expected


def test_backpropagation_finds_the_slope_of_the_error():
    random = np.random.default_rng(1)
    networks = Networks(1, 3, 2, random)
    inputs = random.normal(size=(64, 3)).astype(np.float32)
    examples = Examples(inputs, random.integers(2, size=64), random.normal(size=64), random.random((1, 64)))
    networks._find_slopes(examples, np.arange(64)[None])
    start, direction = networks._weights.copy(), random.normal(size=networks._weights.shape)

    def error(step):
        networks._weights[:] = start + step * direction
        return np.mean(examples.weight * (networks.outputs(inputs, examples.instance) - examples.target) ** 2) / 2

    assert (networks._slopes * direction).sum() == pytest.approx((error(1e-3) - error(-1e-3)) / 2e-3, rel=0.01)


def test_the_networks_learn_the_plain_mean_of_instances_that_disagree_and_differ_in_spread(tmp_path):
    study = staged_study(tmp_path, reals("x"), "")
    history, random = History(space_of(study), study.instances), np.random.default_rng(1)
    slopes = [12, -1, -1, -2]  # most instances want a high x, but the mean is lower at a low one
    for run in range(1200):
        trial, slope = history.add({"x": random.random()}, "sampler"), slopes[run % 4]
        history.enter(trial, (run % 4, 0), 20 + slope * (trial.params["x"] + random.normal(0, 0.2)))
    ensemble = Ensemble(history, random)
    ensemble.fit(thorough=True)
    assert ensemble.predictions(np.array([[0.1], [0.9]])).mean(axis=0) == pytest.approx([20.2, 21.8], abs=0.25)


def test_walkers_spread_when_hot_gather_when_cold_and_keep_out_of_what_is_forbidden(tmp_path):
    space = space_of(staged_study(tmp_path, reals("x", "y"), 'forbidden = "y < 0.5"'))
    walkers = Walkers(space, 200, np.random.default_rng(1))
    hot, cold = (walkers.walk(lambda p: (p[:, 0] - 0.3) ** 2 + p[:, 1], heat, 150) for heat in (1, 0.001))
    assert min(hot[:, 1].min(), cold[:, 1].min()) >= 0.5
    assert hot[:, 0].std() > 0.2
    assert cold.mean(axis=0) == pytest.approx([0.3, 0.5], abs=0.02)


def test_walkers_do_not_pile_up_on_the_best_point_of_a_discrete_branch(tmp_path):
    parameters = 'kind = { choices = ["a", "b"], default = "a" }\n'
    parameters += """x = { low = 0.0, high = 1.0, default = 0.5, when = 'kind == "b"' }"""
    walkers = Walkers(space_of(staged_study(tmp_path, parameters, "")), 200, np.random.default_rng(1))
    assert walkers.walk(lambda p: p[:, 0], 0.001, 50)[:, 0].tolist() == [0]
    assert 50 < len(walkers.walk(lambda p: p[:, 0], 0.001, 0)) < 150


@pytest.mark.slow
def test_a_long_search_finds_switches_that_help_only_together_and_a_larger_budget_continues_it(tmp_path):
    def cost(params, instance, draw):
        on = sum(params[name] == "on" for name in "abc")
        needle = 6 * np.exp(-20 * ((params["x"] - 0.2) ** 2 + (params["y"] - 0.3) ** 2)) * (on == 3)
        return 20 + 0.5 * on - needle + draw.gauss(0, 1.5)

    def search(max_runs):
        runner, summary = tune(tmp_path, reals("x", "y") + SWITCHES, cost, f"max_runs = {max_runs}")
        return [request.key for request, _ in runner.stage("search")], summary

    (shorter, _), (longer, summary) = search(2500), search(5000)
    assert longer[: len(shorter)] == shorter
    assert summary["best"]["params"] == pytest.approx({"x": 0.2, "y": 0.3, "a": "on", "b": "on", "c": "on"}, abs=0.1)
    assert "the networks' choice" in {row["role"] for row in summary["finals"]}
