"""Who wins the finals and why, from made-up results on four instances and from staged solvers."""

import numpy as np
import pytest
from staging import StagedRunner, reals, staged_study, tune
from support import conduct

from solver.criterion import Criterion
from solver.problems.registry import PROBLEMS
from studies.tuning.history import Trial
from studies.tuning.leads import FRESH, Entrant, ranked, why_it_won

LEVELS = np.array([5.0, 20.0, 50.0, 90.0])  # far apart, so that only paired runs show a lead
NOISE = np.array([3, -1, -1, -1])  # its mean is 0, with a standard error of 1


def standing(gaps, expected=1.0, crashed=False):
    """Of the model's choice and a rival, whose runs and `expected` mean differ from the choice's by so much."""
    pairs = [(instance, FRESH) for instance in range(4)]
    choice = Trial(0, {}, "surface", np.zeros(1), results=dict(zip(pairs, LEVELS, strict=True)))
    rival = Trial(1, {}, "search", np.ones(1), results=dict(zip(pairs, LEVELS[: len(gaps)] + gaps, strict=False)))
    if crashed:
        rival.crashes[0] += 1
    return ranked([Entrant(choice, "choice", 0.0), Entrant(rival, "rival", expected)], instances=4)


@pytest.mark.parametrize(
    ("lead", "expected", "winner"),
    [(-3, 1, "choice"), (1.9, 1, "choice"), (2.1, 100, "rival"), (1, 0.19, "rival"), (1, 0.21, "choice")],
)
def test_the_model_counts_as_twenty_runs_unless_a_lead_is_clear(lead, expected, winner):
    assert standing(NOISE - lead, expected)[0].role == winner


def test_a_lead_on_only_some_instances_does_not_overrule_the_model():
    assert standing([-1, -1, -1])[0].role == "choice"
    assert standing([-1, -1, -1, -1])[0].role == "rival"


def test_a_rival_that_crashed_does_not_win():
    assert [entrant.role for entrant in standing([-1, -1, -1, -1], crashed=True)] == ["choice"]


def test_a_winner_with_the_worse_mean_says_why_it_won():
    winner, *others = standing(NOISE - 1.5, expected=2)
    reason = why_it_won(winner, others)
    assert reason == "The finals could not tell trials 0 and 1 apart. The search's other runs favour 0."
    winner, *others = standing(NOISE + 3)
    assert why_it_won(winner, others).endswith(
        "trial 1, by 3.00 points (standard error 1.00) on the 4 runs they share."
    )


def test_each_finalist_has_the_standard_error_of_its_noise_and_not_of_the_instances(tmp_path):
    def cost(params, instance, draw):
        return 20 + 10 * (params["x"] - 0.5) ** 2 + instance * (params["x"] != 0.9) * 10 + draw.gauss(0, 1)

    summary = tune(tmp_path, reals("x"), cost, "max_runs = 300\nspace.x.high = 0.9\nspace.x.low = 0.1")[1]
    tuned = [row for row in summary["finals"] if row["trial"]]  # the defaults alone set the references
    assert len(tuned) > 1
    for row in tuned:
        assert 0.3 < row["standard_error"] * row["runs"] ** 0.5 < 3  # between instances, RPD differs by about 9
    assert any(note.startswith(f"Trial {summary['best']['trial']} (") for note in summary["notes"])


def test_a_clearly_better_step_of_a_measured_ablation_becomes_the_winner(tmp_path):
    class Deceiving(StagedRunner):
        """A low y helps a little until the ablation, and then does harm."""

        def submit(self, request, slot):
            super().submit(request, slot)
            slope = -4 if slot.stage == "ablation" else 4
            self.cost = lambda p, instance, draw: 10 + 30 * p["x"] + slope * p["y"] + draw.gauss(0, 0.2)

    summary = conduct(staged_study(tmp_path, reals("x", "y"), "max_runs = 100\nablation = true"), Deceiving(None))
    assert summary["best"]["params"]["x"] < 0.05
    assert summary["best"]["params"]["y"] == 0.9
    assert [list(step["changes"]) for step in summary["ablation"]] == [[], ["x"]]
    assert any("a step of its ablation, did better" in note for note in summary["notes"])


@pytest.mark.parametrize(("is_capped", "winner"), [(False, "worse"), (True, "better")])
def test_one_run_against_a_lucky_reference_does_not_decide_between_opaque_values(is_capped, winner):
    pairs = [(instance, FRESH) for instance in range(20)]
    better = Trial(0, {}, "surface", np.zeros(1), results=dict(zip(pairs, [1800] + [-30] * 19, strict=True)))
    worse = Trial(1, {}, "search", np.ones(1), results=dict.fromkeys(pairs, 20))
    criterion = Criterion(PROBLEMS["opaque" if is_capped else "shop"])
    entrants = [
        Entrant(trial, role, 0.0, criterion=criterion) for trial, role in [(better, "better"), (worse, "worse")]
    ]
    first, *others = ranked(entrants, instances=20)
    assert first.role == winner
    assert ("median gap" in why_it_won(first, others)) == is_capped


@pytest.mark.parametrize(("lead", "winner"), [(-1, "start"), (0.4, "start"), (0.6, "choice")])
def test_the_start_stays_unless_it_is_beaten_by_half_a_standard_error_whatever_the_model_says(lead, winner):
    pairs = [(instance, FRESH) for instance in range(4)]
    choice = Trial(1, {}, "surface", np.zeros(1), results=dict(zip(pairs, LEVELS, strict=True)))
    start = Trial(0, {}, "default", np.ones(1), results=dict(zip(pairs, LEVELS + NOISE + lead, strict=True)))
    first, second = ranked([Entrant(choice, "choice", 0.0), Entrant(start, "start", 50.0, defends=True)], instances=4)
    assert first.role == winner
    assert ("The search started from 0, so that stays." in why_it_won(first, [second])) == (lead == 0.4)


def test_a_small_search_mostly_keeps_defaults_that_are_the_best_under_heavy_noise(tmp_path):
    def cost(params, instance, draw):
        return 50 + 3 * sum(abs(value - 0.5) for value in params.values()) + draw.gauss(0, 6)

    space = reals(*"abcdef", default=0.5)
    winners = [tune(tmp_path, space, cost, "max_runs = 100", seed=seed)[1]["best"]["trial"] for seed in range(8)]
    assert winners.count(0) >= 5
