"""The slow part of a large search: trials are drawn from all that the networks find good.

A search that always tries the most promising configuration settles within a few hundred runs, in the best region that
it has seen by then. Walkers keep every region in play until the runs have told against it.
"""

from collections.abc import Callable

import numpy as np

from studies.tuning.history import History
from studies.tuning.model.ensemble import MEMBERS, Ensemble
from studies.tuning.space import Points, Space, distinct_rows

Risk = Callable[[Points], np.ndarray]  # of a crash, from 0 to 1

_WALKERS = 40 * MEMBERS
_STEPS = 20
# In units of the noise of a run:
_TEMPERATURE = 0.05
_QUENCHING = 0.03, 0.01, 0.002
_CRASH_COST = 4
_CROSSING = 0.1  # the share of moves that take half the values of another walker
_LONGEST_STEP, _STEP_SPAN = 0.6, 15


class Walkers:
    """`count` points of `space` that move by Metropolis' rule. Each keeps values for its inactive parameters too."""

    def __init__(self, space: Space, count: int, random: np.random.Generator) -> None:
        self._space = space
        self._random = random
        self._values = space.uniform(count, random)

    def place(self, points: Points) -> None:
        """Puts some walkers, chosen at random, on these `points`."""
        chosen = self._random.choice(len(self._values), len(points), replace=False)
        self._values[chosen] = np.where(np.isnan(points), self._values[chosen], points)

    def walk(self, energy: Callable[[Points], np.ndarray], temperature: float, steps: int) -> Points:
        """Where they are after so many `steps` over `energy`, at about this `temperature`; without the forbidden.

        Of those that meet in one point, all but one start anew. In a discrete branch, they would all pile up.
        """
        count = len(self._values)
        temperatures = temperature * self._random.lognormal(0, 0.4, count)
        points, forbidden = self._space.settled(self._values)
        energies = np.where(forbidden, np.inf, energy(points))
        for _ in range(steps):
            values = self._moved(np.isnan(points))
            reached, forbidden = self._space.settled(values)
            after = np.where(forbidden, np.inf, energy(reached))
            taken = after <= energies + temperatures * self._random.exponential(size=count)
            self._values[taken] = values[taken]
            points[taken] = reached[taken]
            energies[taken] = after[taken]
        is_spare = np.ones(count, bool)
        is_spare[distinct_rows(points)] = False
        self._values[is_spare] = self._space.uniform(int(is_spare.sum()), self._random)
        return points[np.isfinite(energies) & ~is_spare]

    def _moved(self, inactive: np.ndarray) -> np.ndarray:
        random = self._random
        count, width = shape = self._values.shape
        changed = random.random(shape) < random.random((count, 1)) ** 2 * min(1, 3 / width)
        changed[np.arange(count), (random.random(shape) - inactive).argmax(axis=1)] = True
        changed |= inactive & (random.random((count, 1)) < 0.3)
        lengths = _LONGEST_STEP * _STEP_SPAN ** -random.random((count, 1))
        stepped = _reflected(self._values + random.standard_normal(shape) * lengths)
        drawn_anew = (self._space.sizes > 0) | inactive
        moved = np.where(changed, np.where(drawn_anew, self._space.uniform(count, random), stepped), self._values)
        crossed = np.where(random.random(shape) < 0.5, random.permutation(self._values), self._values)
        return np.where(random.random((count, 1)) < _CROSSING, crossed, moved)


class Roaming:
    """Walkers on an ensemble that learns from `history`. `random` moves them."""

    def __init__(self, history: History, random: np.random.Generator) -> None:
        self._walkers = Walkers(history.space, _WALKERS, random)
        self.ensemble = Ensemble(history, random)

    def sample(self, known: Points, risk: Risk) -> Points:
        """Configurations to try, which are safe by `risk`. Some walkers start again from the good `known` points."""

        def energy(points: Points) -> np.ndarray:
            """Each walker believes one member, as in Thompson sampling."""
            walker = np.arange(len(points))
            return self.ensemble.predictions(points)[walker % MEMBERS, walker] + self._penalty(points, risk)

        self._walkers.place(known)
        return self._walkers.walk(energy, _TEMPERATURE * self.ensemble.noise, _STEPS)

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


def _reflected(coordinates: np.ndarray) -> np.ndarray:
    """The `coordinates`, with those beyond 0 or 1 mirrored back, so that none piles up at an end."""
    return 1 - np.abs(1 - np.abs(coordinates)).clip(0, 1)
