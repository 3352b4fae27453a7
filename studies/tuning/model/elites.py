"""The trials whose own runs are best, whatever a model says of them.

A model takes a lone good result in a poor region for luck. Mostly it is; but that is also how a narrow optimum first
shows, such as that of switches that help only together. So these trials run again, and their neighbours are tried.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from studies.tuning.history import Trial
from studies.tuning.model.observations import Observations, Scale
from studies.tuning.space import Points, Space

_ELITES = 30
_USUAL_RUNS = 2  # each trial counts as having so many more runs with the usual result
_CONFIRMED = 8  # runs
_RETESTED = 4  # of the leading ones
_KNEE = 5
_NEIGHBOURS = 60


def elites(trials: Sequence[Trial], scale: Scale) -> list[Trial]:
    """The best of `trials` by their own results on `scale`, the best first. None has failed."""
    observed = Observations(trials, scale)
    means = observed.compressed(_KNEE)[0]
    usual = np.median(means[len(means) // 2 :])
    merits = (means - usual) * observed.runs / (observed.runs + _USUAL_RUNS)
    order = np.argsort(merits.round(9), kind="stable")
    return [trials[at] for at in order[:_ELITES] if trials[at].is_sound and trials[at].is_allowed]


def follow_ups(leaders: Sequence[Trial], space: Space, random: np.random.Generator) -> Iterator[Points]:
    """Rankings without end: one of the `leaders` that needs more runs, and then neighbours of theirs in `space`."""
    points = np.array([trial.point for trial in leaders])
    parents = points[(min(8, len(points)) * random.random(_NEIGHBOURS) ** 2).astype(int)]
    neighbours = space.neighbours(parents, random)
    while True:
        doubtful = [trial for trial in leaders[:_RETESTED] if len(trial.asked) < _CONFIRMED]
        doubtful.sort(key=lambda trial: len(trial.asked) - len(trial.results))  # those with runs under way can wait
        yield np.vstack([*(trial.point for trial in doubtful[:1]), random.permutation(neighbours), points])
