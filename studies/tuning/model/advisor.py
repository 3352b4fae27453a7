"""What the model advises: which configurations to try next, and which to keep."""

from collections.abc import Callable, Iterator

import numpy as np

from solver.parameters.ranges import Params
from studies.tuning.history import History
from studies.tuning.model.crashes import CrashRisk
from studies.tuning.model.gaussian_process import Model
from studies.tuning.space import Points

Fence = Callable[[Points], np.ndarray]  # which points lie outside a region

_BLIND_RUNS = 8  # before the model is asked, besides one for each instance
_POOL, _GENERATIONS, _DRAWS = 240, 3, 40
_AIMS = ("best", "elsewhere", "best", "around")  # of successive trials
# Both spread the trials around the optimum, where they say more about its place than on it.
_DOUBT = 1.3  # times the model's own
_TEMPERATURE = 0.15  # times the noise of a run
_CAUTION = 0.3  # standard deviations that count against a guess
_SAFE = 0.1


class Advisor:
    def __init__(self, history: History, seed: int) -> None:
        self._history, self._space, self._random = history, history.space, np.random.default_rng(seed % 2**64)
        self.model, self.risk = Model(history), CrashRisk(history)
        self._seen = 0  # runs at the last update
        self._asked = 0
        self._rankings: dict[str, Iterator[Points]] = {}

    def update(self, after: int, thorough: bool = False) -> None:
        """Fits the model again, if `after` more runs have ended."""
        if self._history.finished - self._seen < after:
            return
        self._seen, self.risk, self._rankings = self._history.finished, CrashRisk(self._history), {}
        if (trials := sum(bool(trial.results) for trial in self._history.trials)) > 1:
            self.model.fit(rounds=8 if thorough else 6 if trials < 100 else 3 if trials < 250 else 2)

    def ranking(self) -> Points:
        """Candidates in the order of their merit, under one of the responses that the data leave possible.

        A model is too sure of where it has not been. So some trials go to the best of another region, and some are
        scattered around the best without asking it.
        """
        aim, self._asked = _AIMS[self._asked % len(_AIMS)], self._asked + 1
        if (ranking := next(self._rankings.get(aim, iter(())), None)) is None:
            self._rankings[aim] = self._draw(aim)
            ranking = next(self._rankings[aim])
        return ranking

    def best_guesses(self) -> Iterator[Params]:
        """From the lowest point of the model upwards, staying where it is sure and clear of failures."""
        if not self.model.trials:
            return
        points = self._best_tried()
        points = points[np.argsort(self.risk(points) > _SAFE, kind="stable")[:40]]
        for _ in range(14):
            points = _distinct(np.vstack([points, self._offspring(points)]))
            mean, deviation = self.model.predict(points)
            points = points[np.lexsort([mean + _CAUTION * deviation, np.maximum(self.risk(points), _SAFE)])[:8]]
        yield from (params for params in map(self._space.params, points) if params is not None)

    def _draw(self, aim: str) -> Iterator[Points]:
        is_blind = not self.model.trials or self._history.finished < _BLIND_RUNS + len(self._history.instances)
        if is_blind or aim == "around":
            pool = self._space.random(_POOL, self._random)
            if not is_blind and len(near := self._space.scattered(self._best_tried()[0], _POOL, self._random)):
                pool = near
            scores = self._random.random((_DRAWS, len(pool)))
        else:
            pool = self._pool(self._fence() if aim == "elsewhere" else lambda points: np.zeros(len(points), bool))
            mean, deviations = self.model.draw(pool, _DRAWS, self._random)
            scores = mean + _DOUBT * deviations - self._jitter(*deviations.shape)
        too_risky = self.risk(pool) > self._random.uniform(0, 0.6, (_DRAWS, 1))
        return (pool[np.lexsort([row, risky])] for row, risky in zip(scores, too_risky, strict=True))

    def _fence(self) -> Fence:
        """Around another set of active parameters than the best trial's, or around all that is far from it."""
        best, others = self._best_tried()[:1], self._space.random(_POOL, self._random)
        branches = np.unique(np.isnan(others), axis=0)
        branches = branches[(branches != np.isnan(best)).any(axis=1)]
        if self._random.random() < min(0.8, len(branches) / 3):
            branch = self._random.choice(branches)
            return lambda points: (np.isnan(points) != branch).any(axis=1)
        radius = self._random.uniform(0.3, 0.8) * np.median(self.model.distances(others, best))
        return lambda points: self.model.distances(points, best) < radius

    def _pool(self, outside: Fence) -> Points:
        """Bred from the best trials and from random points, towards those that could be the best."""
        tried = _inside(self._best_tried(), outside)
        parents = tried[(len(tried) * self._random.random(40) ** 3).astype(int)]
        points = np.vstack([tried[:4], self._space.random(_POOL // 4, self._random), self._offspring(parents)])
        for _ in range(_GENERATIONS):
            points = _inside(points, outside)
            mean, deviation = self.model.predict(points)
            hope = mean - deviation * self._random.exponential(size=len(points)) - self._jitter(len(points))
            kept = points[np.lexsort([hope, self.risk(points) > 0.5])]
            points = np.vstack([kept[: _POOL // 3], self._offspring(kept[: _POOL // 10])])
        return _distinct(_inside(points, outside))

    def _jitter(self, *shape: int) -> np.ndarray:
        return _TEMPERATURE * self.model.noise * self._random.gumbel(size=shape)

    def _offspring(self, parents: Points) -> Points:
        return self._space.neighbours(parents[self._random.integers(len(parents), size=_POOL)], self._random)

    def _best_tried(self) -> Points:
        return np.array([self.model.trials[at].point for at in np.argsort(self.model.fitted, kind="stable")])


def _inside(points: Points, outside: Fence) -> Points:
    """All of them, if none is."""
    kept = points[~outside(points)]
    return kept if len(kept) else points


def _distinct(points: Points) -> Points:
    return points[list({point.tobytes(): at for at, point in enumerate(points)}.values())]
