"""Standings, nodes and failures, on runs whose answers are known."""

from dataclasses import replace

import pytest

from solver.budget import Budget
from studies.analysis.live.nodes import NodeTally
from studies.analysis.live.standings import CombinationTally, SolverTally
from studies.analysis.live.watch import FailureTally, Watch
from tracking.records.definition import Definition, StoredBudget, StoredSolver
from tracking.records.overview import EndedRun, RunWork

DEFINITION = Definition(
    "benchmark",
    repeats=2,
    instances={"easy": "1", "hard": "2"},
    budgets=(StoredBudget("b", Budget(evaluations=1)),),
    solvers=(StoredSolver("quick", "x"), StoredSolver("good", "x")),
    levels={"size": [1, 2, 3]},
)
REFERENCES = {"easy": 100.0, "hard": 200.0}


def means(tally, references=REFERENCES, trials=None):
    return [(row.solver, row.mean_rpd) for row in tally.ranking(references, trials or {}).standings]


def test_an_early_finisher_is_not_flattered_by_runs_that_its_rival_lacks():
    tally = SolverTally(DEFINITION)
    for instance, repeat, value in [("easy", 0, 100), ("easy", 1, 100), ("hard", 0, 260)]:
        tally.add(EndedRun("b", "quick", instance, repeat, None, value))
    assert means(tally) == []
    tally.add(EndedRun("b", "good", "hard", 0, None, 240))
    assert means(tally) == [("good", 20), ("quick", 30)]  # over all its runs, quick would lead with 10
    assert means(tally, {"hard": 240.0}) == [("good", 0), ("quick", pytest.approx(100 / 12))]


def test_a_solver_that_only_fails_comes_last_and_holds_nobody_up():
    tally = SolverTally(DEFINITION)
    tally.add(EndedRun("b", "quick", "easy", 0, None, None))
    tally.add(EndedRun("b", "good", "easy", 0, None, 150))
    assert means(tally) == [("good", 50), ("quick", None)]


def test_a_combination_counts_once_it_has_made_all_its_runs_without_a_failure():
    tally = CombinationTally(DEFINITION, ["sweep"])
    pairs = [(instance, repeat) for instance in REFERENCES for repeat in range(2)]
    for trial, values in enumerate([[110, 130, 200, 240], [100, 100, 200], [100, 100, 200, None]]):
        for pair, value in zip(pairs, values, strict=False):
            tally.add(EndedRun("sweep", "quick", *pair, trial, value))
    assert means(tally, trials={0: {"size": 1}}) == [("quick: size = 1", 15)]


def test_the_best_of_a_sweep_never_gets_worse_when_the_references_improve():
    watch = Watch(CombinationTally(replace(DEFINITION, instances={"easy": "1"}), ["sweep"]))
    reference = 200
    for trial, values in enumerate([[200, 200], [100, 400], [100, 200]]):
        watch.trials[trial] = {"size": trial}
        for repeat, value in enumerate(values):
            watch.add(EndedRun("sweep", "quick", "easy", repeat, trial, value))
        reference = min(reference, *values)
        incumbents = watch.overview({"easy": reference}).incumbents
    assert [(best.runs, best.trial, best.mean_rpd) for best in incumbents] == [(2, 0, 100), (6, 2, 50)]


def test_a_course_stays_small_and_keeps_its_ends():
    watch = Watch(SolverTally(DEFINITION))
    for repeat in range(500):
        for label in ("quick", "good"):
            watch.add(EndedRun("b", label, "easy", repeat, None, 110))
        points = watch.overview(REFERENCES).courses[0].points
    assert len(points) <= 200
    assert (points[0], points[-1]) == ((2, 10), (1000, 10))


def test_a_node_is_slow_for_its_speed_and_not_for_its_larger_instances():
    tally = NodeTally()
    for node, factor, tasks in [("a", 1, [1, 1, 1, 50]), ("b", 1, [1, 50, 50, 50]), ("c", 1, [1, 50]), ("d", 2, [1])]:
        clock = 0
        for task in tasks * 6:
            tally.add(
                EndedRun("b", "ga", f"size {task}", 0, None, 1), RunWork(node, None, clock, task * factor, task, 100)
            )
            clock += task * factor
    nodes = tally.nodes()
    assert [node.slowdown for node in nodes] == pytest.approx([1, 1, 1, 2])
    assert [node.is_slow for node in nodes] == [False, False, False, True]
    assert (nodes[3].runs_per_second, nodes[3].use, nodes[3].cpu_share) == pytest.approx((0.5, 100, 50), rel=0.01)


def test_errors_that_differ_only_in_their_data_are_one_cause():
    tally = FailureTally()
    errors = [
        "a.py, line 12: KeyError: 17",
        "a.py, line 12: KeyError: 4\n  called from b",
        "a.py, line 13: KeyError: 4",
    ]
    for number, error in enumerate([*errors, "the command exited with 1", "the command exited with 139"]):
        tally.add(error, "mine", f"shop {number}", "node")
    assert [group.runs for group in tally.groups()] == [2, 1, 1, 1]
    assert tally.groups()[0].instances == ["shop 0", "shop 1"]
