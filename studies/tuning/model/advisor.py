"""What the model advises: which configurations to try next, and which to keep."""

from collections.abc import Iterator

import numpy as np

from solver.parameters import Params
from studies.tuning.history import History
from studies.tuning.model.crashes import CrashRisk
from studies.tuning.model.gaussian_process import Model
from studies.tuning.space import Points

_BLIND_RUNS = 8
_DRAWS = 40
_POOL = 240
_DOUBT = 1.3
_TEMPERATURE = 0.15
_CAUTION = 0.3
_SAFE = 0.1
_ROUNDS = 2
_GENERATIONS = 3
_OPTIMISM = 1.0


class Advisor:
    def __init__(self, history: History, seed: int) -> None:
        self._history, self._space, self._random = history, history.space, np.random.default_rng(seed % 2**64)
        self.model, self.risk = Model(history), CrashRisk(history)
        self._seen = 0  # runs at the last update
        self._rankings: Iterator[Points] = iter(())

    def update(self, after: int, thorough: bool = False) -> None:
        """Fits the model again, if `after` more runs have ended."""
        if self._history.finished - self._seen < after:
            return
        self._seen, self.risk, self._rankings = self._history.finished, CrashRisk(self._history), iter(())
        if (trials := sum(bool(trial.results) for trial in self._history.trials)) > 1:
            self.model.fit(8 if thorough else 6 if trials < 100 else 3 if trials < 250 else _ROUNDS)

    def ranking(self) -> Points:
        """Candidates in the order of their merit, under one of the responses that the data leave possible."""
        if (ranking := next(self._rankings, None)) is None:
            self._rankings = self._draw()
            ranking = next(self._rankings)
        return ranking

    def _draw(self) -> Iterator[Points]:
        if self.model.trials and self._history.finished >= _BLIND_RUNS + len(self._history.instances):
            pool = self._pool()
            mean, deviations = self.model.draw(pool, _DRAWS, self._random)
            scores = mean + _DOUBT * deviations
            scores -= _TEMPERATURE * self.model.noise * self._random.gumbel(size=scores.shape)
        else:
            pool = _distinct(self._space.random(_POOL, self._random))
            scores = self._random.random((_DRAWS, len(pool)))
        too_risky = self.risk(pool) > self._random.uniform(0, 0.6, (_DRAWS, 1))
        return (pool[np.lexsort([row, risky])] for row, risky in zip(scores, too_risky, strict=True))

    def best_guesses(self) -> Iterator[Params]:
        """From the lowest point of the model upwards, staying where it is sure and clear of failures."""
        if not self.model.trials:
            return
        points = self._tried()[np.argsort(self.model.fitted, kind="stable")[:40]]
        for _ in range(14):
            points = _distinct(np.vstack([points, self._offspring(points, _POOL)]))
            mean, deviation = self.model.predict(points)
            risk = np.maximum(self.risk(points), _SAFE)
            points = points[np.lexsort([mean + _CAUTION * deviation, risk])[:8]]
        yield from (params for params in map(self._space.params, points) if params is not None)

    def _pool(self) -> Points:
        """Bred from the best trials and from random points, towards those that could be the best."""
        order, tried = np.argsort(self.model.fitted, kind="stable"), self._tried()
        parents = tried[order[(len(order) * self._random.random(40) ** 3).astype(int)]]
        points = np.vstack(
            [tried[order[:4]], self._space.random(_POOL // 4, self._random), self._offspring(parents, _POOL)]
        )
        for _ in range(_GENERATIONS):
            mean, deviation = self.model.predict(points)
            hope = mean - _OPTIMISM * deviation * self._random.exponential(size=len(points))
            hope -= _TEMPERATURE * self.model.noise * self._random.gumbel(size=len(points))
            kept = points[np.lexsort([hope, self.risk(points) > 0.5])]
            points = np.vstack([kept[: _POOL // 3], self._offspring(kept[: _POOL // 10], _POOL)])
        return _distinct(points)

    def _offspring(self, parents: Points, count: int) -> Points:
        return self._space.neighbours(parents[self._random.integers(len(parents), size=count)], self._random)

    def _tried(self) -> Points:
        return np.array([trial.point for trial in self.model.trials])


def _distinct(points: Points) -> Points:
    return points[list({point.tobytes(): at for at, point in enumerate(points)}.values())]
