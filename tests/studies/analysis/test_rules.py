"""Each rule of a verdict, on made-up runs for which only that rule decides."""

import pandas as pd
import pytest
from support import budget_columns

from solver.budget import Budget
from studies.analysis.scores import Scores
from studies.analysis.summary import effort_warnings
from studies.analysis.verdicts import judge_benchmark, judge_calibration
from studies.kinds.registry import draw_conclusions
from tracking.records.definition import Definition, StoredBudget, StoredSolver, StoredStudy

BUDGET = StoredBudget("100 evaluations", Budget(evaluations=100))


def runs_of(**solvers):
    """From each solver's results on the instances: a value, or a list of repeats in which None is a failure."""
    rows = [
        (solver, instance, value)
        for solver, results in solvers.items()
        for instance, repeats in enumerate(results)
        for value in (repeats if isinstance(repeats, list) else [repeats])
    ]
    runs = pd.DataFrame(rows, columns=["solver", "instance", "value"]).astype({"value": float})
    status = runs["value"].isna().map({True: "failed", False: "ok"})
    runs = runs.assign(**budget_columns(BUDGET.limit), stage=BUDGET.name, evaluations=100)
    return runs.assign(reference=100.0, rpd=runs["value"] - 100, status=status)


def concluded(runs, labels=None):
    solvers = tuple(StoredSolver(label, label) for label in labels or runs["solver"].unique())
    return draw_conclusions(StoredStudy("made up", Definition("benchmark", budgets=(BUDGET,), solvers=solvers)), runs)


def judged(runs):
    return concluded(runs)["comparisons"][0]


def calibrated(runs):
    stored = judge_calibration(Scores.of(runs, list(runs["solver"].unique())), "Tuning") | {"best": {"trial": 1}}
    return draw_conclusions(
        StoredStudy("made up", Definition("tune"), summary=stored), runs.assign(stage="test", trial=1)
    )


def test_a_winner_beats_every_rival():
    close = judged(runs_of(a=[100] * 10, b=[101] * 6 + [99] * 4, c=[120] * 10))
    assert [pair["better"] for pair in close["pairs"]] == [None, "a", "b"]
    assert close["winner"] is None
    assert judged(runs_of(a=[100] * 10, b=[101] * 10, c=[120] * 10))["winner"] == "a"


def test_a_rival_that_has_not_run_is_not_beaten():
    runs = runs_of(a=[100] * 10, b=[101] * 10)
    assert concluded(runs, "abc")["comparisons"][0]["winner"] is None


@pytest.mark.parametrize(
    ("solver", "count", "spent", "overspent", "winner"),
    [
        ("a", 20, 200, ["a"], None),
        ("a", 2, 111, ["a"], None),
        ("a", 1, 200, [], "a"),
        ("a", 20, 110, [], "a"),
        ("b", 20, 200, ["b"], "a"),
    ],
)
def test_a_solver_that_overspent_is_no_winner(solver, count, spent, overspent, winner):
    runs = runs_of(a=[100] * 20, b=[101] * 20)
    runs.loc[runs.index[runs["solver"] == solver][:count], "evaluations"] = spent
    comparison = judged(runs)
    assert comparison["pairs"][0]["better"] == "a"
    assert (comparison["overspent"], comparison["winner"]) == (overspent, winner)
    assert comparison["verdict"].startswith("The comparison is unequal") == bool(overspent)


def test_failing_more_often_outranks_every_margin():
    """One more failure in 100 runs on three instances outweighs being 1,000 times better on four."""
    sure = [1] * 100
    shaky = [1] * 99 + [None]
    [pair] = judged(runs_of(a=[shaky] * 3 + [sure] * 4, b=[[1000] * 100] * 7))["pairs"]
    assert (pair["wins"], pair["losses"], pair["lead"]) == (4, 3, -1)


def test_failing_less_often_ranks_first_whatever_the_mean():
    runs = runs_of(a=[[100, None]], b=[[300, 300]], c=[[200, 200]])
    assert Scores.of(runs, list("abc")).ranks.tolist() == [[3, 2, 1]]


def test_margins_are_relative():
    """Halving two short makespans outweighs losing more time on two long ones."""
    [pair] = judged(runs_of(a=[10, 10, 1100, 1100], b=[20, 20, 1000, 1000]))["pairs"]
    assert pair["lead"] == 1


def test_the_verdict_is_about_the_solver_that_leads_the_most_pairs():
    assert judged(runs_of(a=[101] * 20, b=[100] * 19 + [500]))["winner"] == "b"


@pytest.mark.parametrize(("solvers", "needed"), [(2, 6), (3, 7), (5, 9), (6, 10), (7, 10), (8, 11)])
def test_a_clean_sweep_wins_on_the_fewest_instances_and_not_on_one_fewer(solvers, needed):
    def sweep(instances):
        return judged(runs_of(**{f"s{number}": [100 + number] * instances for number in range(solvers)}))

    enough = sweep(needed)
    assert enough["winner"] == "s0"
    assert "goes no further" not in enough["verdict"]
    assert ("Holm's correction" in enough["verdict"]) == (solvers > 2)
    assert sweep(needed - 1)["winner"] is None
    assert f"needs at least {needed} instances" in sweep(needed - 1)["verdict"]


