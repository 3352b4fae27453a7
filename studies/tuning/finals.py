"""The finals: the model's choice must run on every instance, and meets the best trials there on fresh seeds."""

from itertools import count, islice
from statistics import fmean, stdev

import numpy as np

from studies.conclusions import Finalist
from studies.protocol import FINAL
from studies.tuning.budget import FINALISTS
from studies.tuning.history import InstanceSeed, Trial
from studies.tuning.search import Search

_FRESH = 1_000_000  # the first repeat of the finals, beyond any of the search
_CLEAR_LEAD = 2  # standard errors. The model rests on ten times the runs, so a mere lead does not overrule it.
_ATTEMPTS = 8
_CANDIDATES = 20


class Finals:
    def __init__(self, search: Search, budget: int) -> None:
        self._search, self._history, self._limit = search, search.history, search.spent + budget
        self._finalists: list[Trial] = []  # the model's choice first

    def run(self) -> None:
        """If the model's choice crashes, the model learns from that and chooses again."""
        instances = len(self._search.order)
        self._search.advisor.update(after=0, thorough=True)
        for _ in range(_ATTEMPTS):
            if self._left() < (instances if self._history.fragile else 1) or not (leader := self._leader()):
                return
            entrants = [leader, *self._rivals(leader)][: max(1, min(FINALISTS, self._left() // (2 * instances)))]
            self._finalists = entrants + [trial for trial in self._finalists if trial not in entrants]
            places = self._places(max(min(instances, self._left()), self._left() // (2 * len(entrants))))
            if len(self._history.fragile) <= instances // 2:
                self._heat(entrants, places[: len(self._history.fragile)])
            if not leader.crashes:
                self._heat(entrants, places)
            if not leader.crashes:
                self._second_heat(leader, len(places))
            if not leader.crashes:
                return
            self._search.advisor.update(after=0)

    def ranking(self) -> list[Trial]:
        """The trials that never failed, best first. Having run on every instance comes before all else."""
        others = [trial for trial in self._by_merit() if trial not in self._finalists]
        finalists = self._standing()
        if self._history.fragile or not finalists:
            return sorted(finalists + others, key=lambda trial: not self._history.is_complete(trial))[:_CANDIDATES]
        return (finalists + sorted(others, key=lambda trial: not self._history.is_complete(trial)))[:_CANDIDATES]

    def table(self) -> list[Finalist]:
        scores = {trial.number: list(_fresh(trial).values()) for trial in self._standing()}
        return [{"trial": number, "mean_rpd": fmean(rpds), "runs": len(rpds)} for number, rpds in scores.items()]

    def _left(self) -> int:
        return self._limit - self._search.spent

    def _leader(self) -> Trial | None:
        for params in self._search.advisor.best_guesses():
            if not ((known := self._history.find(params)) and known.crashes):
                return self._search.trial(params, "surface")
        return next(iter(self._by_merit()), None)

    def _rivals(self, leader: Trial) -> list[Trial]:
        """The trial whose own runs are best beyond their luck, and the one that the model likes best."""
        others, model = [trial for trial in self._by_merit() if trial is not leader], self._search.advisor.model
        if not others or not model.trials:
            return others
        luck = _CLEAR_LEAD * model.noise_as_rpd()
        proven = min(others, key=lambda trial: self._history.estimate(trial) + luck / len(trial.results) ** 0.5)
        return [proven, *(trial for trial in others[:2] if trial is not proven)]

    def _by_merit(self) -> list[Trial]:
        model = self._search.advisor.model
        if not model.trials:
            return sorted((trial for trial in self._history.trials if trial.is_sound), key=self._history.estimate)
        risks = self._search.advisor.risk(np.array([trial.point for trial in model.trials]))
        ranked = [model.trials[at] for at in np.lexsort([model.own_estimates(), risks.round(1)])]
        return [trial for trial in ranked if trial.is_sound]

    def _places(self, number: int) -> list[InstanceSeed]:
        """Rounds of the instances in the search's shuffled order, those with crashes first."""
        order = list(dict.fromkeys(self._history.fragile + self._search.order))
        return list(islice(((instance, repeat) for repeat in count(_FRESH) for instance in order), number))

    def _heat(self, trials: list[Trial], places: list[InstanceSeed]) -> None:
        batches = []
        for trial in trials:
            if places and not trial.crashes and len(set(places) - trial.asked) <= self._left():
                batches.append(self._search.submit(trial, places, FINAL))
        for batch in batches:
            self._search.read(batch)

    def _second_heat(self, leader: Trial, done: int) -> None:
        """The rest goes to the model's choice and its best rival, in whole rounds where there is enough for one."""
        rival = next(iter([trial for trial in self._standing() if trial is not leader] or self._rivals(leader)), None)
        if rival and (each := (done + len(_fresh(rival)) + self._left()) // 2) >= done:
            self._finalists += [] if rival in self._finalists else [rival]
            self._heat([leader, rival], self._places(max(done, each - each % len(self._search.order))))

    def _standing(self) -> list[Trial]:
        sound = [trial for trial in self._finalists if trial.is_sound and _fresh(trial)]
        if not sound:
            return []
        leader, *rivals = sound
        rivals.sort(key=lambda rival: fmean(_gaps(rival, leader) or [np.inf]))
        ahead = [rival for rival in rivals if _is_clearly_ahead(_gaps(rival, leader), len(self._search.order))]
        return [*ahead, leader, *(rival for rival in rivals if rival not in ahead)]


def _fresh(trial: Trial) -> dict[InstanceSeed, float]:
    return {place: rpd for place, rpd in trial.results.items() if place[1] >= _FRESH}


def _gaps(rival: Trial, leader: Trial) -> list[float]:
    return [rpd - leader.results[place] for place, rpd in _fresh(rival).items() if place in leader.results]


def _is_clearly_ahead(gaps: list[float], instances: int) -> bool:
    return len(gaps) >= max(2, instances) and fmean(gaps) < -_CLEAR_LEAD * stdev(gaps) / len(gaps) ** 0.5
