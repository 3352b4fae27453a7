"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002), on the article's encoding and operators."""

from typing import TYPE_CHECKING

from solver.interface import Solver, Task, trivial_task
from solver.operators.names import OF_GA
from solver.parameters.ranges import Integer, Real
from solver.schedules.front import Front
from solver.schedules.schedule import Schedule

if TYPE_CHECKING:
    from solver.operators.running import Operators


def solve(task: Task, operators: "Operators | None" = None) -> Schedule | Front:
    """With the article's `operators`, unless it is given those of a variant."""
    from solver.compiled_search import require_memory
    from solver.kernels.objectives import numbers_of
    from solver.kernels.shop_cache import shop_of
    from solver.nsga2.evolution import Settings, evolve, new_population
    from solver.operators.running import BuiltIn, run_search

    params = task.params
    size = int(params["population_size"])
    require_memory(task, 2 * size)
    settings = Settings(float(params["crossover_rate"]), float(params["mutation_rate"]), int(params["tournament_size"]))
    population = new_population(shop_of(task.instance), size, numbers_of(task.objective))
    operators = operators or BuiltIn(OF_GA)
    return run_search(task, operators, evolve, population, settings, local_steps=0, found=population.front)


def prepare() -> None:
    solve(trivial_task(NSGA2))


NSGA2 = Solver(
    name="nsga2",
    version="1",
    summary="NSGA-II with the article's operators: the usual baseline for fronts",
    parameters={
        "population_size": Integer(10, 1000, 100, log=True, levels=(50, 100, 150, 200, 250), legal=(2, 10_000)),
        "crossover_rate": Real(0, 1, 0.9, levels=(0.5, 0.6, 0.7, 0.8, 0.9)),
        "mutation_rate": Real(0.005, 1, 0.5, log=True, levels=(0.05, 0.1, 0.2, 0.5, 1.0), legal=(0, 1)),
        "tournament_size": Integer(2, 8, 2, legal=(1, 1000)),
    },
    solve=solve,
    prepare=prepare,
    finds_fronts=True,
)
