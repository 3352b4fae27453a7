from dataclasses import replace

import pytest
from support import perform

from harness import solve
from instances.errors import InputError
from instances.generator import generate
from solver.budget import Budget
from solver.criterion import rpd
from solver.genetic import GA, GA_VNS
from solver.keys import run_seed
from solver.parameters.conditions import complete
from solver.problems.shop import pack, unpack
from solver.results import thin
from solver.runs import RunRequest
from solver.schedules.rows import Point

SHOP = generate(6, 4)
REQUEST = RunRequest(SHOP, GA, complete(GA.parameters, {}), Budget(evaluations=500), 1)


def test_the_key_follows_content_and_not_spelling():
    assert replace(REQUEST, instance=SHOP.renamed("other"), budget=Budget(evaluations=500.0)).key == REQUEST.key
    assert complete(GA.parameters, {"population_size": "20.0"}) == complete(GA.parameters, {"population_size": 20})
    changes = [
        {"instance": generate(6, 4, seed=2)},
        {"solver": replace(GA, version="next")},
        {"params": REQUEST.params | {"population_size": 7}},
        {"budget": Budget(generations=500)},
        {"seed": 2},
    ]
    assert len({REQUEST.key, *(replace(REQUEST, **change).key for change in changes)}) == 6


def test_seeds_follow_study_instance_and_repeat():
    seeds = {
        run_seed(study, shop, repeat) for study in (1, 2) for shop in (SHOP, generate(3, 3)) for repeat in range(50)
    }
    assert len(seeds) == 200
    assert run_seed(1, SHOP.renamed("other"), 3) == run_seed(1, SHOP, 3)


def test_ga_is_ga_vns_without_the_vns():
    without = solve(SHOP, "ga-vns", generations=20, params=REQUEST.params | {"vns_iterations": 0})
    assert without.operations == solve(SHOP, "ga", generations=20).operations
    assert set(GA_VNS.parameters) - set(GA.parameters) == {"vns_iterations", "vns_share"}


def test_an_invalid_schedule_or_an_exception_is_a_failed_result():
    cheat = replace(GA, solve=lambda task: replace(GA.solve(task), makespan=1.0))
    assert "invalid schedule: the makespan is given as 1," in perform(replace(REQUEST, solver=cheat)).error
    failed = perform(replace(REQUEST, solver=replace(GA, solve=lambda task: 1 / 0)))
    assert (failed.values, failed.error.split("\n")[0]) == ({}, "ZeroDivisionError: division by zero")


def test_a_shaved_schedule_is_recorded_with_its_exact_times():
    def shave(task):
        honest = GA.solve(task)
        rows = tuple(row._replace(end=row.end - 9e-7) for row in honest.operations)
        return replace(honest, operations=rows, makespan=honest.makespan - 9e-7)

    shaved, honest = perform(replace(REQUEST, solver=replace(GA, solve=shave))), perform(REQUEST)
    assert (shaved.values["makespan"], shaved.solution) == (honest.history[-1].makespan, honest.solution)


@pytest.mark.parametrize("learning", [True, False])
def test_a_packed_schedule_is_exact(learning):
    operations = solve(generate(5, 4, learning=learning), "ga", evaluations=50).operations
    assert unpack(pack(operations)) == operations


def test_a_thinned_history_keeps_its_ends():
    history = [Point(index**2 + 1, index, 1000 - index) for index in range(900)]
    kept = thin(history, 16)
    assert 10 <= len(kept) <= 16
    assert (kept[0], kept[-1]) == (history[0], history[-1])


def test_rpd():
    assert (rpd(110, 100), rpd(95, 100), rpd(0, 0)) == (10, -5, 0)


@pytest.mark.parametrize(
    "amounts", [{}, {"seconds": 1, "evaluations": 1}, {"seconds": float("nan")}, {"generations": 0}]
)
def test_a_wrong_budget(amounts):
    with pytest.raises(InputError):
        Budget(**amounts)
