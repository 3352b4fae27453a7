"""The exact solver, on OR-Tools' CP-SAT, which is imported only when it runs."""

from importlib.util import find_spec

from instances.errors import InputError
from instances.model import Instance
from solver.budget import Budget
from solver.cpsat.circuits import check_pairs
from solver.cpsat.experience import check_size
from solver.cpsat.objectives import check_objective
from solver.interface import Solver, Task, trivial_task
from solver.needs import Needs
from solver.parameters.ranges import Integer
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.schedule import Schedule


def check_instance(instance: Instance, objective: Objective) -> None:
    if not find_spec("ortools"):
        raise InputError('cpsat needs OR-Tools; in a checkout of shoptune, run: pip install ".[cpsat]"')
    if objective != MAKESPAN:
        check_objective(instance, objective)
    check_size(instance)
    check_pairs(instance)


def solve(task: Task) -> Schedule:
    check_instance(task.instance, task.objective)
    from solver.cpsat.proving import prove

    return prove(task)


def prepare() -> None:
    solve(trivial_task(CPSAT))


CPSAT = Solver(
    name="cpsat",
    version="2",
    summary="The exact model on OR-Tools, which also proves a lower bound; with learning, for small instances",
    parameters={
        "threads": Integer(1, 1, 1, legal=(1, 256)),
        "linearization_level": Integer(0, 2, 0),
    },
    solve=solve,
    prepare=prepare,
    default_budget=Budget(seconds=30),
    check_instance=check_instance,
    objectives_revision=1,
    needs=Needs(cores_parameter="threads"),
)
