"""The real algorithms: the article's, from their untuned parameters, and other people's."""

from dataclasses import replace
from functools import cache

from others import Cadical, DifferentialEvolution, ModularCma, Portfolio
from scenario import RealScenario

import shoptune
from solver.criterion import rpd
from solver.interface import Task
from solver.parameters.conditions import complete
from solver.parameters.ranges import Parameter, Params
from solver.registry import BUILT_IN

_SIZES = ["6x4", "7x5", "8x4", "8x6", "10x5"]
_GENETIC = {"population_size": 100, "crossover_rate": 0.8, "mutation_rate": 0.1, "elite_share": 0.05}
UNTUNED: dict[str, Params] = {
    "ga-vns": _GENETIC | {"tournament_size": 3, "vns_iterations": 20, "vns_share": 0.1},
    "hdpso": {"population_size": 100, "inertia": 0.5, "cognitive": 0.5, "social": 0.5, "annealing_steps": 60}
    | {"annealing_share": 0.1, "temperature": 0.1, "cooling": 0.05},
}


@cache
def _shop(number: int) -> shoptune.Instance:
    return shoptune.load_instance(f"gen-{_SIZES[number % len(_SIZES)]}-{number + 1}")


@cache
def _reference(number: int) -> float:
    return shoptune.solve(_shop(number), "ga-vns", evaluations=100_000).makespan


def _untuned(name: str) -> dict[str, Parameter]:
    return {key: replace(own, default=UNTUNED[name][key]) for key, own in BUILT_IN[name].parameters.items()}


class GaVns(RealScenario):
    """Our GA-VNS on generated shops with learning workers, in RPD against a run with fifty times the budget.

    The test has the same shops, with other seeds.
    Other shops this small differ so much in their best setting that they would hide how well a tuner searched.
    """

    name = "ga-vns"
    instances = 10
    evaluations = 2_000
    parameters = _untuned(name)

    def cost(self, params: Params, instance: int, seed: int) -> float:
        instance = self.first_instance + instance % self.instances
        budget = shoptune.Budget(evaluations=self.evaluations)
        task = Task(_shop(instance), complete(self.parameters, params), budget, seed)
        return rpd(BUILT_IN[self.name].solve(task).makespan, _reference(instance))


class Hdpso(GaVns):
    """Our HDPSO, on the same shops."""

    name = "hdpso"
    parameters = _untuned(name)


REAL = {real.name: real for real in (ModularCma, DifferentialEvolution, Portfolio, Cadical, GaVns, Hdpso)}
