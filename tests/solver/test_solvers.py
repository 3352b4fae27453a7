import os
import signal
import threading
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import shops
from support import EXAMPLE

from harness import solve
from instances.errors import InputError
from instances.generator import extend, generate
from instances.model import Instance
from solver.budget import Budget
from solver.interface import Task
from solver.parameters.conditions import complete
from solver.registry import BUILT_IN

SHOP = generate(10, 6)
DEGENERATE = {
    "one operation": Instance.from_jobs("a", 1, [[[(0, 5)]]]),
    "one job": extend(Instance.from_jobs("b", 2, [[[(0, 5), (1, 3)]] * 3])),
    "one machine and one worker": extend(Instance.from_jobs("c", 1, [[[(0, 5)], [(0, 2)]]] * 3)),
    "one worker": Instance.from_jobs("d", 2, [[[(0, 0, 5), (1, 0, 3)]]] * 3, 1),
    "all times zero": extend(Instance.from_jobs("e", 2, [[[(0, 0), (1, 0)]] * 2] * 2)),
    "unused machines": Instance.from_jobs("f", 1000, [[[(999, 4)], [(3, 0)]]] * 2),
}
pytestmark = pytest.mark.parametrize("name", [name for name in BUILT_IN if name != "cpsat"])


def test_the_optimum_of_the_example_is_found(name):
    found = min(solve(EXAMPLE, name, evaluations=5000, seed=seed).makespan for seed in range(5))
    assert round(found, 6) == 18.259881


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_instances_end_under_every_budget(name, case):
    for budget in ({"generations": 2}, {"evaluations": 500}, {"seconds": 0.002}):
        assert len(solve(DEGENERATE[case], name, **budget).operations) == DEGENERATE[case].operations


@settings(max_examples=30)
@given(shops(), st.data())
def test_any_legal_parameters_give_a_valid_schedule(name, instance, data):
    params = {
        key: data.draw(st.sampled_from([(parameter.legal or (parameter.low,))[0], parameter.default, parameter.high]))
        for key, parameter in BUILT_IN[name].parameters.items()
    }
    schedule = solve(instance, name, evaluations=1500, params=params)  # `solve` raises if the checker objects
    assert schedule.makespan == schedule.history[-1].makespan


def test_budgets_are_kept_exactly(name):
    assert [solve(SHOP, name, evaluations=count).evaluations for count in (1, 7, 1234)] == [1, 7, 1234]
    assert solve(SHOP, name, generations=3).generations == 3
    assert solve(SHOP, name, seconds=0.02).seconds >= 0.02


def test_the_seed_decides_the_result(name):
    one, again, other = (solve(SHOP, name, evaluations=3000, seed=seed).operations for seed in (1, 1, 2))
    assert one == again != other


def test_the_history_falls_to_the_makespan(name):
    schedule = solve(SHOP, name, evaluations=20_000)
    evaluations, seconds, makespans = zip(*schedule.history, strict=True)
    assert evaluations[0] == 1
    assert list(evaluations) == sorted(set(evaluations))
    assert list(seconds) == sorted(seconds)
    assert list(makespans) == sorted(set(makespans), reverse=True)
    assert makespans[-1] == schedule.makespan < 0.9 * makespans[0]


def test_a_timed_run_is_repeated_from_its_evaluations_and_pace(name):
    solver = BUILT_IN[name]
    task = Task(SHOP, complete(solver.parameters, {}), Budget(seconds=0.03), seed=5)
    timed = solver.solve(task)
    again = solver.solve(replace(task, budget=Budget(evaluations=timed.evaluations), pace=timed.pace))
    assert again.operations == timed.operations
    assert [point.evaluations for point in again.history] == [point.evaluations for point in timed.history]


def test_ctrl_c_stops_a_search(name):
    solve(SHOP, name, evaluations=1)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits it as ignored
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        solve(SHOP, name, evaluations=10**14)


def test_wrong_parameters_are_named(name):
    if "population_size" not in BUILT_IN[name].parameters:
        pytest.skip("it has no population")
    with pytest.raises(InputError, match="did you mean 'population_size'"):
        solve(SHOP, name, params={"populaton_size": 5})
    with pytest.raises(InputError, match="population_size must be a whole number"):
        solve(SHOP, name, params={"population_size": 2.5})
