"""Fronts as points, and the solvers that find them, against the exhaustive fronts of tiny shops."""

import json
from dataclasses import replace

import numpy as np
import pytest
from exhaustive import VARIANTS, plans, tiny_shop, values
from support import shoptune

from harness import Front, InputError, ShoptuneError, check, generate, read_front, solve, variant
from solver.budget import Budget
from solver.fronts import MOST_POINTS, box_around, chosen_rows, hypervolume, igd_plus
from solver.interface import Task
from solver.nsga2.ranking import new_ranking, rank
from solver.parameters.conditions import complete
from solver.registry import BUILT_IN
from solver.schedules.objectives import Objective

SHOP = generate(6, 4, rates=True, due_dates=1.2)
TWO = ["makespan", "cost"]
SOLVERS = pytest.mark.parametrize("solver", ["memetic", "nsga2"])


def rows_of(front):
    return sorted(map(tuple, np.round(np.column_stack(list(front.points.values())), 7).tolist()))


def plainly_undominated(points):
    points = set(points)
    return sorted(
        p for p in points if not any(q != p and all(a <= b for a, b in zip(q, p, strict=True)) for q in points)
    )


@SOLVERS
@pytest.mark.parametrize("kind", VARIANTS)
def test_the_front_of_a_tiny_shop_is_the_exhaustive_one(solver, kind):
    fronts = [TWO, ["tardiness", "total_load"], ["makespan", "tardiness", "cost", "max_load"]]
    for seed, names in enumerate(fronts, 1):
        shop = tiny_shop(kind, seed)
        each = (values(shop, plan) for plan in plans(shop))
        exact = plainly_undominated(tuple(round(float(own[name]), 7) for name in names) for own in each)
        assert rows_of(solve(shop, solver, evaluations=20_000, front=names)) == exact


@SOLVERS
def test_a_front_keeps_its_budget_and_repeats_also_by_the_clock(solver):
    assert [solve(SHOP, solver, evaluations=count, front=TWO).evaluations for count in (1, 7, 1234)] == [1, 7, 1234]
    assert solve(SHOP, solver, generations=3, front=TWO).generations == 3
    built_in = BUILT_IN[solver]
    task = Task(SHOP, complete(built_in.parameters, {}), Budget(seconds=0.1), 1, objective=Objective.of_front(TWO))
    timed = built_in.solve(task)
    again = built_in.solve(replace(task, budget=Budget(evaluations=timed.evaluations), pace=timed.pace))
    assert again.schedules == timed.schedules


@SOLVERS
def test_waiting_for_due_dates_gives_valid_schedules(solver):
    front = solve(SHOP, solver, evaluations=3000, front=["makespan", "earliness_tardiness"])
    assert rows_of(front) == plainly_undominated(rows_of(front))
    assert not any(check(SHOP, schedule) for schedule in front.schedules)


def test_memetic_beats_nsga2_and_keeps_the_shortest_makespan():
    ours, baseline = (solve(SHOP, solver, evaluations=60_000, front=TWO).points for solver in ("memetic", "nsga2"))
    box = box_around([ours, baseline], Objective.of_front(TWO))
    assert hypervolume(ours, box) > hypervolume(baseline, box)
    assert min(ours["makespan"]) < 1.03 * solve(SHOP, evaluations=60_000).makespan


def test_the_ranking_is_by_front_and_then_by_crowding_distance():
    points = np.array([[5, 5], [1, 9], [4, 6], [9, 1], [6, 6], [5, 5], [7, 7]], float)
    ranking = new_ranking(len(points))
    rank(points, ranking, len(points), len(points))
    assert [tuple(points[index]) for index in ranking.order[2:]] == [(5, 5), (4, 6), (5, 5), (6, 6), (7, 7)]


def test_the_indicators_by_hand():
    box = {"time": (0, 10), "profit": (4, 0)}
    front = {"time": [2, 5, 11], "profit": [1, 3, 4]}
    assert hypervolume(front, box) == pytest.approx(0.8 * 0.25 + 0.5 * 0.5)
    assert hypervolume({"time": [11], "profit": [3]}, box) == hypervolume(front, None) == 0
    worse = {"time": [5], "profit": [1]}
    assert igd_plus([front, worse], box) == pytest.approx([0, (0.3 + 0.5 + 0.75) / 3])


def test_a_large_front_is_thinned_evenly_and_keeps_its_ends():
    line = np.linspace(0, 1, 5000) ** 3
    kept = line[chosen_rows(np.column_stack([line, 1 - line]))]
    assert (len(kept), kept[0], kept[-1]) == (MOST_POINTS, 0, 1)
    assert np.diff(kept).max() < 2 / MOST_POINTS


def test_a_users_function_has_its_schedules_checked_and_the_dominated_dropped():
    found = solve(SHOP, "nsga2", evaluations=2000, front=TWO)
    poor = solve(SHOP, "ga", evaluations=1)

    def padded(instance, params, budget, seed, *, front):
        assert front == {"makespan": "min", "cost": "min"}
        return [poor, *found.schedules, found.schedules[0]]

    def cheating(instance, params, budget, seed):
        return [poor, replace(poor, operations=poor.operations[1:])]

    assert rows_of(solve(SHOP, padded, front=TWO)) == rows_of(found)
    with pytest.raises(ShoptuneError, match=r"invalid schedule.*schedules\[1\]"):
        solve(SHOP, cheating, front=TWO)
    with pytest.raises(ShoptuneError, match="must return a list of solutions"):
        solve(SHOP, lambda instance, params, budget, seed: poor, front=TWO)


def swap_first(decoder, chromosome, params):
    jobs = chromosome.sequence
    jobs[0], jobs[1] = jobs[1], jobs[0]


def test_nsga2_takes_a_users_operator():
    mine = variant("nsga2", mutations=[..., swap_first])
    usual = solve(SHOP, "nsga2", evaluations=2000, front=TWO)
    assert rows_of(solve(SHOP, mine, evaluations=2000, front=TWO, params={"swap_first": False})) == rows_of(usual)
    assert rows_of(solve(SHOP, mine, evaluations=2000, front=TWO)) != rows_of(usual)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"solver": "ga-vns"}, "ga-vns cannot find a front; use memetic or nsga2"),
        ({"solver": variant("ga")}, 'a variant of "nsga2"'),
        ({"front": ["makespan"]}, "two to four"),
        ({"front": ["makespan", "makespan"]}, "twice"),
        ({"front": ["makespan", "costs"]}, "unknown objective"),
        ({"objective": "cost"}, "does not go with an objective"),
        ({"instance": "gen-3x3-1"}, "cost needs"),
    ],
)
def test_what_cannot_give_a_front_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve(**{"instance": SHOP, "front": TWO} | arguments)


def test_the_command_writes_a_front_that_is_read_and_checked(tmp_path):
    asked = "--front", "makespan,total_load", "--evaluations", 3000
    shoptune("solve", "gen-6x4-1", "--solver", "nsga2", *asked, "--out", "front.json", cwd=tmp_path)
    front = read_front(tmp_path / "front.json")
    assert isinstance(front, Front)
    assert rows_of(front) == rows_of(solve("gen-6x4-1", "nsga2", evaluations=3000, front=front.objectives))
    document = json.loads((tmp_path / "front.json").read_text())
    document["schedules"][1]["operations"].pop()
    (tmp_path / "front.json").write_text(json.dumps(document))
    assert "schedules[1]: " in shoptune("check", "gen-6x4-1", "front.json", cwd=tmp_path, code=1).stdout
