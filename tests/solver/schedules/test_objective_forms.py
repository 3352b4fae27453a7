"""Every declared objective has its forms, and they agree. A new objective is tested here without an edit."""

import random
import re
from dataclasses import replace

import pytest
from shops import random_solution
from support import ROOT

from harness import InputError, Instance, extend, generate, solve
from solver.decoding import Decoder
from solver.schedules.checker import check_schedule
from solver.schedules.objectives import OBJECTIVES

JOBS = [
    [[(0, 0, 3.5), (1, 1, 4)], [(1, 0, 2), (1, 2, 6)]],
    [[(0, 1, 5), (0, 2, 2.5)], [(0, 0, 1), (1, 1, 3)]],
    [[(1, 0, 4), (1, 2, 7)]],
]
CREWED = extend(Instance.from_jobs("crewed", 2, JOBS, 3), learning=False, due_dates=1, rates=True)
LEARNING = extend(generate(6, 4), due_dates=1, rates=True)

each_objective = pytest.mark.parametrize("name", OBJECTIVES)


@each_objective
@pytest.mark.parametrize("instance", [CREWED, LEARNING], ids=["crewed", "learning"])
def test_the_kernels_form_gives_the_checkers_value(name, instance):
    decoder = Decoder(instance, name)
    solution = random_solution(instance, random.Random(1))
    checked = check_schedule(instance, decoder.schedule(solution)).schedule
    assert checked.objectives[name] > 0
    assert decoder.value(solution) == pytest.approx(checked.objectives[name], rel=1e-12)


@pytest.mark.parametrize("name", [name for name, definition in OBJECTIVES.items() if definition.cpsat])
def test_cpsats_form_proves_the_checkers_value(name):
    pytest.importorskip("ortools")
    schedule = solve(CREWED, "cpsat", objective=name)
    assert schedule.objectives[name] > 0
    assert schedule.lower_bound == pytest.approx(schedule.objectives[name], rel=1e-6)


def test_cpsat_refuses_an_objective_that_has_no_form_for_it(monkeypatch):
    pytest.importorskip("ortools")
    monkeypatch.setitem(OBJECTIVES, "max_load", replace(OBJECTIVES["max_load"], cpsat=None))
    with pytest.raises(InputError, match="cpsat has no model of the objective max_load; use memetic"):
        solve(CREWED, "cpsat", objective={"makespan": 1, "max_load": 1})


@each_objective
def test_the_docs_list_its_data_and_whether_cpsat_takes_it(name):
    page = (ROOT / "docs" / "objectives.md").read_text()
    row = re.search(rf"^\| `{name}` \|.*\|(?P<needs>.*)\|(?P<cpsat>.*)\|$", page, re.MULTILINE)
    assert row, f"docs/objectives.md has no row for {name}"
    definition = OBJECTIVES[name]
    assert [need for need in definition.needs if need not in row["needs"]] == []
    assert row["cpsat"].strip() == ("yes" if definition.cpsat else "no")
