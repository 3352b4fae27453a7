"""What the models advise: which configurations to try next, and which to keep."""

from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from itertools import islice

import numpy as np

from solver.parameters.ranges import Params
from studies.tuning.history import History
from studies.tuning.model.crashes import SAFE, CrashRisk
from studies.tuning.model.gaussian_process import Model
from studies.tuning.model.hints import Hint
from studies.tuning.model.walkers import Roaming
from studies.tuning.space import Points, distinct_rows
from studies.tuning.width import Cycle

Fence = Callable[[Points], np.ndarray]  # which points lie outside a region


class _Aim(Enum):
    """Where a trial goes."""

    BEST = auto()  # what could be the best, by the Gaussian process
    ELSEWHERE = auto()  # the same in another region, since a model is too sure of where it has not been
    WALKER = auto()  # to a walker on the networks


# Of successive trials:
_USUAL_AIMS = _Aim.BEST, _Aim.ELSEWHERE, _Aim.BEST, _Aim.BEST
_ROAMING_AIMS = *[_Aim.WALKER] * 3, _Aim.BEST, *[_Aim.WALKER] * 3, _Aim.ELSEWHERE
_REFINING_AIMS = *_USUAL_AIMS, _Aim.WALKER, _Aim.BEST, _Aim.WALKER, _Aim.BEST

_BLIND_RUNS = 8  # before the model is asked, besides one for each instance
_POOL, _GENERATIONS, _DRAWS = 240, 3, 40
# Both spread the trials around the optimum, where they say more about its place than on it.
_DOUBT = 1.9  # times the model's own
_TEMPERATURE = 0.15  # times the noise of a run
_CAUTION = 0.3  # standard deviations that count against a guess
_OTHER_CHOICE = 0.25  # the share of other regions that lack one of the best trial's choices
_ANOTHER_REGION = 1.0  # a distance in the Gaussian process


