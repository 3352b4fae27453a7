"""A search's trials, and what their runs gave."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

import numpy as np

from solver.parameters.ranges import Params
from studies.tuning.space import Space
from tracking.records.overview import TrialRecord

InstanceSeed = tuple[int, int]  # an instance-seed pair: the index of the instance, and the repeat
LEARNED = -1
_ENOUGH_RUNS = 48


class Run(NamedTuple):
    """The result of a trial, by its index in `History.known`, on an instance, by its index."""

    trial: int
    instance: int
    rpd: float


@dataclass(eq=False)
class Trial:
    """One configuration. No two trials of a search have the same. Its runs include those that were learned."""

    number: int  # `LEARNED` while it has run only in earlier studies
    params: Params
    origin: str
    point: np.ndarray
    asked: set[InstanceSeed] = field(default_factory=set)
    results: dict[InstanceSeed, float] = field(default_factory=dict)  # RPD
    crashes: Counter[int] = field(default_factory=Counter)  # failed runs, by instance
    flukes: set[InstanceSeed] = field(default_factory=set)  # runs whose result was set aside
    mean_rpd: float | None = None  # its training RPD, as it was last recorded
    learned: int = 0  # runs
    is_allowed: bool = True  # a learned one may lie outside the space

    @property
    def is_own(self) -> bool:
        """Whether it is a trial of this search, which the ledger knows by its number."""
        return self.number != LEARNED

    @property
    def instances(self) -> set[int]:
        """Those on which it has had a result."""
        return {instance for instance, _ in self.results.keys() | self.flukes}

    @property
    def is_sound(self) -> bool:
        return bool(self.results) and not self.crashes

    @property
    def always_failed(self) -> bool:
        return bool(self.crashes) and not self.results


class History:
    def __init__(
        self, space: Space, instances: Sequence[object], deterministic: bool = False, is_plain: bool = False
    ) -> None:
        self._is_plain = is_plain
        self._least = np.full(len(instances), np.inf)  # the best result on each instance
        self._enough_runs = len(instances) if deterministic else max(_ENOUGH_RUNS, len(instances))
        self.space, self.instances = space, instances
        self.trials: list[Trial] = []  # its own, by number
        self.known: list[Trial] = []  # also those that it has only learned
        self.learned = 0  # runs
        self.levels = np.zeros(len(instances))  # the RPD of a good run on each instance
        self.fragile: list[int] = []  # the instances on which something has failed, in the order of discovery
        self.finished = 0  # runs
        self.runs: list[Run] = []  # those that succeeded, in the order of reading
        self._indices: dict[tuple[object, ...], int] = {}  # in `known`, by the parameters

    def add(self, params: Params, origin: str) -> Trial:
        """Makes `params` the search's next trial, with what it has learned of them."""
        trial = self.find(params) or self._new(params)
        trial.number = len(self.trials)
        trial.origin = origin
        self.trials.append(trial)
        return trial

    def find(self, params: Params) -> Trial | None:
        index = self._indices.get(tuple(params.items()))
        return None if index is None else self.known[index]

    def enter(self, trial: Trial, place: InstanceSeed, rpd: float | None) -> None:
        """A run of the search."""
        self.finished += 1
        self._enter(trial, place, rpd)

    def learn(self, params: Params, place: InstanceSeed, rpd: float | None) -> None:
        """A run of an earlier study, unless the search has it already."""
        if not (trial := self.find(params)):
            trial = self._new(params)
            trial.is_allowed = self.space.holds(params)
        if place not in trial.asked:
            trial.asked.add(place)
            trial.learned += 1
            self.learned += 1
            self._enter(trial, place, rpd)

    def next_repeat(self, first: int, end: int) -> int:
        """The one after all that any trial has had, from `first` up to `end`."""
        repeats = (repeat + 1 for trial in self.known for _, repeat in trial.asked if first <= repeat < end)
        return max(repeats, default=first)

    def _new(self, params: Params) -> Trial:
        self._indices[tuple(params.items())] = len(self.known)
        self.known.append(Trial(LEARNED, params, "", self.space.points([params])[0]))
        return self.known[-1]

    def _enter(self, trial: Trial, place: InstanceSeed, rpd: float | None) -> None:
        if rpd is not None:
            trial.results[place] = rpd
            self._least[place[0]] = min(self._least[place[0]], rpd)
            self.runs.append(Run(self._indices[tuple(trial.params.items())], place[0], rpd))
            return
        trial.crashes[place[0]] += 1
        if place[0] not in self.fragile:
            self.fragile.append(place[0])

    def set_aside(self, trial: Trial, place: InstanceSeed) -> float:
        """Forgets a result of `trial`, and returns it."""
        rpd = trial.results.pop(place)
        trial.flukes.add(place)
        self.runs.remove(Run(self._indices[tuple(trial.params.items())], place[0], rpd))
        self._find_least(place[0])
        return rpd

    def rescore(self, instance: int, anew: Callable[[float], float]) -> None:
        """Changes all results so far on `instance`, which has got another reference."""
        for trial in self.known:
            trial.results.update({place: anew(rpd) for place, rpd in trial.results.items() if place[0] == instance})
        self.runs[:] = [run._replace(rpd=anew(run.rpd)) if run.instance == instance else run for run in self.runs]
        self._find_least(instance)

    def _find_least(self, instance: int) -> None:
        self._least[instance] = min((run.rpd for run in self.runs if run.instance == instance), default=np.inf)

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
        return TrialRecord(
            trial.number, trial.params, trial.origin, state, trial.mean_rpd, len(trial.asked) - trial.learned
        )
