"""Turning contenders, instances and repeats into run requests, and their outcomes into RPD."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from instances.errors import ShoptuneError
from instances.problem import Problem
from solver.budget import Budget
from solver.runs import RunRequest, rpd, run_seed
from studies.protocol import TIMING, Runner, Slot
from studies.study import Contender, Study, StudyBudget


class Pair(NamedTuple):
    """An instance and a repeat, which gives a seed. Configurations are compared on the same pairs."""

    instance: Problem
    repeat: int


Pending = dict[Pair, RunRequest]


def pairs_of(instances: Sequence[Problem], repeats: Iterable[int]) -> list[Pair]:
    return [Pair(instance, repeat) for repeat in repeats for instance in instances]


class Requests:
    """Submits runs under one budget."""

    def __init__(self, study: Study, runner: Runner, budget: StudyBudget, timed: Pending | None = None) -> None:
        """`timed` holds runs already made that say what `time_of` took; without it they are made now."""
        self.study = study
        self.runner = runner
        self._budgets = {instance.name: budget.limit for instance in study.all_instances}
        self._references = {name: given.value for name, given in study.references.items() if given.value is not None}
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

    def value(self, request: RunRequest) -> float | None:
        """Of the study's objective; None if the run failed. Waits for it."""
        outcome = self.runner.outcome(request)
        return self.study.objective.of_run(outcome.makespan, outcome.objectives)

    def wait(self, pending: Pending) -> None:
        for request in pending.values():
            self.runner.outcome(request)

    def freeze_references(self, stage: Iterable[Pending]) -> None:
        """Where an instance has no reference yet, the best of these runs becomes it for good."""
        best: dict[str, float] = {}
        for pending in stage:
            for pair, request in pending.items():
                name = pair.instance.name
                value = self.value(request)
                if value is not None and name not in self._references:
                    best[name] = min(value, best.get(name, value))
        for name, value in best.items():
            self.runner.freeze_reference(name, value)
        self._references |= best

    def rpds(self, pending: Pending) -> dict[Pair, float] | None:
        """Waits for the runs. None if any of them failed."""
        self.freeze_references([pending])
        values = {pair: self.value(request) for pair, request in pending.items()}
        found = {pair: rpd(v, self._references[pair.instance.name]) for pair, v in values.items() if v is not None}
        return found if len(found) == len(pending) else None

    def _mean_times(self, timed: Pending, budget: StudyBudget) -> dict[str, Budget]:
        seconds: dict[str, list[float]] = {name: [] for name in self._budgets}
        for pair, request in timed.items():
            if (outcome := self.runner.outcome(request)).makespan is not None:
                seconds[pair.instance.name].append(outcome.seconds)
        for name, times in seconds.items():
            if not times:
                raise ShoptuneError(f"the {budget} is unknown for {name}: all those runs failed")
        return {name: Budget(seconds=max(1e-6, round(fmean(times), 6))) for name, times in seconds.items()}


def timing_runs(study: Study, budget: StudyBudget) -> int:
    return len(study.all_instances) * study.repeats if budget.time_of else 0
