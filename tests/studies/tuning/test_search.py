"""The search, on staged solvers whose optimum is known."""

import heapq
from collections import Counter
from random import Random

import numpy as np
import pytest
from staging import StagedRunner, reals, staged_study, tune
from support import conduct, usable_cores

from studies.kinds.registry import cautions
from studies.tuning.model.covariance import Covariance, Design

CHOICE = 'kind = { choices = ["a", "b", "c"], default = "a" }\n'


def regret(params):
    return 30 * (params["x"] - 0.3) ** 2 + 10 * (params["y"] - 0.6) ** 2 + 2 * (params["kind"] != "c")


def noisy(params, instance, draw):
    return 3 * instance + regret(params) + draw.gauss(0, 1)


@pytest.fixture(scope="module")
def bowl(tmp_path_factory):
    parameters = reals("x", "y", "idle") + CHOICE
    return tune(tmp_path_factory.mktemp("bowl"), parameters, noisy, "max_runs = 300\nablation = true")


def test_the_winner_is_far_closer_to_the_optimum_than_the_noise_of_a_run(bowl):
    assert regret(bowl[1]["best"]["params"]) < 0.15


def test_importances_follow_the_true_effects(bowl):
    shares = bowl[1]["importances"]
    assert next(iter(shares)) == "x"
    assert shares["idle"] < 0.02 < min(shares["y"], shares["kind"])


def test_the_ablation_leads_from_the_defaults_to_the_winner_by_falling_gain(bowl):
    runner, summary = bowl
    path, params = summary["ablation"], dict(runner.trials[0].params)
    assert [next(iter(step["changes"]), None) for step in path][:4] == [None, "x", "kind", "y"]
    for step in path:
        assert len(step["changes"]) <= 1
        params |= {name: after for name, (_, after) in step["changes"].items()}
        assert runner.trials[step["trial"]].params == params
        true_gain = (regret(runner.trials[0].params) - regret(params)) / 1.2  # of references near 1,200
        assert path[0]["mean_rpd"] - step["mean_rpd"] == pytest.approx(true_gain, abs=1)
        assert path[0]["estimate"] - step["estimate"] == pytest.approx(true_gain, abs=1.5)
    assert params == summary["best"]["params"]
    assert len(runner.stage("ablation")) == len(path) * 4 * 3


@pytest.mark.parametrize("seed", range(5))
def test_nothing_is_important_where_nothing_matters(tmp_path, seed):
    def indifferent(params, instance, draw):
        return Random(f"{instance} {params}").gauss(20, 2) + draw.gauss(0, 0.5)

    summary = tune(tmp_path, reals("a", "b", "c"), indifferent, "max_runs = 120", seed=seed)[1]
    assert (summary["importances"], summary["ablation"]) == ({}, [])


@pytest.mark.parametrize("seed", range(6))
def test_the_winner_has_run_where_its_like_crashed(tmp_path, seed):
    def fragile(params, instance, draw):
        return None if instance == 18 and params["x"] < 0.3 else 10 * params["x"]

    runner, summary = tune(tmp_path, reals("x", default=0.5), fragile, "max_runs = 100", instances=18, seed=seed)
    assert 0.3 <= summary["best"]["params"]["x"] < 0.5
    met = [request.instance.name for request, slot in runner.stage("final") if slot.trial == summary["best"]["trial"]]
    assert (len(set(met)), met[0]) == (18, "gen-3x3-18")
    assert len(runner.submitted) <= 100


def test_a_budget_too_small_for_every_instance_is_said_and_the_file_order_counts_for_nothing(tmp_path):
    runner, summary = tune(tmp_path, reals("x"), lambda params, *_: params["x"], "max_runs = 70", instances=40)
    met = {int(r.instance.name[8:]) for r, slot in runner.submitted if slot.trial == summary["best"]["trial"]}
    assert f"The winner has run on only {len(met)} of the 40 training instances" in summary["notes"][0]
    assert min(met) < 10 < 30 < max(met)


def test_an_instance_on_which_everything_fails_is_named(tmp_path):
    summary = tune(tmp_path, reals("x"), lambda params, at, _: None if at == 2 else params["x"], "max_runs = 60")[1]
    assert summary["notes"][0].startswith("The winner is unsafe: it has not run on gen-3x3-2,")


def test_a_narrow_range_keeps_its_precision_and_the_default_is_exact(tmp_path):
    parameters = "cooling = { low = 0.9999, high = 0.99999, default = 0.999931234567 }"
    runner, summary = tune(tmp_path, parameters, lambda p, *_: abs(p["cooling"] - 0.99995) * 1e6, "max_runs = 80")
    assert runner.trials[0].params == {"cooling": 0.999931234567}
    assert summary["best"]["params"]["cooling"] == pytest.approx(0.99995, abs=5e-7)


@pytest.mark.parametrize("sampler", ["gp", "tpe", "random"])
def test_a_small_space_ends_early_and_repeats_no_run(tmp_path, sampler):
    def cost(params, instance, draw):
        return "abc".index(params["kind"]) + 3 * (3 - params["size"]) + draw.gauss(0, 1)

    parameters = CHOICE + "size = { low = 1, high = 3, default = 1 }"
    runner, summary = tune(tmp_path, parameters, cost, f'max_runs = 1500\nsampler = "{sampler}"')
    assert summary["best"]["params"] == {"kind": "a", "size": 3}
    assert len(runner.trials) <= 9
    assert len({request.key for request, _ in runner.submitted}) == len(runner.submitted) < 700
    assert "The search ended after" in summary["notes"][0]


