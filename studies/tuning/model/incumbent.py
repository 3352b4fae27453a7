"""The best trial so far and the parameters that matter, for those who watch. The search itself reads neither."""

import numpy as np

from studies.tuning.history import History, Trial
from studies.tuning.model.gaussian_process import Model
from studies.tuning.space import Space
from tracking.records.overview import Incumbent

_POINTS = 400
_LEAST_EVIDENCE = 10


class Incumbents:
    """The trials that have been the best of `history`, by `model`, which discounts a lucky run."""

    def __init__(self, history: History, model: Model) -> None:
        self._history = history
        self._model = model
        self._course: dict[int, Trial] = {}  # by the runs that had ended
        self._fitted: list[Trial] = []

    def update(self, read: Trial) -> bool:
        """Returns whether there is news. That takes a new model, or a crash of the trial that was just `read`."""
        if self._model.trials and self._model.trials is self._fitted and not read.crashes:
            return False
        self._fitted = self._model.trials  # each fit makes a new list
        sound = [trial for trial in self._model.trials or self._history.trials if trial.is_sound and trial.is_own]
        if sound:
            estimates = self._estimates(sound)
            self.crown(min(sound, key=estimates.__getitem__))
        return bool(sound)

    def crown(self, trial: Trial) -> None:
        """Makes `trial` the incumbent."""
        self._course[self._history.finished] = trial

    def course(self) -> list[Incumbent]:
        """Each by what is known now. What was thought of it at the time flatters an early one, which had few runs."""
        estimates = self._estimates(list(self._course.values()))
        return [Incumbent(trial.number, trial.params, estimates[trial], runs) for runs, trial in self._course.items()]

    def _estimates(self, trials: list[Trial]) -> dict[Trial, float]:
        model = self._model
        if not model.trials:
            return {trial: self._history.estimate(trial) for trial in trials}
        responses = dict(zip(model.trials, model.own_estimates(), strict=True))
        if dropped := [trial for trial in trials if trial not in responses]:
            responses.update(zip(dropped, model.mean(np.array([trial.point for trial in dropped])), strict=True))
        return dict(zip(responses, model.as_rpd(np.array(list(responses.values()))).tolist(), strict=True))


def importances(model: Model, space: Space) -> dict[str, float]:
    """Shares of the total effects (Jansen's estimator), largest first. Empty unless they stand out from noise."""
    if not model.trials or model.evidence() < _LEAST_EVIDENCE:
        return {}
    random, effects = np.random.default_rng(0), {}
    one, other = space.uniform(_POINTS, random), space.uniform(_POINTS, random)
    before = model.mean(space.settled(one)[0])
    for at, name in enumerate(space.tuned):
        changed = np.where(np.arange(len(space.tuned)) == at, other, one)
        effects[name] = float(((model.mean(space.settled(changed)[0]) - before) ** 2).mean())
    total = sum(effects.values()) or 1
    return {name: round(effects[name] / total, 6) for name in sorted(effects, key=lambda name: -effects[name])}
