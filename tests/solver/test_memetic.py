from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import optimum, shops
from support import EXAMPLE

from harness import Instance, generate, solve
from instances import catalogue
from instances.bounds import lower_bound
from instances.lookup import load_instances
from solver.budget import Budget
from solver.interface import Task
from solver.memetic import MEMETIC
from solver.parameters import complete

SHOP = generate(12, 8)


@given(shops(jobs=2, length=2, resources=2))
def test_the_bound_is_never_above_the_optimum_and_the_search_finds_it(instance):
    best = optimum(instance)
    assert lower_bound(instance) <= best * (1 + 1e-12)
    assert solve(instance, "memetic", evaluations=3000, params={"patience": 30}).makespan == pytest.approx(best)


def test_the_bound_on_public_instances(public_data):
    bounds = {i.name: lower_bound(i) for i in load_instances("set:fjsp33") + load_instances("set:workers30")}
    assert all(bound <= catalogue.find(name).best_known for name, bound in bounds.items())
    assert bounds["mk08"] == catalogue.find("mk08").best_known


def test_the_optimum_of_the_example():
    assert round(solve(EXAMPLE, evaluations=20_000).makespan, 6) == 18.259881


@settings(max_examples=150)
@given(shops(jobs=6), st.integers(1, 50), st.floats(0, 3), st.floats(0, 3))
def test_any_parameters_give_a_valid_schedule(instance, patience, tenure, weight):
    params = {"population_size": 2, "patience": patience, "tenure": tenure, "duration_weight": weight}
    schedule = solve(instance, "memetic", evaluations=1500, params=params)  # `solve` raises if the checker objects
    assert schedule.makespan == schedule.history[-1].makespan


def test_it_stops_at_the_bound_and_otherwise_keeps_its_budget():
    assert solve(Instance.from_jobs("easy", 2, [[[(0, 5), (1, 5)]]] * 4), seconds=100).evaluations < 100
    assert solve(SHOP, evaluations=1234).evaluations == 1234
    assert solve(SHOP, generations=3).generations == 3


def test_a_timed_run_is_repeated():
    task = Task(SHOP, complete(MEMETIC.parameters, {"patience": 100}), Budget(seconds=0.05), seed=5)
    timed = MEMETIC.solve(task)
    assert MEMETIC.solve(replace(task, budget=Budget(evaluations=timed.evaluations))).operations == timed.operations


@pytest.mark.parametrize("learning", [True, False])
def test_it_beats_ga_vns_given_ten_times_the_evaluations(learning):
    shop = generate(20, 10, learning=learning)
    assert solve(shop, "memetic", evaluations=20_000).makespan < solve(shop, "ga-vns", evaluations=200_000).makespan
