import json
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from shops import learning_shops, optimum, shops, with_objectives
from support import EXAMPLE, shoptune, write_study

from harness import InputError, Instance, Objective, extend, generate, solve
from instances.learning import Learning
from instances.objective_data import ObjectiveData
from studies.file.loading import load_study

pytest.importorskip("ortools")


@given(shops(jobs=3, length=2, resources=2).filter(lambda instance: instance.operations <= 5))
def test_it_finds_and_proves_what_exhaustive_search_finds(instance):
    best, schedule = optimum(instance), solve(instance, "cpsat")
    slack = 2e-6 * best if instance.learning else 0
    assert best - slack <= schedule.lower_bound <= best * (1 + 1e-12)
    assert schedule.makespan <= best * (1 + 1e-12) + slack
    assert schedule.history[-1].makespan == schedule.makespan


@given(learning_shops(forgetting=False, jobs=3, length=2, resources=2).filter(lambda shop: shop.operations <= 4))
def test_it_takes_every_curve_that_never_rises(instance):
    points = (instance.curve and instance.curve.curve) or ()
    if any(one[1] < other[1] for one, other in pairwise(points)):
        with pytest.raises(InputError, match="never rises"):
            solve(instance, "cpsat")
    elif instance.option_time.all() and not (instance.curve and instance.curve.round_to == 3):  # else orders can tie
        best, schedule = optimum(instance), solve(instance, "cpsat")
        assert schedule.lower_bound <= best * (1 + 1e-12)
        assert schedule.makespan == pytest.approx(best, rel=2e-6)


@given(
    with_objectives(
        shops(("FJSP", "FJSSP-W"), jobs=3, length=2, resources=2).filter(lambda s: s.option_time.max() < 999)
    )
)
def test_it_proves_each_objective_and_memetic_finds_the_same(problem):
    instance, objective = problem
    proved, found = (solve(instance, name, objective=objective, evaluations=20_000) for name in ("cpsat", "memetic"))
    best = objective.value(proved.objectives)
    assert proved.lower_bound == pytest.approx(best, rel=1e-4, abs=1e-4)
    assert objective.value(found.objectives) == pytest.approx(best, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("added", "objective", "message"),
    [
        ({"curve": {"half_life": 5}}, "makespan", "half_life"),
        ({"due_dates": 1}, "tardiness", "tardiness .* has learning"),
    ],
)
def test_what_it_cannot_do_exactly_is_refused_by_name(added, objective, message):
    with pytest.raises(InputError, match=message):
        solve(extend(generate(2, 2), **added), "cpsat", objective=objective)


def test_the_example_is_solved_with_no_gap():
    found = json.loads(shoptune("solve", EXAMPLE, "--solver", "cpsat", "--json").stdout)
    assert round(found["makespan"], 6) == 18.259881
    assert 0 <= found["gap"] < 1e-4


@pytest.mark.parametrize("name, best", [("mk01", 40), ("w-hurinkedata1", 51)])
def test_published_optima_are_proved(public_data, name, best):
    schedule = solve(name, "cpsat")
    assert schedule.makespan == schedule.lower_bound == best


@pytest.mark.parametrize("unit", [1e-9, 1 / 3, 0.1, 1e11])
def test_any_unit_of_time(unit):
    jobs = [[[(0, 3), (1, 5)], [(1, 4)]], [[(1, 2)], [(0, 6), (1, 7)]], [[(0, 2)]]]
    scaled = Instance.from_jobs("scaled", 2, [[[(m, time * unit) for m, time in step] for step in job] for job in jobs])
    schedule = solve(scaled, "cpsat")
    assert schedule.makespan == pytest.approx(optimum(scaled), rel=1e-6)
    assert schedule.lower_bound == pytest.approx(schedule.makespan, rel=1e-6)


def test_with_no_time_it_still_gives_a_schedule_and_a_true_bound():
    shop = generate(20, 10, learning=False)
    schedule = solve(shop, "cpsat", seconds=1e-6)
    assert schedule.lower_bound <= solve(shop, evaluations=5000).makespan < schedule.makespan


@pytest.mark.parametrize("threads", [1, 2])
def test_a_budget_in_evaluations_is_repeatable(threads):
    shop = generate(12, 6, learning=False)
    one, two = (solve(shop, "cpsat", evaluations=2000, params={"threads": threads}) for _ in range(2))
    assert (one.operations, one.lower_bound) == (two.operations, two.lower_bound)


