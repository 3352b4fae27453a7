"""A Gaussian process through all trials. Each rests on a few noisy runs; the model pools them.

Results are first compressed, by as much as the data ask for, so that very bad trials do not decide the shape.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from studies.tuning.history import History, Trial
from studies.tuning.model.covariance import INSTANCE_SHAPE, MISFIT, NOISE, Covariance, Design, Features, Guess, Matrix
from studies.tuning.model.observations import Observations, Scale, elites
from studies.tuning.space import Points

MOST_TRIALS = 600  # the cost grows with the cube of this
_KNEE_STEP = 1.5
_KNEES = 0.02, 200
_STEPS = 0.05, 0.8


class _Solution(NamedTuple):
    """The covariance of some trials, solved for their results."""

    matrix: Matrix
    root: np.ndarray  # its Cholesky factor
    dual: np.ndarray  # its inverse, times the standardised results
    centre: float  # of the compressed results
    deviation: float


class Model:
    """The response of RPD to the parameters, as `history` shows it. It is fitted again and again, from where it was."""

    def __init__(self, history: History, hints: Sequence[Guess] = ()) -> None:
        """The response may follow each of the `hints`, by a factor that the results decide."""
        self._history = history
        self._covariance = Covariance(history.space.sizes, history.space.centre, hints)
        self._logs = self._covariance.usual.copy()  # of the weights
        self._steps = np.full(len(self._logs), _STEPS[1] / 2)
        self._signs = np.zeros(len(self._logs))
        self._knee = 2.0  # where compression sets in, in units of the results' spread
        self.trials: list[Trial] = []  # that it holds
        self.elites: list[Trial] = []  # which it holds however many trials there are

    def fit(self, rounds: int) -> None:
        """In each of the `rounds`, every weight steps up the marginal likelihood, by its slope's sign (Rprop)."""
        known = [trial for trial in self._history.known if trial.results]
        self._scale = Scale(_chosen(known), len(self._history.instances))
        self.elites = elites(known, self._scale)
        self.trials = list(dict.fromkeys(_chosen(known) + self.elites))
        self._history.levels = self._scale.levels
        observed = Observations(self.trials, self._scale)
        design = self._design(observed)
        for _ in range(rounds):
            self._climb(observed, self._solve(observed, design))
        self._runs = observed.runs
        self._features = design.features
        self._solution = self._solve(observed, design)
        # The aim is the mean over these instances. So each one's own response counts, by its share in that mean.
        own = observed.shares @ self._scale.spreads / len(self._scale.spreads)
        reach = 1 + self._weights[INSTANCE_SHAPE] * own
        self._dual = reach * self._solution.dual
        self.fitted = self._solution.matrix.response @ self._dual  # the response at each trial

    def mean(self, points: Points) -> np.ndarray:
        """The expected response at `points`."""
        return self._between(self._covariance.features(points)) @ self._dual

    def predict(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the response at `points`."""
        features = self._covariance.features(points)
        between = self._between(features)
        variance = self._covariance.variance(self._weights, features) + 1
        explained = self._whitened(between + 1)
        return between @ self._dual, np.sqrt(np.maximum(variance - (explained**2).sum(axis=0), 0))

    def joint(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The mean response at `points`, and the covariance that the data leave."""
        features = self._covariance.features(points)
        between = self._between(features)
        explained = self._whitened(between)
        left = self._covariance.response(self._weights, features, features) - explained.T @ explained
        left[np.diag_indices_from(left)] += self._weights[MISFIT] + 1e-6 * (1 + left.diagonal().max())
        return between @ self._dual, left

    def draw(self, points: Points, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The mean response at `points`, and `count` rows of deviations from it that the data leave possible."""
        mean, covariance = self.joint(points)
        return mean, random.standard_normal((count, len(points))) @ _cholesky(covariance).T

    def distances(self, points: Points, centre: Points) -> np.ndarray:
        """Of `points` from the one point in `centre`, with each parameter weighted by how much it matters."""
        return self._covariance.geometry(self._weights, *map(self._covariance.features, (points, centre)))[1][:, 0]

    @property
    def noise(self) -> float:
        """The standard deviation of one run."""
        return float(np.sqrt(self._weights[NOISE]))

    @property
    def rpd_per_unit(self) -> float:
        """What a difference of 1 in the response is in RPD, among good results."""
        return self._solution.deviation * self._scale.unit

    def evidence(self) -> float:
        """The logarithm of how much likelier the results are with a response than with noise in its place."""
        whole = self._solution.matrix.whole
        values = whole @ self._solution.dual
        without = whole - self._solution.matrix.response
        noises = self._weights[NOISE] * np.array([0, 0.1, 0.3, 1, 3])
        rivals = (without + np.diag(noise / self._runs + 1e-6) for noise in noises)
        return _likelihood(whole, values) - max(_likelihood(rival, values) for rival in rivals)

    def agreement(self) -> np.ndarray:
        """For each hint: the factor by which the response follows it, in standard deviations of that factor."""
        weights, columns = self._covariance.hinted(self._weights, self._features)
        between = (columns * weights).T
        left = weights - (self._whitened(between) ** 2).sum(axis=0)
        return between @ self._dual / np.sqrt(np.maximum(left, 1e-12))

    def own_estimates(self) -> np.ndarray:
        """For each trial: the response, and as much of its own deviation as is not noise."""
        return self.fitted + self._weights[MISFIT] * self._solution.dual

    def as_rpd(self, responses: np.ndarray) -> np.ndarray:
        """The mean RPD that these `responses` stand for."""
        solution = self._solution
        compressed = (responses + solution.dual.sum()) * solution.deviation + solution.centre
        excess = np.where(compressed > 0, self._knee * np.expm1(np.minimum(compressed / self._knee, 50)), compressed)
        return excess * self._scale.unit + self._scale.levels.mean()

    def _design(self, observed: Observations) -> Design:
        features = self._covariance.features(observed.points)
        return Design(features, observed.shares @ observed.shares.T, observed.same_seed(), 1 / observed.runs)

    def _solve(self, observed: Observations, design: Design) -> _Solution:
        values = observed.compressed(self._knee)[0]
        centre = values.mean()
        deviation = values.std() or 1.0
        self._weights = np.exp(self._logs)
        matrix = self._covariance.among(self._weights, design)
        root = _cholesky(matrix.whole)
        dual = linalg.cho_solve((root, True), (values - centre) / deviation, check_finite=False)
        return _Solution(matrix, root, dual, centre, deviation)

    def _climb(self, observed: Observations, solution: _Solution) -> None:
        inverse = linalg.lapack.dpotri(solution.root, lower=True)[0].T
        inverse += np.triu(inverse, 1).T
        slope = solution.matrix.gradient(np.outer(solution.dual, solution.dual) - inverse) / 2
        slope -= (self._logs - self._covariance.usual) / self._covariance.spread**2
        signs = np.sign(slope.round(9))
        self._steps = np.clip(self._steps * np.where(signs * self._signs < 0, 0.5, 1.3), *_STEPS)
        self._logs = np.clip(self._logs + signs * self._steps, -18, 7)
        self._signs = signs
        self._move_knee(observed, inverse)

    def _move_knee(self, observed: Observations, inverse: np.ndarray) -> None:
        def likelihood(knee: float) -> float:
            values, shrinkage = observed.compressed(knee)
            values = values - values.mean()
            return round(shrinkage - len(values) / 2 * np.log(values @ inverse @ values + 1e-12), 6)

        knees = np.clip([self._knee, self._knee / _KNEE_STEP, self._knee * _KNEE_STEP], *_KNEES)
        self._knee = max(knees.tolist(), key=likelihood)

    def _between(self, features: Features) -> np.ndarray:
        return self._covariance.response(self._weights, features, self._features)

    def _whitened(self, between: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._solution.root, between.T, lower=True, check_finite=False)


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    """With results that have no noise, rounding can spoil the matrix. Then its diagonal is raised, as is usual."""
    raised = 1e-9 * np.abs(covariance).max()
    for _ in range(12):
        with suppress(linalg.LinAlgError):
            return linalg.cholesky(covariance.T, lower=True, check_finite=False)
        covariance, raised = covariance + raised * np.eye(len(covariance)), raised * 10
    raise linalg.LinAlgError("the covariance is not finite")


def _likelihood(covariance: np.ndarray, values: np.ndarray) -> float:
    """Logarithmic, and at the best scale of the covariance."""
    root = _cholesky(covariance)
    misfit = (linalg.solve_triangular(root, values, lower=True, check_finite=False) ** 2).sum()
    return float(-np.log(root.diagonal()).sum() - len(values) / 2 * np.log(misfit + 1e-12))


def _chosen(trials: list[Trial]) -> list[Trial]:
    """The first, which is the defaults, the latest, and an even sample of those between."""
    if len(trials) <= MOST_TRIALS:
        return trials
    latest = 3 * MOST_TRIALS // 4
    earlier = np.linspace(0, len(trials) - latest - 1, MOST_TRIALS - latest).astype(int)
    return [trials[at] for at in earlier] + trials[-latest:]