def test_ties_that_leave_too_few_instances_are_named():
    assert "Ties are no evidence" in judged(runs_of(a=[100] * 20, b=[100] * 15 + [101] * 5))["verdict"]
    assert "Ties are no evidence" not in judged(runs_of(a=[100] * 20, b=[100] * 14 + [101] * 6))["verdict"]


def test_only_the_baselines_share_a_correction():
    rows = calibrated(runs_of(winner=[100] * 6, defaults=[101] * 6, one=[102] * 6, other=[103] * 6))["test"]
    assert [row["p"] for row in rows] == [None, 2 / 64, 4 / 64, 4 / 64]


@pytest.mark.parametrize(("solver", "unequal"), [("winner", True), ("defaults", True), ("baseline", False)])
def test_overspending_makes_a_calibration_unequal_unless_it_is_a_baseline(solver, unequal):
    runs = runs_of(winner=[100] * 6, defaults=[101] * 6, baseline=[102] * 6)
    runs.loc[runs["solver"] == solver, "evaluations"] = 200
    assert calibrated(runs)["verdict"].startswith(f"The comparison is unequal, since {solver}") == unequal


@pytest.mark.parametrize(
    ("defaults", "advice"), [([99, 101] * 3, "defaults"), ([99, 101, 99, 101, 99, None], "winner"), ([99], "undecided")]
)
def test_the_advice_without_a_significant_difference(defaults, advice):
    assert calibrated(runs_of(winner=[100] * len(defaults), defaults=defaults))["advice"] == advice


def test_an_interval_that_excludes_zero_beside_a_corrected_p_is_explained():
    conclusions = concluded(runs_of(a=[100] * 6, b=[104, 106] * 3, c=[99, 111] * 3))
    pair = conclusions["comparisons"][0]["pairs"][0]
    assert pair["difference_low"] < pair["difference"] == -5 < pair["difference_high"] < 0
    [note] = conclusions["notes"]
    assert ": a minus b is -6.15 to -3.85, but p = 0.094. The intervals are uncorrected" in note


def test_an_interval_that_includes_zero_beside_a_significant_p_is_explained():
    [note] = calibrated(runs_of(winner=[100] * 6, defaults=[101] * 5 + [200]))["notes"]
    assert "defaults minus winner is -24.9 to +59.9, but p = 0.031" in note


@pytest.mark.parametrize("rival", [[104, 106] * 4, [99, 101] * 4, [100] * 8])
def test_intervals_that_agree_with_p_need_no_note(rival):
    assert concluded(runs_of(a=[100] * 8, b=rival))["notes"] == []


@pytest.mark.parametrize(
    ("solvers", "baselines", "budget", "start"),
    [
        (["memetic", "ga"], [], BUDGET, "memetic counts evaluations"),
        (["ga", "cpsat"], [], StoredBudget("5 generations", Budget(generations=5)), "cpsat counts generations"),
        (["memetic", "cpsat"], [], BUDGET, "memetic and cpsat count evaluations"),
        (["mine:solve"], ["memetic"], BUDGET, "memetic counts evaluations"),
        (["memetic", "memetic"], [], BUDGET, None),
        (["ga", "hdpso"], [], BUDGET, None),
        (["memetic", "ga"], [], StoredBudget("2 seconds", Budget(seconds=2)), None),
        (["memetic", "ga"], [], StoredBudget("time of ga at 100 evaluations", BUDGET.limit, "ga"), None),
    ],
)
def test_solvers_that_count_their_own_way(solvers, baselines, budget, start):
    def described(names):
        return tuple(StoredSolver(name, name) for name in names)

    warnings = effort_warnings(
        Definition("benchmark", solvers=described(solvers), baselines=described(baselines), budgets=(budget,))
    )
    assert [warning.startswith(start) for warning in warnings] == ([True] if start else [])


def test_reported_numbers_change_nothing_that_is_said_of_the_others():
    runs = runs_of(a=[100] * 7, b=range(101, 108), paper=[90] * 3)
    alone = judge_benchmark(Scores.of(runs, ["a", "b"]))
    scores = Scores.of(runs, ["a", "b", "paper"], reported=["paper"])
    beside = judge_benchmark(scores)
    assert (beside.winner, beside.pairs[0]["p"], beside.pairs[0]) == ("a", 2 / 2**7, alone.pairs[0])
    assert beside.verdict.startswith(f"{alone.verdict} Against paper, a is ahead on 0 and behind on 3 of 3 instances")
    assert scores.ranks.tolist() == [[1, 2]] * 7


def test_many_solvers_are_ranked_in_groups():
    runs = runs_of(e=[130] * 10, a=[100] * 10, b=[109, 111] * 5, c=[111, 109.5] * 5, d=[130] * 9 + [129])
    comparison = judged(runs)
    assert comparison["winner"] == "a"
    assert comparison["verdict"] == (
        "a is significantly better than every other solver. "
        "The ranking, with mean RPD: 1. a (0.00%); 2. b (10.00%); 3. c (10.25%); 4. d (29.90%); 5. e (30.00%). "
        "Places 2 to 3, and places 4 to 5 cannot be told apart. The tests have Holm's correction for 10 pairs."
    )
    assert "(30.00%). That describes the runs" in judged(runs[runs["instance"] < 3])["verdict"]