def test_large_instances_with_learning_are_refused(tmp_path):
    with pytest.raises(InputError, match="with learning cpsat takes at most 30; use memetic"):
        solve(generate(20, 10), "cpsat")
    uneven = [[[(0, 2**0.5 * 1.3**job)]] for job in range(25)]
    with pytest.raises(InputError, match="over 100,000 different durations"):
        solve(Instance.from_jobs("uneven", 1, uneven, Learning([[0.5]], [0.99], 1.2, 1)), "cpsat")
    study = tmp_path / "study.toml"
    study.write_text('instances = ["gen-20x10-1"]\nbudget = { seconds = 1 }\n[[solvers]]\nname = "cpsat"\n')
    assert "line 4" in shoptune("run", study, cwd=tmp_path, code=2).stderr
    assert not (tmp_path / "shoptune-work").exists()


def test_a_users_command_may_still_be_named_cpsat(tmp_path):
    text = 'instances = ["gen-20x10-1"]\nbudget.seconds = 1\n[[solvers]]\nname = "cpsat"\n'
    text += 'command = ["cp", "{instance}", "{schedule}"]'
    assert not load_study(write_study(tmp_path, text)).contenders[0].solver.built_in


def test_it_proves_at_once_that_waiting_removes_all_earliness():
    jobs = [
        [[(1, 34.78), (0, 63.8)], [(1, 46.18), (2, 107.54)]],
        [[(2, 21.02)], [(0, 76.11)]],
        [[(2, 40.67), (0, 88.93)], [(1, 45.69), (0, 41.36)]],
    ]
    shop = replace(Instance.from_jobs("early", 3, jobs), data=ObjectiveData(due=(240, 960, 960)))
    schedule = solve(shop, "cpsat", objective="earliness_tardiness", evaluations=1000)
    assert schedule.objectives["earliness_tardiness"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("unit", [1e-14, 1e-6, 1, 1e8])
@pytest.mark.parametrize("in_weight", [False, True])
def test_rates_and_weights_of_any_size_give_the_optimum(unit, in_weight):
    jobs = [
        [[(0, 1, 8.4)]],
        [[(0, 1, 6.13)], [(0, 1, 0.99)], [(0, 2, 8.81)]],
        [[(0, 1, 8.07), (0, 2, 8.37)], [(0, 2, 6.11)], [(0, 2, 3.08)]],
    ]
    rate, weight = (1, unit) if in_weight else (unit, 1)
    data = ObjectiveData(defect_rates=(18 * rate, 73 * rate, 9 * rate))
    schedule = solve(
        replace(Instance.from_jobs("rates", 1, jobs, 3), data=data), "cpsat", objective={"defects": weight}
    )
    assert schedule.objectives["defects"] == pytest.approx(255 * rate, rel=1e-9, abs=0)
    assert schedule.lower_bound == pytest.approx(255 * unit, rel=1e-6, abs=0)


@pytest.mark.parametrize("objective", ["worker_balance", "cost", "defects", "tardiness"])
def test_an_objective_that_no_choice_changes_is_solved(objective):
    shop = Instance.from_jobs("one worker", 1, [[[(0, 0, 2)]], [[(0, 0, 3)]]], 1)
    data = ObjectiveData(due=(1, 1), weights=(0, 0), wages=(0,), defect_rates=(0,))
    schedule = solve(replace(shop, data=data), "cpsat", objective=objective)
    assert schedule.objectives[objective] == schedule.lower_bound == 0


@given(shops(("FJSP",), jobs=3, length=2, resources=3).filter(lambda shop: shop.operations <= 4 and not shop.curve))
def test_a_pool_of_operators_has_the_optimum_of_named_ones(plain):
    instance = extend(plain, operators=2)
    best, schedule = optimum(instance), solve(instance, "cpsat")
    assert schedule.makespan == pytest.approx(best, rel=1e-6)
    assert schedule.lower_bound == pytest.approx(best, rel=1e-6)


def test_only_workers_whom_the_objective_cannot_tell_apart_share_a_pool():
    from solver.cpsat.pools import Pools

    shop = extend(generate(3, 3, learning=False), operators=4)
    times = shop.option_time.copy()
    times[3] += 1
    shop = replace(shop, option_time=times, data=ObjectiveData(wages=(1, 2, 1, 1)))
    assert [Pools(shop, Objective(), False).head(worker) for worker in range(4)] == [0, 1, 0, 3]
    assert Pools(shop, Objective.of("worker_balance"), False).capacity(0) == 1


def test_it_proves_a_job_shop_with_operators(public_data):
    shop = extend(public_data / "optalcp-benchmarks/benchmarks/jobshop/data/la16.txt", operators=8)
    schedule = solve(shop, "cpsat", evaluations=500_000)
    assert schedule.makespan == schedule.lower_bound == 945
