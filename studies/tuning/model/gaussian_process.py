"""A Gaussian process through all trials. Each rests on a few noisy runs; the model pools them.

Results are first compressed, by as much as the data ask for, so that very bad trials do not decide the shape.
"""

from contextlib import suppress

import numpy as np
from scipy import linalg, sparse

from studies.tuning.history import History, Trial
from studies.tuning.model.covariance import MISFIT, NOISE, Covariance, Design, Matrix
from studies.tuning.space import Points

MOST_TRIALS = 600  # the cost grows with the cube of this
_TAIL = 4  # degrees of freedom of the noise
_KNEE_STEP, _KNEES = 1.5, (0.02, 200)
_STEPS = 0.05, 0.8


class Model:
    """It is fitted again and again, each time from where it was."""

    def __init__(self, history: History) -> None:
        self._history, self._covariance = history, Covariance(history.space.sizes)
        self._logs = self._covariance.usual.copy()
        self._steps, self._signs = np.full(len(self._logs), _STEPS[1] / 2), np.zeros(len(self._logs))
        self._knee = 2.0  # where compression sets in, in units of the results' spread
        self._distrust: dict[int, float] = {}  # by trial: how much noisier than others it seems
        self.trials: list[Trial] = []

    def fit(self, rounds: int) -> None:
        """Each round moves every weight one step up the marginal likelihood, by the sign of its slope (Rprop)."""
        self.trials = _chosen([trial for trial in self._history.trials if trial.results])
        design = self._read()
        for _ in range(rounds):
            matrix = self._solve(design)
            self._climb(matrix)
            design = design._replace(noise=self._noise())
        self._response = self._solve(design).response
        self.fitted = self._response @ self._pull  # the response at each trial

    def mean(self, points: Points) -> np.ndarray:
        return self._between(points) @ self._pull

    def predict(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the response."""
        between = self._between(points)
        variance = self._covariance.variance(self._weights, self._covariance.features(points)) + 1
        explained = linalg.solve_triangular(self._root, between.T + 1, lower=True, check_finite=False)
        return between @ self._pull, np.sqrt(np.maximum(variance - (explained**2).sum(axis=0), 0))

    def draw(self, points: Points, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The mean response, and `count` rows of deviations from it that the data leave possible."""
        features, between = self._covariance.features(points), self._between(points)
        explained = linalg.solve_triangular(self._root, between.T, lower=True, check_finite=False)
        left = self._covariance.response(self._weights, features, features) - explained.T @ explained
        left[np.diag_indices_from(left)] += self._weights[MISFIT] + 1e-6 * (1 + left.diagonal().max())
        root = _cholesky(left)
        return between @ self._pull, random.standard_normal((count, len(points))) @ root.T

    def distances(self, points: Points, centre: Points) -> np.ndarray:
        """From one point, with each parameter weighted by how much it matters."""
        return self._covariance.geometry(self._weights, *map(self._covariance.features, (points, centre)))[1][:, 0]

    @property
    def noise(self) -> float:
        """The standard deviation of one run."""
        return float(np.sqrt(self._weights[NOISE]))

    def noise_as_rpd(self) -> float:
        return self.noise * self._scale * self._unit

    def evidence(self) -> float:
        """The logarithm of how much likelier the results are with a response than with noise in its place."""
        whole = self._root @ self._root.T
        values, without = whole @ self._pull, whole - self._response
        noises = self._weights[NOISE] * np.array([0, 0.1, 0.3, 1, 3])
        rivals = (without + np.diag(noise / self._runs + 1e-6) for noise in noises)
        return _likelihood(whole, values) - max(_likelihood(rival, values) for rival in rivals)

    def own_estimates(self) -> np.ndarray:
        """For each trial: the response, and as much of its own deviation as is not noise."""
        return self.fitted + self._weights[MISFIT] * self._pull

    def as_rpd(self, responses: np.ndarray) -> np.ndarray:
        compressed = (responses + self._pull.sum()) * self._scale + self._centre
        excess = np.where(compressed > 0, self._knee * np.expm1(np.minimum(compressed / self._knee, 50)), compressed)
        return excess * self._unit + self._history.levels.mean()

    def _read(self) -> Design:
        instance, repeat = np.array([place for trial in self.trials for place in trial.results]).T
        rpds = np.array([rpd for trial in self.trials for rpd in trial.results.values()])
        self._runs = np.array([len(trial.results) for trial in self.trials])
        self._owner = np.repeat(np.arange(len(self.trials)), self._runs)
        self._history.levels = _levels(instance, rpds, len(self._history.instances))
        excess = rpds - self._history.levels[instance]
        self._unit = float(np.median(np.abs(excess))) or float(np.abs(excess).max()) or 1.0
        self._excess = excess / self._unit
        pairs = np.unique(repeat * len(self._history.instances) + instance, return_inverse=True)[1]
        shares = [sparse.csr_array((1 / self._runs[self._owner], (self._owner, group))) for group in (instance, pairs)]
        self._features = self._covariance.features(np.array([trial.point for trial in self.trials]))
        same_instance, same_seed = ((share @ share.T).toarray() for share in shares)
        return Design(self._features, same_instance, same_seed, self._noise())

    def _noise(self) -> np.ndarray:
        return np.array([self._distrust.get(trial.number, 1.0) for trial in self.trials]) / self._runs

    def _compressed(self, knee: float) -> tuple[np.ndarray, float]:
        """Each trial's mean, and the logarithm of how much this shrinks their differences."""
        logs = np.log1p(np.maximum(self._excess, 0) / knee)
        means = np.bincount(self._owner, np.where(self._excess > 0, knee * logs, self._excess)) / self._runs
        return means, -float(logs @ (1 / self._runs[self._owner]))

    def _solve(self, design: Design) -> Matrix:
        values = self._compressed(self._knee)[0]
        self._centre, self._scale = values.mean(), values.std() or 1.0
        self._weights = np.exp(self._logs)
        matrix = self._covariance.among(self._weights, design)
        self._root = _cholesky(matrix.whole)
        self._pull = linalg.cho_solve((self._root, True), (values - self._centre) / self._scale, check_finite=False)
        return matrix

    def _climb(self, matrix: Matrix) -> None:
        inverse = linalg.lapack.dpotri(self._root, lower=True)[0].T
        inverse += np.triu(inverse, 1).T
        slope = matrix.gradient(np.outer(self._pull, self._pull) - inverse) / 2
        slope -= (self._logs - self._covariance.expected(self._logs)) / self._covariance.spread**2
        signs = np.sign(slope.round(9))
        self._steps = np.clip(self._steps * np.where(signs * self._signs < 0, 0.5, 1.3), *_STEPS)
        self._logs, self._signs = np.clip(self._logs + signs * self._steps, -18, 7), signs
        # A trial that the others cannot explain counts for less, as under Student's distribution.
        extra = self._weights[NOISE] * (self._noise() - 1 / self._runs)
        surprise = (self._pull / inverse.diagonal()) ** 2 / np.maximum(1 / inverse.diagonal() - extra, 1e-9)
        distrust = np.maximum(1, (_TAIL + surprise) / (_TAIL + 1))
        self._distrust = dict(zip((trial.number for trial in self.trials), distrust.tolist(), strict=True))

        def likelihood(knee: float) -> float:
            values, shrinkage = self._compressed(knee)
            values = values - values.mean()
            return round(shrinkage - len(values) / 2 * np.log(values @ inverse @ values + 1e-12), 6)

        knees = np.clip([self._knee, self._knee / _KNEE_STEP, self._knee * _KNEE_STEP], *_KNEES)
        self._knee = max(knees.tolist(), key=likelihood)

    def _between(self, points: Points) -> np.ndarray:
        return self._covariance.response(self._weights, self._covariance.features(points), self._features)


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
    latest = 2 * MOST_TRIALS // 3
    earlier = np.linspace(0, len(trials) - latest - 1, MOST_TRIALS - latest).astype(int)
    return [trials[at] for at in earlier] + trials[-latest:]


def _levels(instance: np.ndarray, rpds: np.ndarray, count: int) -> np.ndarray:
    """The lower quartile on each instance, drawn towards that of all where an instance has few runs."""
    runs, overall = np.bincount(instance, minlength=count), np.quantile(rpds, 0.25)
    quartiles = np.minimum(runs.cumsum() - runs + runs // 4, len(rpds) - 1)
    return overall + runs / (runs + 2) * (rpds[np.lexsort([rpds, instance])][quartiles] - overall)