class Advisor:
    """Learns from `history`. `seed` decides its draws, and `cycle_at` gives the cycle after so many runs."""

    def __init__(
        self, history: History, seed: int, cycle_at: Callable[[int], Cycle | None], hints: Sequence[Hint] = ()
    ) -> None:
        self._history = history
        self._space = history.space
        self._random = np.random.default_rng(seed % 2**64)
        self._cycle_at = cycle_at
        self.model = Model(history, hints)
        self._hints = hints
        self.risk = CrashRisk(history)
        self._roaming: Roaming | None = None  # from the first cycle on
        self._is_refining = False
        self._seen = 0  # runs at the last update
        self._asked = 0
        self._rankings: dict[_Aim, Iterator[Points]] = {}

    @property
    def unseen(self) -> int:
        """The runs that have ended since the last update."""
        return self._history.finished - self._seen

    def update(self, thorough: bool = False) -> None:
        """Fits the models again; for longer if `thorough`."""
        self._seen = self._history.finished
        self.risk = CrashRisk(self._history)
        self._rankings = {}
        trials = sum(bool(trial.results) for trial in self._history.known)
        if trials < 2:
            return
        self.model.fit(_rounds(trials, thorough))
        cycle = self._cycle_at(self._seen)
        if cycle:
            is_new = self._roaming is None
            self._roaming = self._roaming or Roaming(self._history, self._random)
            self._roaming.ensemble.fit(thorough or is_new)
            self._is_refining = cycle.is_refining

    def ranking(self) -> Points:
        """Candidates for the next trial, by their merit under one response that the data leave possible."""
        aims: tuple[_Aim, ...] = _USUAL_AIMS
        if self._roaming:
            aims = _REFINING_AIMS if self._is_refining else _ROAMING_AIMS
        aim = aims[self._asked % len(aims)]
        self._asked += 1
        ranking = next(self._rankings.get(aim, iter(())), None)
        if ranking is None:
            self._rankings[aim] = self._draw(aim)
            ranking = next(self._rankings[aim])
        return ranking

    def best_guesses(self) -> Iterator[Params]:
        """From the lowest point of the model upwards, staying where it is sure and clear of failures."""
        if self.model.trials:
            yield from self._lowest(self.model)

    def hinted_guesses(self) -> Iterator[Params]:
        """What each hint takes for the best."""
        for hint in self._hints:
            yield from islice(self._lowest(hint.model), 1)

    def second_opinions(self) -> list[Params]:
        """The networks' optimum, and their best in another region. Empty before the first cycle."""
        if not self._roaming:
            return []
        points = self._roaming.optima(self._known_good(8), self.risk)
        if not len(points):
            return []
        elsewhere = points[self.model.distances(points, points[:1]) > _ANOTHER_REGION]
        found = map(self._space.params, [points[0], *elsewhere[:1]])
        return [params for params in found if params is not None]

    def _lowest(self, model: Model) -> Iterator[Params]:
        points = self._best_tried(model)
        points = points[np.argsort(self.risk(points) > SAFE, kind="stable")[:40]]
        for _ in range(14):
            points = _distinct(np.vstack([points, self._offspring(points)]))
            mean, deviation = model.predict(points)
            points = points[np.lexsort([mean + _CAUTION * deviation, np.maximum(self.risk(points), SAFE)])[:8]]
        yield from (params for params in map(self._space.params, points) if params is not None)

    def _draw(self, aim: _Aim) -> Iterator[Points]:
        """Many rankings of one pool of candidates."""
        runs = self._history.finished + self._history.learned
        if not self.model.trials or runs < _BLIND_RUNS + len(self._history.instances):
            pool = self._space.random(_POOL, self._random)
            scores = self._random.random((_DRAWS, len(pool)))
        elif aim is _Aim.WALKER:
            pool = self._walkers()
            scores = self._random.random((len(pool), len(pool)))
        else:
            pool = self._pool(self._fence() if aim is _Aim.ELSEWHERE else _no_fence)
            mean, deviations = self.model.draw(pool, _DRAWS, self._random)
            scores = mean + _DOUBT * deviations - self._jitter(*deviations.shape)
        too_risky = self.risk(pool) > self._random.uniform(0, 0.6, (len(scores), 1))
        return (pool[np.lexsort([row, risky])] for row, risky in zip(scores, too_risky, strict=True))

    def _walkers(self) -> Points:
        """Where they are; or any points, if all are at forbidden ones."""
        assert self._roaming
        pool = self._roaming.sample(self._known_good(2), self.risk)
        return pool if len(pool) else np.vstack([self._space.random(_POOL, self._random), self._best_tried()[:1]])

    def _fence(self) -> Fence:
        """Around another set of active parameters than the best trial's, another choice, or all that is far from it."""
        best = self._best_tried()[:1]
        others = self._space.random(_POOL, self._random)
        branches = np.unique(np.isnan(others), axis=0)
        branches = branches[(branches != np.isnan(best)).any(axis=1)]
        if self._random.random() < min(0.8, len(branches) / 3):
            branch = self._random.choice(branches)
            return lambda points: (np.isnan(points) != branch).any(axis=1)
        choices = np.flatnonzero((self._space.sizes > 0) & ~np.isnan(best[0]))
        if len(choices) and self._random.random() < _OTHER_CHOICE:
            at = self._random.choice(choices)
            return lambda points: points[:, at] == best[0, at]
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

    def _known_good(self, count: int) -> Points:
        """So many by the model, and as many by their own runs."""
        return np.vstack([self._best_tried()[:count], *(trial.point for trial in self.model.elites[:count])])

    def _best_tried(self, model: Model | None = None) -> Points:
        """By the search's own model, unless another is given."""
        model = model or self.model
        trials = (model.trials[at] for at in np.argsort(model.fitted, kind="stable"))
        return np.array([trial.point for trial in trials if trial.is_allowed] or [self._space.centre])


def _rounds(trials: int, thorough: bool) -> int:
    """How long to fit the Gaussian process. With many trials its weights move little, and a round costs much."""
    if thorough:
        return 8
    if trials < 100:
        return 6
    return 3 if trials < 250 else 2


def _no_fence(points: Points) -> np.ndarray:
    return np.zeros(len(points), bool)


def _inside(points: Points, outside: Fence) -> Points:
    """All of them, if none is."""
    kept = points[~outside(points)]
    return kept if len(kept) else points


def _distinct(points: Points) -> Points:
    return points[distinct_rows(points)]
