"""Each field of an instance changes either a run's key or nothing in its result."""

from dataclasses import fields, replace

import pytest
from support import perform

from instances.curve import Curve
from instances.learning import Learning
from instances.model import Instance, Names, Setups
from instances.objective_data import ObjectiveData
from solver.budget import Budget
from solver.registry import BUILT_IN, find_solver
from solver.runs import RunRequest
from solver.schedules.objectives import MAKESPAN, Objective

CREWED = Instance.from_jobs("crewed", 3, [[[(0, 0, 4), (1, 1, 5)], [(1, 0, 2)]], [[(1, 1, 3)]]], 3)
LEARNING = Learning(((0.8, 0.9), (0.7, None)), (0.9, 0.8), 1.2, 5)
LEARNS = Instance.from_jobs("learns", 2, [[[(0, 4), (1, 5)], [(1, 2)]], [[(1, 3)]]], LEARNING)
MACHINES_LEARN = replace(Instance.from_jobs("plain", 1, [[[(0, 4)], [(0, 2)]]]), curve=Curve(exponent=-0.2))

OWN = {
    "name": "other",
    "machines": 4,
    "workers": 4,
    "job_start": [0, 1, 3],
    "option_start": [0, 1, 3, 4],
    "option_machine": [0, 1, 0, 1],
    "option_worker": [0, 1, 1, 1],
    "option_time": [4, 5, 2, 9],
    "release": (0, 3),
    "setups": Setups([[0, 1], [1]], [[[0, 2], [1, 0]]] * 3),
}
OF_NAMES = {"jobs": "ab", "machines": "abc", "workers": "abc", "operations": "abc"}
OF_DATA = {"due": (1, 2), "weights": (1, 2), "machine_rates": (1, 2, 3), "wages": (1, 2, 3), "defect_rates": (1, 2, 3)}
OF_LEARNING = {"initial": ((0.8, 0.9), (0.6, None)), "rates": (0.9, 0.7), "max_efficiency": 1, "experience_unit": 2}
OF_CURVE = {"experience": "count", "learner": "worker", "floor": 0.5, "half_life": 2, "curve": ((0, 1), (2, 0.5))}
OF_CURVE |= {"round_to": 2}
OF_MACHINES_CURVE = {"exponent": -0.5, "experience_unit": 3}

EDITS = {field: (CREWED, replace(CREWED, **{field: value})) for field, value in OWN.items()}
for field, value in OF_NAMES.items():
    EDITS[f"names.{field}"] = CREWED, replace(CREWED, names=Names(**{field: tuple(value)}))
for field, value in OF_DATA.items():
    EDITS[f"data.{field}"] = CREWED, replace(CREWED, data=ObjectiveData(**{field: value}))
for field, value in OF_LEARNING.items():
    EDITS[f"learning.{field}"] = LEARNS, replace(LEARNS, learning=replace(LEARNING, **{field: value}))
for field, value in OF_CURVE.items():
    EDITS[f"curve.{field}"] = LEARNS, replace(LEARNS, curve=Curve(**{field: value}))
for field, value in OF_MACHINES_CURVE.items():
    curve = replace(MACHINES_LEARN.curve, **{field: value})
    EDITS[f"curve.{field}"] = MACHINES_LEARN, replace(MACHINES_LEARN, curve=curve)

SOLVERS = """
def blind(shop, params, budget, seed): ...

def curious(shop, params, budget, seed):
    return shop.name
"""


def request(instance, solver, objective=MAKESPAN):
    return RunRequest(instance, solver, solver.configured({}), Budget(evaluations=100), 1, objective)


def found(instance, solver):
    result = perform(request(instance, solver))
    assert result.error is None
    return result.values, result.solution


def keeps_the_key(solver):
    return {edit for edit, pair in EDITS.items() if len({request(shop, solver).key for shop in pair}) == 1}


def test_every_field_is_edited():
    nested = {"names": Names, "data": ObjectiveData, "learning": Learning, "curve": Curve}
    expected = {field.name for field in fields(Instance)} - set(nested)
    expected |= {f"{name}.{field.name}" for name, kind in nested.items() for field in fields(kind)}
    assert set(EDITS) == expected


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name != "cpsat"])
def test_an_edit_that_keeps_the_key_keeps_the_result(name):
    solver = BUILT_IN[name]
    assert keeps_the_key(solver) == {"name", "machines", *(f"names.{field}" for field in OF_NAMES)}
    for edit in keeps_the_key(solver):
        before, after = EDITS[edit]
        assert found(before, solver) == found(after, solver), edit


def test_a_users_solver_sees_idle_machines_and_may_read_names(tmp_path):
    (tmp_path / "looking.py").write_text(SOLVERS)
    assert keeps_the_key(find_solver("looking:blind", tmp_path)) == {"name", *(f"names.{field}" for field in OF_NAMES)}
    assert keeps_the_key(find_solver("looking:curious", tmp_path)) == set()


def test_cpsat_solves_other_objectives_anew_but_keeps_its_makespans():
    cpsat = BUILT_IN["cpsat"]
    released = replace(cpsat, objectives_revision=0)
    assert request(CREWED, cpsat).key == request(CREWED, released).key
    load = Objective.of("max_load")
    assert request(CREWED, cpsat, load).key != request(CREWED, released, load).key
