"""The path from the defaults to the winner, one parameter at a time, which shows the changes that bring the gain.

As in Fawcett and Hoos's ablation analysis, each step takes the change that helps most. The model decides which.
"""

from statistics import fmean
from typing import Any

from solver.parameters.ranges import Params
from studies.protocol import ABLATION
from studies.tuning.history import InstanceSeed, Trial
from studies.tuning.leads import FRESH, Lead, caps_gaps
from studies.tuning.model.crashes import SAFE
from studies.tuning.search import Search
from studies.tuning.space import Space
from tracking.records.conclusions import AblationStep

_FRESH = 2 * FRESH  # the first repeat, beyond those of the finals
_WORTH_TRYING = 0.05  # of the noise of a run


def best_on_path(search: Search, params: Params) -> Params:
    """The safe configuration that the model of `search` likes best, on the way from the defaults to `params`."""
    path = _path(search, params)
    if not path:
        return params
    points = search.space.points(path)
    model = search.advisor.model
    means = model.mean(points)
    gains = (means[-1] - means) * (search.advisor.risk(points) <= SAFE)
    best = int(gains.round(9).argmax())
    return path[best] if gains[best] > _WORTH_TRYING * model.noise else params


class Ablation:
    """The path from the defaults of `search` to its `winner`. It is empty if they are the same, or without a model."""

    def __init__(self, search: Search, winner: Params) -> None:
        self._search = search
        self._path = _path(search, winner)
        self._trials: list[Trial] = []  # of the steps, once they are measured
        self._pairs: list[InstanceSeed] = []

    def measure(self) -> None:
        """Runs every step, on fresh seeds."""
        search = self._search
        repeats = range(_FRESH, _FRESH + search.study.repeats)
        self._pairs = [(instance, repeat) for repeat in repeats for instance in search.order]
        self._trials = [search.trial(params, "ablation") for params in self._path]
        for batch in [search.submit(trial, self._pairs, ABLATION) for trial in self._trials]:
            search.read(batch)

    def better_step(self) -> tuple[Trial, Lead] | None:
        """The measured step with the largest clear lead over the path's end, if there is one."""
        if not self._trials:
            return None
        end = self._results(self._trials[-1])
        capped = caps_gaps(self._search.study.criterion)
        leads = [(trial, Lead.of(self._results(trial), end, capped)) for trial in self._trials if trial.is_sound]
        ahead = [(trial, lead) for trial, lead in leads if lead.mean > 0 and lead.is_clear]
        return max(ahead, key=lambda pair: pair[1].mean, default=None)

    def passes(self, params: Params) -> bool:
        """Whether `params` is one of its steps."""
        return params in self._path

    def steps(self, last: Params) -> list[AblationStep]:
        """A row for the defaults and for each step, up to the configuration `last`."""
        path = self._path[: self._path.index(last) + 1] if self._path else []
        if len(path) < 2:
            return []
        tried = filter(None, map(self._search.history.find, path))
        if not self._trials and any(trial.always_failed for trial in tried):
            return []  # the model knows only successful runs, and would make up a result for that step
        model = self._search.advisor.model
        estimates = model.as_rpd(model.mean(self._search.space.points(path))).tolist()
        rows = [
            AblationStep(changes=_changes(before, after), estimate=estimate)
            for before, after, estimate in zip([path[0], *path], path, estimates, strict=False)
        ]
        for row, trial in zip(rows, self._trials, strict=False):
            rpds = list(self._results(trial).values())
            failed = len(self._pairs) - len(rpds)
            row.update({"trial": trial.number, "mean_rpd": None if failed else fmean(rpds), "failed": failed})
        return rows

    def _results(self, trial: Trial) -> dict[InstanceSeed, float]:
        return {pair: trial.results[pair] for pair in self._pairs if pair in trial.results}


def _path(search: Search, winner: Params) -> list[Params]:
    space = search.space
    model = search.advisor.model
    if not model.trials or space.defaults is None or space.defaults == winner:
        return []
    path = [space.defaults]
    while path[-1] != winner:
        steps = _steps(space, path[-1], winner)
        path.append(steps[int(model.mean(space.points(steps)).round(9).argmin())])
    return path


def _steps(space: Space, current: Params, winner: Params) -> list[Params]:
    """What a change activates takes the winner's value. Where each single change is forbidden, all are made."""
    names = [name for name, value in current.items() if winner.get(name, value) != value]
    steps = (space.configuration(winner | current | {name: winner[name]}) for name in names)
    return [step for step in steps if step is not None] or [winner]


def _changes(before: Params, after: Params) -> dict[str, list[Any]]:
    """From and to; None for a parameter that was inactive."""
    return {name: [before.get(name), value] for name, value in after.items() if before.get(name) != value}
