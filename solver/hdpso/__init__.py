"""HDPSO: its parameters, and the way into its kernel."""

from typing import TYPE_CHECKING

import numpy as np

from solver.interface import Solver, Task, trivial_task
from solver.operators.names import OF_HDPSO
from solver.parameters.ranges import Integer, Real, share_of
from solver.schedules.front import Front
from solver.schedules.schedule import Schedule

if TYPE_CHECKING:
    from solver.operators.running import Operators

_PROBABILITIES = (0.1, 0.3, 0.5, 0.7, 0.9)


def solve(task: Task, operators: "Operators | None" = None) -> Schedule | Front:
    """With the article's `operators`, unless it is given those of a variant."""
    from solver.compiled_search import require_memory
    from solver.hdpso.swarm import Settings, fly, new_swarm
    from solver.kernels.shop_cache import shop_of
    from solver.operators.running import BuiltIn, run_search

    params = task.params
    shop = shop_of(task.instance)
    size = int(params["population_size"])
    require_memory(task, 2 * size)
    typical_operation = float(np.minimum.reduceat(shop.choice_time, shop.choice_start[:-1]).mean())
    if shop.has_setups:
        typical_operation += float(shop.setups[:, :-1].mean())
    settings = Settings(
        inertia=float(params["inertia"]),
        cognitive=float(params["cognitive"]),
        social=float(params["social"]),
        annealed_particles=share_of(size, float(params["annealing_share"])),
        annealing_steps=int(params["annealing_steps"]),
        first_temperature=float(params["temperature"]) * typical_operation,
        cooling=float(params["cooling"]),
    )
    steps = settings.annealing_steps if settings.annealed_particles else 0
    return run_search(task, operators or BuiltIn(OF_HDPSO), fly, new_swarm(shop, size), settings, local_steps=steps)


def prepare() -> None:
    solve(trivial_task(HDPSO))


# The defaults are the winner of the study in benchmarks/defaults.
HDPSO = Solver(
    name="hdpso",
    version="1",
    summary="Hybrid discrete particle swarm with simulated annealing, the article's comparison",
    parameters={
        "population_size": Integer(10, 1000, 10, log=True, levels=(50, 100, 150, 200, 250), legal=(1, 100_000)),
        "inertia": Real(0, 1, 0.007839, levels=_PROBABILITIES),
        "cognitive": Real(0, 1, 0.2626, levels=_PROBABILITIES),
        "social": Real(0, 1, 0.332, levels=_PROBABILITIES),
        "annealing_steps": Integer(3, 1500, 1479, log=True, levels=(30, 60, 90, 120, 150), legal=(0, 1e9)),
        "annealing_share": Real(0.01, 1, 0.05811, log=True, legal=(0, 1)),
        "temperature": Real(0.001, 2, 0.04747, log=True, legal=(0, 1e6)),
        "cooling": Real(0.001, 1, 0.02787, log=True, legal=(1e-12, 1)),
    },
    solve=solve,
    prepare=prepare,
)
