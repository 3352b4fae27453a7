"""What a tuner is measured on."""

from statistics import fmean
from typing import Protocol

from solver.parameters.ranges import Parameter, Params


class Scenario(Protocol):
    parameters: dict[str, Parameter]
    instances: int  # for training, numbered from 0

    def cost(self, params: Params, instance: int, seed: int) -> float | None:
        """Of one run; None if it crashes."""

    def score(self, params: Params) -> float:
        """Of a winner; less is better."""


class RealScenario:
    """An algorithm whose best configuration is unknown. A winner is scored on runs that no search has seen."""

    name: str
    parameters: dict[str, Parameter]
    instances: int
    evaluations: int  # the budget of a run
    first_instance = 0
    test_instances = 60
    test_runs = 1200

    def __init__(self, seed: int = 0) -> None:
        """The `seed` changes nothing: all winners are scored on the same runs."""

    def move_to_other_instances(self) -> None:
        """To ones that are neither for training nor for the test."""
        self.first_instance = 1000

    def cost(self, params: Params, instance: int, seed: int) -> float:
        raise NotImplementedError

    def test_costs(self, params: Params) -> list[float]:
        instances = (self.instances + run % self.test_instances for run in range(self.test_runs))
        return [self.cost(params, instance, 2**30 + run) for run, instance in enumerate(instances)]

    def score(self, params: Params) -> float:
        return fmean(self.test_costs(params))
