"""GA and GA-VNS: their parameters, and the way into their kernel."""

from typing import TYPE_CHECKING

from solver.interface import Solver, Task, trivial_task
from solver.operators.names import OF_GA_VNS
from solver.parameters.ranges import Integer, Real, share_of
from solver.schedules.front import Front
from solver.schedules.schedule import Schedule

if TYPE_CHECKING:
    from solver.operators.running import Operators

_POPULATIONS = (50, 100, 150, 200, 250)
_CROSSOVER_RATES = (0.5, 0.6, 0.7, 0.8, 0.9)
_MUTATION_RATES = (0.05, 0.10, 0.15, 0.20, 0.25)


def solve(task: Task, operators: "Operators | None" = None) -> Schedule | Front:
    """With the article's `operators`, unless it is given those of a variant."""
    from solver.compiled_search import require_memory
    from solver.genetic.evolution import Settings, evolve, new_populations
    from solver.kernels.shop_cache import shop_of
    from solver.operators.running import BuiltIn, run_search

    params = task.params
    size = int(params["population_size"])
    require_memory(task, 2 * size)
    settings = Settings(
        crossover_rate=float(params["crossover_rate"]),
        mutation_rate=float(params["mutation_rate"]),
        elites=min(size - 1, share_of(size, float(params["elite_share"]))),
        tournament_size=int(params["tournament_size"]),
        vns_individuals=share_of(size, float(params.get("vns_share", 0))),
        vns_iterations=int(params.get("vns_iterations", 0)),
    )
    rounds = settings.vns_iterations if settings.vns_individuals else 0
    populations = new_populations(shop_of(task.instance), size)
    return run_search(task, operators or BuiltIn(OF_GA_VNS), evolve, populations, settings, local_steps=3 * rounds)


def prepare() -> None:
    solve(trivial_task(GA))


def _genetic(population: int, crossover: float, mutation: float, elite: float, tournament: int) -> dict[str, Real]:
    return {
        "population_size": Integer(10, 1000, population, log=True, levels=_POPULATIONS, legal=(2, 100_000)),
        "crossover_rate": Real(0, 1, crossover, levels=_CROSSOVER_RATES),
        "mutation_rate": Real(0.005, 1, mutation, log=True, levels=_MUTATION_RATES, legal=(0, 1)),
        "elite_share": Real(0, 0.3, elite, legal=(0, 1)),
        "tournament_size": Integer(2, 8, tournament, legal=(1, 1000)),
    }


# The defaults are the winners of the studies in benchmarks/defaults.
GA = Solver(
    name="ga",
    version="1",
    summary="The article's genetic algorithm, without local search",
    parameters=_genetic(population=80, crossover=0.4927, mutation=0.8057, elite=0.1068, tournament=8),
    solve=solve,
    prepare=prepare,
)

GA_VNS = Solver(
    name="ga-vns",
    version="1",
    summary="The article's genetic algorithm with variable neighbourhood search",
    parameters={
        **_genetic(population=13, crossover=1.0, mutation=0.1201, elite=0.3, tournament=8),
        "vns_iterations": Integer(1, 500, 77, log=True, levels=(10, 20, 30, 40, 50), legal=(0, 1e9)),
        "vns_share": Real(0.01, 1, 0.03981, log=True, legal=(0, 1)),
    },
    solve=solve,
    prepare=prepare,
)
