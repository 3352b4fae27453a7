"""Runs that were made under other conditions, as a guess at the response.

They get a model of their own. The search's model takes its prediction as one more feature, so the search's own runs
decide how far it is believed. One that misleads gets no weight, or a negative one.
"""

from collections import defaultdict

import numpy as np

from solver.criterion import Score
from studies.tuning.history import History
from studies.tuning.model.gaussian_process import Model
from studies.tuning.space import Points, Space
from tracking.records.lessons import Lesson

_FEWEST_TRIALS = 4
_ROUNDS = 16


def history_of(lesson: Lesson, space: Space, score: Score) -> History:
    """The runs of `lesson` by their `score`, against the best of the first configuration that succeeded there."""
    costs = defaultdict[str, dict[int, float]](dict)
    for run in lesson.runs:
        if run.cost is not None:
            own = costs[run.instance]
            own[run.configuration] = min(run.cost, own.get(run.configuration, run.cost))
    references = {instance: next(iter(own.values())) for instance, own in costs.items()}
    indices = {instance: index for index, instance in enumerate(references)}
    history = History(space, list(references), is_plain=score.is_plain)
    for run in lesson.runs:
        if run.instance in references:
            rpd = None if run.cost is None else score.of_run(run.cost, references[run.instance])
            history.learn(lesson.configurations[run.configuration], (indices[run.instance], run.seed), rpd)
    return history


def can_guess(history: History) -> bool:
    """Whether `history` has enough trials for a `Hint`."""
    return sum(bool(trial.results) for trial in history.known) >= _FEWEST_TRIALS


class Hint:
    """What `history` says of the response."""

    def __init__(self, history: History) -> None:
        self.model = Model(history)
        self.model.fit(_ROUNDS)
        self._spread = float(self.model.fitted.std()) or 1.0

    def __call__(self, points: Points) -> np.ndarray:
        return self.model.mean(points) / self._spread
