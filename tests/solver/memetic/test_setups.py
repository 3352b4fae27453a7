"""The memetic solver on shops with setups and release dates. test_setup_optima.py has the exhaustive optima."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import learning_shops, shops

from harness import Setups, generate, solve
from instances.lookup import load_instances
from solver.budget import Budget
from solver.compiled_search import start_search
from solver.interface import Task
from solver.memetic.annealing.prices import Heat
from solver.memetic.annealing.search import anneal, new_chain
from solver.memetic.annealing.setups import new_setup_factors, total_setup, typical_setup
from solver.memetic.plans import copy_plan, new_routing
from solver.memetic.population import Population

ONLY = {"tabu search": {"tabu_share": 1}, "annealing first": {"tabu_share": 0}}


def with_setups(shop, seed, times, families=3):
    """Its setups and release dates are drawn from `times`, so they need not keep the triangle inequality."""
    random = np.random.default_rng(seed)
    setups = Setups(
        families=[random.integers(families, size=length).tolist() for length in shop.job_lengths],
        times=random.choice(times, (shop.machines, families, families)),
        initial=random.choice(times, (shop.machines, families)),
    )
    return replace(shop, setups=setups, release=random.choice(times, shop.jobs).tolist())


def parts(instance):
    search = start_search(Task(instance, {}, Budget(evaluations=10**9), seed=1))
    routing = new_routing(search.shop, instance.workers > 0)
    random = np.random.default_rng(1)
    return search, routing, new_chain(search.shop, routing, random), Population(routing, 2, random).random_plan()


@settings(max_examples=100)
@given(
    shops(jobs=7) | learning_shops(jobs=6),
    st.sampled_from([(0, 0, 1, 7), (0.1, 0.3, 50), (0, 2, 1e9)]),
    st.booleans(),
    st.sampled_from(list(ONLY.values())),
    st.integers(1, 300),
)
@pytest.mark.slow
def test_the_searches_agree_with_the_decoder(shop, times, only_releases, only, seed):
    shop = with_setups(shop, seed, times)
    if only_releases:
        shop = replace(shop, setups=None)
    schedule = solve(shop, "memetic", evaluations=3000, params={"patience": seed, **only})
    assert schedule.makespan == pytest.approx(schedule.history[-1].makespan, rel=1e-12)


def sum_over_paths(shop, routing, plan, sharpness):
    """Walks the plan from its start, with the weights of the setups on the machines' arcs."""
    heads = [1.0] * routing.resource_count
    heads[: len(shop.release)] = np.exp(sharpness * shop.release)
    last_family = {}
    for operation in plan.order:
        option = routing.options[plan.option[operation]]
        machine = shop.choice_machine[option["choice"]]
        setup = shop.setups[machine, last_family.get(machine, -1), shop.family[operation]]
        last_family[machine] = shop.family[operation]
        heads[option["machine"]] *= math.exp(sharpness * setup)
        used = [routing.job[operation], option["machine"], option["worker"]][: 2 + routing.dual]
        through = math.exp(sharpness * option["time"]) * sum(heads[resource] for resource in used)
        for resource in used:
            heads[resource] = through
    return sum(heads)


@given(shops(kinds=("FJSP", "FJSSP-W"), jobs=7), st.integers(0, 99))
def test_a_sweep_keeps_the_sum_over_paths_exactly(shop, seed):
    unit = float(shop.option_time.max()) or 1.0
    search, routing, chain, plan = parts(with_setups(shop, seed, (unit / 8, unit / 2, 2 * unit)))
    copy_plan(plan, chain.plan)
    setups = new_setup_factors(search.shop)
    for _ in range(6):  # forward and backward in turn
        anneal(search, routing, chain, plan, Heat(0.3 * unit, 1 / unit, 0.1, 0.0, 0.1), 1, setups)
        state = chain.cut.state
        expected = sum_over_paths(search.shop, routing, chain.plan, state["sharpness"])
        assert state["path_sum"] / state["empty_path"] ** 2 == pytest.approx(expected, rel=1e-6)


def test_the_total_setup_is_that_of_the_plans_neighbours():
    shop = with_setups(generate(6, 3), 1, (1, 4, 9))
    search, routing, _, plan = parts(shop)
    previous = {}
    expected = 0
    for operation in plan.order:
        job = routing.job[operation]
        step = (job, operation - shop.job_start[job])
        machine = routing.options[plan.option[operation]]["machine"] - shop.jobs
        expected += shop.setup_time(machine, previous.get(machine), step)
        previous[machine] = step
    assert total_setup(search.shop, routing, plan) == expected


def test_a_setup_that_means_never_is_not_typical_and_is_avoided():
    shop = replace(with_setups(generate(12, 4, learning=False), 1, (3, 4, 5, 6, 1e6), families=12), release=())
    assert 3 <= typical_setup(parts(shop)[0].shop) <= 6
    for only in ONLY.values():
        assert solve(shop, evaluations=20_000, params=only).makespan < 1000


def test_many_distinct_setups_are_rounded_up_to_levels():
    shop = with_setups(generate(10, 4, learning=False), 1, np.arange(10_000) / 1000, families=30)
    times = parts(shop)[0].shop.setups
    setups = new_setup_factors(parts(shop)[0].shop)
    excess = setups.factors["time"][setups.level[0, :, :, :-1]] - times
    assert len(setups.factors) < len(np.unique(times))
    assert 0 <= excess.min() <= excess.max() < 0.1


@pytest.mark.parametrize("only", ONLY.values(), ids=list(ONLY))
@pytest.mark.parametrize("learning", [True, False])
def test_it_beats_the_general_annealer_given_three_times_the_evaluations(learning, only):
    shop = generate(20, 10, learning=learning, setups=(5, 25), families=5, release=0.3)
    general = solve(shop, evaluations=150_000, objective={"makespan": 2})
    assert solve(shop, evaluations=50_000, params=only).makespan < 0.98 * general.makespan


def test_it_finds_optima_that_cpsat_has_proved(public_data):
    found = [solve(shop, evaluations=50_000).makespan for shop in load_instances("set:fattahi-setups")[10:16]]
    assert found == [482, 468, 490, 591, 546, 659]


def test_a_prepared_worker_has_the_kernels_for_setups():
    """In a new process, as a worker is. A kernel that a run had to compile would count against its time limit."""
    code = """
from instances.generator import generate
from solver.problems.shop import SHOP
from solver.schedules.objectives import MAKESPAN
from solver.memetic import MEMETIC
from solver.memetic.annealing.search import anneal
from solver.memetic.tabu.search import tabu_search
for solver in (MEMETIC, SHOP.prepared(MEMETIC, generate(2, 2, setups=(1, 2)), MAKESPAN)):
    solver.prepare()
    print(len(anneal.dispatcher.overloads), len(tabu_search.dispatcher.overloads))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["1", "1", "2", "2"]
