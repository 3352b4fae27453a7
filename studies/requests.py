"""Turning contenders, instances and repeats into run requests, and their outcomes into RPD."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from instances.errors import ShoptuneError
from instances.interface import AnyInstance
from solver.budget import Budget
from solver.criterion import INFEASIBLE, BestRuns, Score, mean_cost
from solver.keys import run_seed
from solver.results import Ending
from solver.runs import RunRequest
from studies.protocol import TIMING, Runner, Slot
from studies.study import Contender, Study, StudyBudget
from tracking.records.overview import TrialRecord


class Pair(NamedTuple):
    """An instance and a repeat, which gives a seed. Configurations are compared on the same pairs."""

    instance: AnyInstance
    repeat: int


Pending = dict[Pair, RunRequest]


def pairs_of(instances: Sequence[AnyInstance], repeats: Iterable[int]) -> list[Pair]:
    return [Pair(instance, repeat) for repeat in repeats for instance in instances]


class Requests:
    """Submits runs under one budget."""

    def __init__(self, study: Study, runner: Runner, budget: StudyBudget, timed: Pending | None = None) -> None:
        """`timed` holds runs already made that say what `time_of` took; without it they are made now."""
        self.study = study
        self.runner = runner
        self._budgets = {instance.name: budget.limit for instance in study.all_instances}
        self.references = {name: given.value for name, given in study.references.items() if given.value is not None}
        self.timed: Pending = {}
        if budget.time_of:
            pairs = pairs_of(study.all_instances, range(study.repeats))
            self.timed = timed or self.submit(budget.time_of, pairs, TIMING)
            self._budgets = self._mean_times(self.timed, budget)

    def submit(self, contender: Contender, pairs: Iterable[Pair], stage: str, trial: int | None = None) -> Pending:
        pending = self.of(contender, pairs)
        for pair, request in pending.items():
            self.runner.submit(request, Slot(stage, contender.label, pair.repeat, trial))
        return pending

    def of(self, contender: Contender, pairs: Iterable[Pair]) -> Pending:
        """The requests that `submit` makes, for a study that has not kept them."""
        pending = {}
        params = contender.params
        for pair in pairs:
            instance, repeat = pair
            seed = run_seed(self.study.seed, instance, 0 if self.study.is_deterministic else repeat)
            pending[pair] = RunRequest(
                instance, contender.solver, params, self._budgets[instance.name], seed, contender.objective
            )
        return pending

    def cost(self, request: RunRequest) -> float | None:
        """By the study's criterion; None if the run failed. Waits for it."""
        return self.study.criterion.cost(self.runner.outcome(request))

    def best_runs(self, stage: Iterable[Pending]) -> dict[str, float]:
        """The cost of the best of these runs, on each instance on which one succeeded."""
        best = BestRuns(self.study.criterion)
        for pending in stage:
            for pair, request in pending.items():
                best.add(pair.instance.name, self.runner.outcome(request))
        return best.costs()

    def wait(self, pending: Pending) -> None:
        for request in pending.values():
            self.runner.outcome(request)

    def freeze_references(self, stage: Iterable[Pending]) -> None:
        """Where an instance has no reference yet, the best of these runs becomes it. Only a fluke is replaced."""
        for name, cost in self.best_runs(stage).items():
            self.freeze_reference(name, cost)

    def freeze_reference(self, instance_name: str, cost: float) -> None:
        """Unless the instance has one, or the `cost` is infeasible."""
        if instance_name not in self.references and cost < INFEASIBLE:
            self.runner.freeze_reference(instance_name, cost)
            self.references[instance_name] = cost

    def rpd(self, request: RunRequest) -> float | None:
        """The run's score, once it has ended; None if it failed. The first result becomes a missing reference.

        While all results on an instance are infeasible, none is worse than another, and their RPD is 0.
        """
        cost = self.cost(request)
        if cost is None:
            return None
        if request.instance.name not in self.references:
            self.freeze_references([{Pair(request.instance, 0): request}])
        reference = self.references.get(request.instance.name)
        return 0.0 if reference is None else self.study.criterion.score.of_run(cost, reference)

    def mean_costs(self, pending: Pending) -> list[float] | None:
        """Waits for the runs, and gives their mean on each instance, in order. None if any of them failed."""
        costs = defaultdict(list)
        for pair, request in pending.items():
            costs[pair.instance.name].append(self.cost(request))
        if any(None in own for own in costs.values()):
            return None
        return [mean_cost(own) for own in costs.values()]  # type: ignore[arg-type]

    def _mean_times(self, timed: Pending, budget: StudyBudget) -> dict[str, Budget]:
        seconds: dict[str, list[float]] = {name: [] for name in self._budgets}
        for pair, request in timed.items():
            if (outcome := self.runner.outcome(request)).ending is Ending.OK:
                seconds[pair.instance.name].append(outcome.seconds)
        for name, times in seconds.items():
            if not times:
                raise ShoptuneError(f"the {budget} is unknown for {name}: all those runs failed")
        return {name: Budget(seconds=max(1e-6, round(fmean(times), 6))) for name, times in seconds.items()}


def ended_trial(
    score: Score, trial: TrialRecord, runs: int, costs: Sequence[float] | None, references: np.ndarray
) -> TrialRecord:
    """A configuration that has made its `runs` on every instance, with the `costs` from `Requests.mean_costs`."""
    if costs is None:
        return trial._replace(state="failed", runs=runs)
    return trial._replace(state="complete", runs=runs, mean_rpd=float(score.means(np.array(costs), references)))


def timing_runs(study: Study, budget: StudyBudget) -> int:
    return len(study.all_instances) * study.repeats if budget.time_of else 0
