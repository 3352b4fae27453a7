"""The memetic solver and its parameters."""

from solver.budget import Budget
from solver.interface import Solver, Task, trivial_task
from solver.parameters.ranges import Integer, Real
from solver.schedules.front import Front
from solver.schedules.objectives import MAKESPAN
from solver.schedules.schedule import Schedule


def solve(task: Task) -> Schedule | Front:
    from solver.memetic.any_objective import anneal_objective
    from solver.memetic.evolution import evolve
    from solver.memetic.front import find_front

    if task.objective.front:
        return find_front(task)
    return evolve(task) if task.objective == MAKESPAN else anneal_objective(task)


def prepare() -> None:
    solve(trivial_task(MEMETIC))


MEMETIC = Solver(
    name="memetic",
    version="3",
    summary="Tabu search and annealing, in a small population with path relinking; the strongest",
    parameters={
        "population_size": Integer(2, 60, 8, log=True, legal=(2, 10_000)),
        "patience": Integer(100, 100_000, 500, log=True, legal=(1, 1e12)),
        "tenure": Real(0.05, 4, 0.4, log=True, legal=(0, 100)),
        "duration_weight": Real(0, 3, 0.5, legal=(0, 100)),
        "order_tenure": Real(2, 30, 8, log=True, legal=(0, 1e6)),
        "diversity": Real(0, 0.8, 0.45, legal=(0, 1)),
        "tabu_share": Real(0.03, 0.5, 0.1, log=True, legal=(0, 1)),
        "mobility": Real(0.01, 0.1, 0.045, log=True, legal=(0, 1)),
        "sharpness": Real(0.5, 4, 1.8, log=True, legal=(0.01, 10)),
        "load_weight": Real(0, 3, 1.2, legal=(0, 10)),
    },
    solve=solve,
    prepare=prepare,
    finds_fronts=True,
    default_budget=Budget(seconds=3),
)
