"""What is the memetic solver's own. test_solvers.py has what all our searches share."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import optimum, shops

from harness import Instance, Workforce, extend, generate, solve
from instances import catalogue
from instances.bounds.makespan import lower_bound
from instances.lookup import load_instances
from solver.budget import Budget
from solver.compiled_search import start_search
from solver.interface import Task
from solver.memetic.annealing.prices import Heat
from solver.memetic.annealing.search import anneal, new_chain
from solver.memetic.plans import Plan, copy_plan, new_routing
from solver.memetic.population import Population
from solver.memetic.tabu.pool import has_alike_workers

ONLY = {"tabu search": {"tabu_share": 1}, "annealing first": {"tabu_share": 0}}


def parts(instance):
    search = start_search(Task(instance, {}, Budget(evaluations=10**9), seed=1))
    return search, new_routing(search.shop, instance.workers > 0), np.random.default_rng(1)


@given(shops(jobs=2, length=2, resources=2))
def test_the_bound_is_never_above_the_optimum_and_the_search_finds_it(instance):
    best = optimum(instance)
    assert lower_bound(instance) <= best * (1 + 1e-12)
    assert solve(instance, "memetic", evaluations=3000, params={"patience": 30}).makespan == pytest.approx(best)


def test_the_bound_on_public_instances(public_data):
    bounds = {i.name: lower_bound(i) for i in load_instances("set:fjsp33") + load_instances("set:workers30")}
    assert all(bound <= catalogue.find(name).best_known for name, bound in bounds.items())
    assert bounds["mk08"] == catalogue.find("mk08").best_known


@settings(max_examples=150)
@given(shops(jobs=7), st.sampled_from(list(ONLY.values())), st.integers(1, 300))
def test_the_searches_agree_with_the_decoder(instance, only, patience):
    """A move that closed a cycle, or a path measured wrongly, would leave a makespan that the decoder does not get."""
    schedule = solve(instance, "memetic", evaluations=3000, params={"patience": patience, **only})
    assert schedule.makespan == schedule.history[-1].makespan


@given(shops(kinds=("FJSP", "FJSSP-W"), jobs=7).filter(lambda instance: lower_bound(instance) > 0))
def test_a_sweep_keeps_the_sum_over_paths_exactly(instance):
    search, routing, random = parts(instance)
    chain, plan = new_chain(search.shop, routing, random), Population(routing, 2, random).random_plan()
    copy_plan(plan, chain.plan)
    unit = float(instance.option_time.max())
    for _ in range(6):
        anneal(search, routing, chain, plan, Heat(0.3 * unit, 1 / unit, 0.1, 0.0, 0.0), 1, None)
        state, heads = chain.cut.state, [1.0] * routing.resource_count
        for operation in chain.plan.order:
            option = routing.options[chain.plan.option[operation]]
            used = [routing.job[operation], option["machine"], option["worker"]][: 2 + routing.dual]
            through = math.exp(state["sharpness"] * option["time"]) * sum(heads[resource] for resource in used)
            heads = [through if resource in used else head for resource, head in enumerate(heads)]
        assert state["path_sum"] / state["empty_path"] ** 2 == pytest.approx(sum(heads), rel=1e-7)


def test_a_child_is_made_of_its_parents_and_twins_are_not_kept():
    _, routing, random = parts(generate(8, 5))
    population = Population(routing, 2, random)
    one, other = population.random_plan(), population.random_plan()
    for plan, makespan in [(one, 10), (other, 12), (Plan(one.order.copy(), one.option.copy()), 11)]:
        population.admit(plan, makespan, diversity=0.1)
    children = [population.child() for _ in range(20)]
    assert len({child.order.tobytes() for child in children}) == 20  # the twin did not push out the other parent
    for child in children:
        assert child.order[np.argsort(routing.job[child.order], kind="stable")].tolist() == list(
            range(len(routing.job))
        )
        assert ((child.option == one.option) | (child.option == other.option)).all()


def test_annealing_is_charged_generations():
    both, tabu = (solve(generate(20, 10), generations=60, params={"patience": 50, "tabu_share": s}) for s in (0.1, 1))
    assert both.generations == tabu.generations == 60
    assert both.evaluations < 3 * tabu.evaluations


def test_it_stops_at_the_bound():
    assert solve(Instance.from_jobs("easy", 2, [[[(0, 5), (1, 5)]]] * 4), seconds=100).evaluations < 100


@pytest.mark.parametrize("times", [(1e-200, 3e-200), (1e12, 1), (1e-9, 1e9)])
def test_extreme_times(times):
    jobs = [[[(step % 3, times[(job + step) % 2]), (3, times[job % 2])] for step in range(job, 7)] for job in range(6)]
    for only in ONLY.values():
        schedule = solve(Instance.from_jobs("extreme", 4, jobs), evaluations=5000, params=only)
        assert schedule.makespan == schedule.history[-1].makespan


@pytest.mark.parametrize("learning", [True, False])
def test_it_beats_ga_vns_given_ten_times_the_evaluations(learning):
    shop = generate(20, 10, learning=learning)
    assert solve(shop, "memetic", evaluations=20_000).makespan < solve(shop, "ga-vns", evaluations=200_000).makespan


def test_annealing_beats_tabu_search_on_a_flexible_shop(public_data):
    shop = "18a"
    both, tabu = (solve(shop, evaluations=100_000, params=params).makespan for params in ({}, ONLY["tabu search"]))
    assert both < tabu


def with_spread(shop, spread):
    factors = np.random.default_rng(1).uniform(1 - spread, 1, len(shop.option_time))
    return replace(shop, option_time=shop.option_time * factors)


@settings(max_examples=100)
@given(shops(("FJSP",), jobs=7).filter(lambda shop: not shop.curve), st.integers(2, 4), st.sampled_from([0, 0.1]))
def test_the_search_with_a_pool_agrees_with_the_decoder(plain, workers, spread):
    instance = with_spread(extend(plain, operators=workers), spread)
    schedule = solve(instance, "memetic", evaluations=2000, params={"patience": 40, "tabu_share": 1})
    assert schedule.makespan == schedule.history[-1].makespan


def test_the_search_with_a_pool_agrees_with_the_decoder_under_setups():
    for seed in range(6):
        shop = extend(generate(8, 4, seed=seed, learning=False, setups=(0, 9), release=0.5), operators=3)
        schedule = solve(shop, "memetic", evaluations=5000, params={"patience": 40, "tabu_share": 1})
        assert schedule.makespan == schedule.history[-1].makespan


def test_a_pool_is_tried_only_where_workers_are_alike():
    plain = generate(6, 4, learning=False)
    staffed = extend(plain, operators=3)
    shops = [
        plain,
        staffed,
        with_spread(staffed, 0.1),
        with_spread(staffed, 0.6),
        extend(plain, Workforce(efficiency=(1, 1))),
    ]
    assert [has_alike_workers(parts(shop)[0].shop) for shop in shops] == [False, True, True, False, False]


def test_idle_colleagues_do_not_hold_the_search_up_though_one_duration_differs(public_data):
    """With named workers alone, these runs end about 5% above the optimum."""
    shop = extend(public_data / "optalcp-benchmarks/benchmarks/jobshop/data/la37.txt", operators=10)
    times = shop.option_time.copy()
    times[1234] += 1
    makespans = [
        solve(replace(shop, option_time=times), "memetic", evaluations=150_000, seed=s).makespan for s in (1, 2)
    ]
    assert sum(makespans) / 2 < 1397 * 1.025
