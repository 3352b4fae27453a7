"""Runs that are far better than all others."""

from dataclasses import replace

import numpy as np
import pytest
from staging import StagedRunner, reals, staged_study, tune
from support import conduct

from studies.tuning.history import Trial
from studies.tuning.leads import FRESH, Entrant, ranked


def regret(params):
    return 30 * (params["x"] - 0.3) ** 2 + 10 * (params["y"] - 0.6) ** 2


def ordinary(params, instance, draw):
    return 3 * instance + regret(params) + draw.gauss(0, 1)


def with_flukes_at(*calls):
    """So many runs in, the solver claims an absurd value. Also returns the list of its runs."""
    runs = []

    def cost(params, instance, draw):
        runs.append((params, instance))
        return -1e5 if len(runs) in calls else ordinary(params, instance, draw)

    return cost, runs


def notes_on_flukes(conclusions):
    return [note for note in conclusions["notes"] if "far better than all others" in note]


def test_a_fluke_is_run_again_and_left_out_also_as_a_reference_and_as_the_last_run(tmp_path):
    last = 135  # the finals get a tenth
    cost, runs = with_flukes_at(1, 12, 60, 61, last)
    runner, conclusions = tune(tmp_path, reals("x", "y"), cost, "max_runs = 150")
    assert regret(conclusions["best"]["params"]) < 0.2
    [note] = notes_on_flukes(conclusions)
    assert note.startswith("5 runs did") and f"trial 0 on gen-3x3-{runs[0][1]}" in note
    assert all(1100 < reference < 1300 for reference in runner.references.values())
    assert all(-15 < trial.mean_rpd < 20 for trial in runner.trials.values())
    assert runs[last] == runs[last - 1]
    assert len(runs) <= 150


def test_a_gain_that_a_second_seed_repeats_wins(tmp_path):
    def cost(params, instance, draw):
        return ordinary(params, instance, draw) - 500 * (params["x"] == 1 and instance == 2)

    _, conclusions = tune(tmp_path, reals("x", "y"), cost, "max_runs = 150\nstart = [{ x = 1.0 }]")
    assert conclusions["best"]["params"]["x"] == 1
    assert not notes_on_flukes(conclusions)


def test_the_noise_of_an_instance_with_large_values_is_no_fluke(tmp_path):
    def cost(params, instance, draw):
        return 100**instance * (1 + regret(params) / 5 + draw.gauss(0, 0.02))

    for seed in range(4):
        study = staged_study(tmp_path, reals("x", "y"), "max_runs = 200", seed=seed)
        plain = replace(study, criterion=replace(study.criterion, is_plain=True))
        assert not notes_on_flukes(conduct(plain, StagedRunner(cost)))


def test_a_rare_solution_of_an_instance_that_mostly_gets_the_penalty_is_no_fluke(tmp_path):
    lucky, _ = with_flukes_at(*range(60, 64))

    def cost(params, instance, draw):
        is_solved = lucky(params, instance, draw) < -1000
        return 1000 if instance == 2 and not is_solved else ordinary(params, instance, draw)

    assert not notes_on_flukes(tune(tmp_path, reals("x", "y"), cost, "max_runs = 150")[1])


def test_a_search_without_noise_believes_every_run(tmp_path):
    cost, runs = with_flukes_at(40)
    _, conclusions = tune(tmp_path, reals("x", "y"), cost, "max_runs = 100\ndeterministic = true")
    assert runs.count(runs[39]) == 1
    assert not notes_on_flukes(conclusions)


def test_a_fluke_in_the_finals_does_not_count(tmp_path):
    cost, _ = with_flukes_at(60, 143)
    conclusions = tune(tmp_path, reals("x", "y"), cost, "max_runs = 150")[1]
    assert notes_on_flukes(conclusions)[0].startswith("2 runs did")
    assert len(conclusions["finals"]) > 1 and all(row["mean_rpd"] > -50 for row in conclusions["finals"])
    assert not [note for note in conclusions["notes"] if "has run on only" in note]


def test_a_fluke_in_the_finals_does_not_let_the_model_overrule_the_other_runs():
    def entrant(rpds, expected, flukes=()):
        results = {(instance, FRESH): rpd for instance, rpd in enumerate(rpds)}
        return Entrant(Trial(0, {}, "", np.zeros(1), results=results, flukes=set(flukes)), "", expected)

    flattered = entrant([9, 10, 11, 10], expected=0)
    better = entrant([1, 1, 2], expected=1, flukes=[(3, FRESH)])
    assert ranked([flattered, better], instances=4)[0] is better


@pytest.mark.parametrize(("lucky", "advice"), [({5, 6, 7}, "undecided"), (set(), "winner")])
def test_a_verdict_that_hangs_on_flukes_is_open(tmp_path, lucky, advice):
    in_search, _ = with_flukes_at(60)
    to_come = set(lucky)

    def cost(params, instance, draw):
        if params["x"] == 0.9 and instance in to_come:
            to_come.remove(instance)
            return -90
        return in_search(params, instance, draw) / 3

    conclusions = tune(tmp_path, reals("x", "y"), cost, "max_runs = 150", test_instances=8)[1]
    assert conclusions["advice"] == advice
    assert "Tuning helped on unseen instances" in conclusions["verdict"]
    named = "staged default on gen-3x3-5, staged default on gen-3x3-6, staged default on gen-3x3-7. The tables"
    assert (named in conclusions["verdict"]) == bool(lucky)
    assert not [note for note in conclusions["notes"] if "absurdly" in note]
