"""Configurations that wander over the model's response, as in simulated annealing.

At a high temperature they spread over all regions that are good on average; at a low one they gather at the best.
"""

from collections.abc import Callable

import numpy as np

from studies.tuning.space import Points, Space, reflected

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
        """Where they are after so many `steps` over `energy`, at about this `temperature`; without the forbidden."""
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
        return points[np.isfinite(energies)]

    def _moved(self, inactive: np.ndarray) -> np.ndarray:
        random = self._random
        count, width = shape = self._values.shape
        changed = random.random(shape) < random.random((count, 1)) ** 2 * min(1, 3 / width)
        changed[np.arange(count), (random.random(shape) - inactive).argmax(axis=1)] = True
        changed |= inactive & (random.random((count, 1)) < 0.3)
        lengths = _LONGEST_STEP * _STEP_SPAN ** -random.random((count, 1))
        stepped = reflected(self._values + random.standard_normal(shape) * lengths)
        drawn_anew = (self._space.sizes > 0) | inactive
        moved = np.where(changed, np.where(drawn_anew, self._space.uniform(count, random), stepped), self._values)
        crossed = np.where(random.random(shape) < 0.5, random.permutation(self._values), self._values)
        return np.where(random.random((count, 1)) < _CROSSING, crossed, moved)
