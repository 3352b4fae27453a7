"""The slow part of a large search: trials are drawn from all that the networks find good, ever more strictly.

A search that always tries the most promising configuration settles within a few hundred runs, in the best region that
it has seen by then. This one keeps every region in play until the runs have told against it.
"""

from collections.abc import Callable

import numpy as np

from studies.tuning.history import History
from studies.tuning.model.ensemble import MEMBERS, Ensemble
from studies.tuning.model.walkers import Walkers
from studies.tuning.space import Points

Risk = Callable[[Points], np.ndarray]  # of a crash, from 0 to 1

_WALKERS = 40 * MEMBERS
_STEPS = 20
# In units of the noise of a run:
_HOT, _COLD = 0.4, 0.05
_QUENCHING = 0.03, 0.01, 0.002
_CRASH_COST = 4


class Annealing:
    """Walkers on an ensemble that learns from `history`. `random` moves them."""

    def __init__(self, history: History, random: np.random.Generator) -> None:
        self._walkers = Walkers(history.space, _WALKERS, random)
        self.ensemble = Ensemble(history, random)

    def sample(self, cooled: float, known: Points, risk: Risk) -> Points:
        """Configurations to try, when the search has `cooled` by that share.

        They are safe by `risk`. Some walkers start again from the good `known` points.
        """

        def energy(points: Points) -> np.ndarray:
            """Each walker believes one member, as in Thompson sampling."""
            walker = np.arange(len(points))
            return self.ensemble.predictions(points)[walker % MEMBERS, walker] + self._penalty(points, risk)

        self._walkers.place(known)
        temperature = _HOT * (_COLD / _HOT) ** cooled
        return self._walkers.walk(energy, temperature * self.ensemble.noise, _STEPS)

    def optima(self, known: Points, risk: Risk) -> Points:
        """Where the walkers end when they are quenched, the best first. The arguments are as for `sample`."""

        def energy(points: Points) -> np.ndarray:
            """What the members disagree on counts against a point."""
            predictions = self.ensemble.predictions(points)
            return predictions.mean(axis=0) + predictions.std(axis=0) + self._penalty(points, risk)

        self._walkers.place(known)
        for temperature in _QUENCHING:
            points = self._walkers.walk(energy, temperature * self.ensemble.noise, _STEPS)
        return points[np.argsort(energy(points), kind="stable")]

    def _penalty(self, points: Points, risk: Risk) -> np.ndarray:
        return _CRASH_COST * self.ensemble.noise * risk(points)
