"""The memetic solver: its parameters, and the way into its kernel."""

from instances.bounds import lower_bound
from solver.budget import Budget
from solver.interface import Solver, Task, trivial_task
from solver.parameters import Integer, Real
from solver.schedule import Schedule


def solve(task: Task) -> Schedule:
    from solver.kernels.graph import new_graph
    from solver.kernels.insertion import new_options
    from solver.kernels.relinking import new_population, relink
    from solver.kernels.tabu import new_walk
    from solver.layouts import shop_of
    from solver.searching import require_memory, run_search

    params, shop = task.params, shop_of(task.instance)
    size = int(params["population_size"])
    require_memory(task, 2 * size)
    settings = int(params["patience"]), float(params["tenure"]), float(params["duration_weight"])
    walk = new_walk(shop, new_graph(shop, dual=task.instance.workers > 0), new_options(shop), *settings)
    return run_search(task, relink, new_population(shop, size), walk, enough=lower_bound(task.instance))


def prepare() -> None:
    solve(trivial_task(MEMETIC))


MEMETIC = Solver(
    name="memetic",
    version="1",
    summary="Tabu search on critical paths, in a small population with path relinking; the strongest",
    parameters={
        "population_size": Integer(2, 60, 8, log=True, legal=(2, 10_000)),
        "patience": Integer(100, 100_000, 1500, log=True, legal=(1, 1e12)),
        "tenure": Real(0.05, 2, 0.8, log=True, legal=(0, 100)),
        "duration_weight": Real(0, 3, 0.6, legal=(0, 100)),
    },
    solve=solve,
    prepare=prepare,
    default_budget=Budget(seconds=3),
)
