"""A search's trials, and what their runs gave."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

import numpy as np

from instances.interface import AnyInstance
from solver.criterion import LARGEST_RPD
from solver.parameters.ranges import Params
from studies.tuning.space import Space
from tracking.records.overview import TrialRecord

InstanceSeed = tuple[int, int]  # an instance-seed pair: the index of the instance, and the repeat
_ENOUGH_RUNS = 48


class Run(NamedTuple):
    """The result of a trial, by its number, on an instance, by its index."""

    trial: int
    instance: int
    rpd: float


@dataclass(eq=False)
class Trial:
    """One configuration. No two trials of a search have the same."""

    number: int
    params: Params
    origin: str
    point: np.ndarray
    asked: set[InstanceSeed] = field(default_factory=set)
    results: dict[InstanceSeed, float] = field(default_factory=dict)  # RPD
    crashes: Counter[int] = field(default_factory=Counter)  # failed runs, by instance
    mean_rpd: float | None = None  # its training RPD, as it was last recorded

    @property
    def instances(self) -> set[int]:
        """Those on which it has a result."""
        return {instance for instance, _ in self.results}

    @property
    def is_sound(self) -> bool:
        return bool(self.results) and not self.crashes

    @property
    def always_failed(self) -> bool:
        return bool(self.crashes) and not self.results


class History:
    def __init__(
        self, space: Space, instances: Sequence[AnyInstance], deterministic: bool = False, is_plain: bool = False
    ) -> None:
        self._is_plain = is_plain
        self._least = np.full(len(instances), np.inf)  # the best result on each instance
        self._enough_runs = len(instances) if deterministic else max(_ENOUGH_RUNS, len(instances))
        self.space, self.instances = space, instances
        self.trials: list[Trial] = []
        self.levels = np.zeros(len(instances))  # the RPD of a good run on each instance
        self.fragile: list[int] = []  # the instances on which something has failed, in the order of discovery
        self.finished = 0  # runs
        self.runs: list[Run] = []  # those that succeeded, in the order of reading
        self._by_params: dict[tuple[object, ...], Trial] = {}

    def add(self, params: Params, origin: str) -> Trial:
        trial = Trial(len(self.trials), params, origin, self.space.points([params])[0])
        self.trials.append(trial)
        self._by_params[tuple(params.items())] = trial
        return trial

    def find(self, params: Params) -> Trial | None:
        return self._by_params.get(tuple(params.items()))

    def enter(self, trial: Trial, place: InstanceSeed, rpd: float | None) -> None:
        self.finished += 1
        if rpd is not None:
            trial.results[place] = rpd
            self._least[place[0]] = min(self._least[place[0]], rpd)
            self.runs.append(Run(trial.number, place[0], rpd))
            return
        trial.crashes[place[0]] += 1
        if place[0] not in self.fragile:
            self.fragile.append(place[0])

    def mark_infeasible(self, instance: int) -> None:
        """Sets all results so far on `instance` behind the first feasible one, which has just come."""
        for trial in self.trials:
            trial.results.update({place: LARGEST_RPD for place in trial.results if place[0] == instance})
        self.runs[:] = [run._replace(rpd=LARGEST_RPD) if run.instance == instance else run for run in self.runs]

    def is_open(self, trial: Trial) -> bool:
        """Whether more runs could still tell something about it."""
        return not trial.crashes and len(trial.asked) < self._enough_runs

    def is_complete(self, trial: Trial) -> bool:
        return not trial.crashes and len(trial.instances) == len(self.instances)

    def estimate(self, trial: Trial) -> float:
        """Its mean RPD, corrected for having met easier or harder instances than the average one."""
        excess = fmean(rpd - self.levels[instance] for (instance, _), rpd in trial.results.items())
        return excess + float(self.levels.mean())

    def _floor(self) -> float:
        """In a plain mean, luck on one hard instance could give an estimate below all results, even a negative time."""
        if not self._is_plain:
            return -np.inf
        return float(np.where(np.isfinite(self._least), self._least, self._least.min()).mean())

    def record(self, trial: Trial) -> TrialRecord:
        state = "failed" if trial.crashes else "complete" if self.is_complete(trial) else "dropped"
        trial.mean_rpd = round(max(self.estimate(trial), self._floor()), 9) if trial.is_sound else None
        return TrialRecord(trial.number, trial.params, trial.origin, state, trial.mean_rpd, len(trial.asked))