def test_the_finals_of_a_small_space_do_not_grow_with_max_runs(tmp_path):
    runner, _ = tune(tmp_path, CHOICE, lambda params, instance, draw: draw.gauss(20, 1), "max_runs = 100000")
    assert 0 < len(runner.stage("final")) <= 300


def test_a_needle_that_the_model_cannot_see_stays_the_winner(tmp_path):
    def cost(params, instance, draw):
        return (0 if params == {"x": 0.9, "y": 0.9} else 5 + params["x"] + params["y"]) + draw.gauss(0, 0.5)

    assert tune(tmp_path, reals("x", "y"), cost, "max_runs = 150")[1]["best"]["params"] == {"x": 0.9, "y": 0.9}


def test_a_sampler_that_cannot_search_choices_is_warned_of(tmp_path):
    [caution] = cautions(staged_study(tmp_path, reals("x") + CHOICE, 'sampler = "cmaes"'))
    assert "cmaes sampler draws kind at random" in caution
    assert cautions(staged_study(tmp_path, reals("x"), 'sampler = "cmaes"')) == []


class Cluster(StagedRunner):
    """Cores that take runs of 1 to 3 s in the order of submission, on a clock that moves only while the study waits."""

    def __init__(self, cores):
        super().__init__(noisy)
        self.free, self.ends, self.now, self.busy, self.read = [0.0] * cores, {}, 0.0, 0.0, set()

    def submit(self, request, slot):
        super().submit(request, slot)
        self.busy += (seconds := Random(request.key).uniform(1, 3))
        self.ends[request.key] = max(self.now, self.free[0]) + seconds
        heapq.heapreplace(self.free, self.ends[request.key])

    def outcome(self, request):
        self.now = max(self.now, self.ends[request.key])
        self.read.add(request.key)
        return super().outcome(request)


def test_default_settings_keep_32_cores_busy_with_runs_that_are_all_read(tmp_path):
    study, cluster = staged_study(tmp_path, reals("x", "y") + CHOICE, "max_runs = 2000", instances=8), Cluster(32)
    conduct(study, cluster)
    assert cluster.busy / (32 * cluster.now) > 0.9
    assert len(cluster.read) == len(cluster.submitted) > 1970
    assert usable_cores(study) >= 64


def test_parallel_trials_bounds_the_trials_under_way(tmp_path):
    class Counting(StagedRunner):
        open, most = Counter(), 0

        def submit(self, request, slot):
            self.open[request.key] += slot.stage == "search" and slot.trial > 0
            self.most = max(self.most, self.open.total())

        def outcome(self, request):
            self.open.pop(request.key, 0)
            return super().outcome(request)

    conduct(
        staged_study(tmp_path, reals("x", "y") + CHOICE, "max_runs = 80\nparallel_trials = 5"),
        runner := Counting(noisy),
    )
    assert runner.most == 5


def test_the_gradient_of_the_covariance_is_its_slope():
    random, covariance = np.random.default_rng(1), Covariance(np.array([0, 3, 0]), np.array([0.2, 1, 0.7]))
    points = np.column_stack([random.random(7), random.integers(3, size=7), [np.nan, *random.random(6)]])
    groups = [np.equal.outer(group, group) * 1.0 for group in random.integers(2, size=(2, 7))]
    design, slope = Design(covariance.features(points), *groups, random.random(7)), random.normal(size=(7, 7))
    slope += slope.T

    def total(logs):
        return (slope * covariance.among(np.exp(logs), design).whole).sum()

    steps = 1e-5 * np.eye(len(covariance.usual))
    numeric = [(total(covariance.usual + step) - total(covariance.usual - step)) / 2e-5 for step in steps]
    assert covariance.among(np.exp(covariance.usual), design).gradient(slope) == pytest.approx(numeric, abs=1e-6)


def test_failures_that_the_start_shares_are_not_blamed_on_the_parameters(tmp_path):
    def cost(params, instance, draw):
        return None if instance == 5 else 30 * (params["x"] - 0.3) ** 2 + draw.gauss(0, 1)

    conclusions = tune(tmp_path, reals("x", "y"), cost, "max_runs = 60", test_instances=2)[1]
    notes = " ".join(conclusions["notes"])
    assert conclusions["best"] is None
    assert "in 3 of 6 runs" in notes and "would have won, with x = 0." in notes
    assert "staged default failed in 3 of those runs too" in notes


def test_a_parameter_without_effect_is_not_named_at_an_edge(tmp_path):
    def cost(params, instance, draw):
        return 30 * params["x"] + draw.gauss(0, 0.1)

    idle = "idle = { low = 0, high = 1, default = 0 }"  # a whole number, so always at an edge
    conclusions = tune(tmp_path, reals("x") + idle, cost, "max_runs = 100")[1]
    [note] = [note for note in conclusions["notes"] if "at an edge" in note]
    assert "idle" in conclusions["best"]["params"]
    assert "x = " in note and "idle" not in note
