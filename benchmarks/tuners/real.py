"""The article's three algorithms, from their untuned parameters, on generated shops with learning workers."""

from dataclasses import dataclass, replace
from functools import cache, partial
from statistics import fmean

import shoptune
from solver.interface import Task
from solver.parameters.conditions import complete
from solver.parameters.ranges import Params
from solver.registry import BUILT_IN
from solver.runs import rpd

_SIZES = ["10x6", "12x6", "15x8", "20x8", "20x10"]
_TRAINING, _TEST = range(10), range(10, 30)
_TEST_SEEDS = 2
_BUDGET = shoptune.Budget(evaluations=10_000)
_GENETIC = {"population_size": 100, "crossover_rate": 0.8, "mutation_rate": 0.1, "elite_share": 0.05}
UNTUNED: dict[str, Params] = {
    "ga-vns": _GENETIC | {"tournament_size": 3, "vns_iterations": 20, "vns_share": 0.1},
    "ga": _GENETIC | {"tournament_size": 3},
    "hdpso": {"population_size": 100, "inertia": 0.5, "cognitive": 0.5, "social": 0.5, "annealing_steps": 60}
    | {"annealing_share": 0.1, "temperature": 0.1, "cooling": 0.05},
}


@cache
def _shop(number: int) -> shoptune.Instance:
    return shoptune.load_instance(f"gen-{_SIZES[number % len(_SIZES)]}-{number + 1}")


@cache
def _reference(number: int) -> float:
    return shoptune.solve(_shop(number), "ga-vns", evaluations=200_000).makespan


@dataclass
class Tuned:
    name: str
    seed: int
    instances: int = len(_TRAINING)

    def __post_init__(self) -> None:
        declared = BUILT_IN[self.name].parameters
        self.parameters = {name: replace(p, default=UNTUNED[self.name][name]) for name, p in declared.items()}

    def cost(self, params: Params, instance: int, seed: int) -> float:
        """RPD against one run of GA-VNS with twenty times the budget."""
        task = Task(_shop(instance), complete(self.parameters, params), _BUDGET, seed)
        return rpd(BUILT_IN[self.name].solve(task).makespan, _reference(instance))

    def score(self, params: Params) -> float:
        """The mean RPD on twenty other shops."""
        return fmean(self.cost(params, shop, 1000 * self.seed + run) for shop in _TEST for run in range(_TEST_SEEDS))


REAL = {name: partial(Tuned, name) for name in UNTUNED}
