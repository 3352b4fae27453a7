"""The runs of a search on one scale, so that those of different instances can be pooled."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from studies.tuning.history import Trial

_LEVEL_PRIOR = 2  # runs: what all instances show counts as so many on each
_SPREAD_PRIOR = 10
_LEAST_SPREAD = 0.33  # of the usual one
_LUCKY = 0.05  # the share of runs that may be flukes
FAR_OUT = 3  # spreads
_ELITES = 30
_USUAL_RUNS = 2  # each trial counts as having so many more runs with the usual result
_ELITE_KNEE = 5


class Scale:
    """The level and the spread of RPD on each of so many `instances`, from the results of `trials`.

    The level is the lower quartile. Both are drawn towards those of all instances where an instance has few runs.
    """

    def __init__(self, trials: Sequence[Trial], instances: int) -> None:
        instance, _, rpds = runs_of(trials)
        runs = np.bincount(instance, minlength=instances)
        overall = np.quantile(rpds, 0.25)
        quartile_at = np.minimum(runs.cumsum() - runs + runs // 4, len(rpds) - 1)
        quartiles = rpds[np.lexsort([rpds, instance])][quartile_at]
        self.levels = overall + runs / (runs + _LEVEL_PRIOR) * (quartiles - overall)

        apart = np.abs(rpds - self.levels[instance])
        self.unit = float(np.median(apart)) or float(apart.max()) or 1.0
        apart = np.log1p(apart / self.unit)  # so that one wild run does not set a spread
        usual = apart.mean() or 1.0
        own = (np.bincount(instance, apart, instances) + _SPREAD_PRIOR * usual) / (runs + _SPREAD_PRIOR)
        # The root goes half the way: an instance with a large spread does count for more in the mean.
        spreads = np.sqrt(np.maximum(np.expm1(own) / np.expm1(usual), _LEAST_SPREAD))
        self.spreads = spreads / spreads.mean()  # relative to `unit`

    def excess(self, trials: Sequence[Trial]) -> np.ndarray:
        """For each result of the `trials`: how far it lies above its instance's level, in that instance's spreads."""
        instance, _, rpds = runs_of(trials)
        return (rpds - self.levels[instance]) / (self.unit * self.spreads[instance])


class Observations:
    """The results of `trials`, each as its excess over its instance's level in that instance's spreads."""

    def __init__(self, trials: Sequence[Trial], scale: Scale) -> None:
        self.trials = trials
        self.points = np.array([trial.point for trial in trials])
        self.runs = np.array([len(trial.results) for trial in trials])
        instance, repeat, _ = runs_of(trials)
        self._owner = np.repeat(np.arange(len(trials)), self.runs)
        self._excess = drawn_in(scale.excess(trials))
        self._seed = np.unique(repeat * len(scale.levels) + instance, return_inverse=True)[1]
        self.shares = self._shares(instance, len(scale.levels)).toarray()  # of each trial's runs, by instance

    def same_seed(self) -> np.ndarray:
        """The chance that a run of one trial and a run of another share their instance and seed."""
        shares = self._shares(self._seed, self._seed.max() + 1)
        return (shares @ shares.T).toarray()

    def compressed(self, knee: float) -> tuple[np.ndarray, float]:
        """Each trial's mean, with an excess beyond `knee` on a logarithmic scale; and the log of that shrinkage."""
        logs = np.log1p(np.maximum(self._excess, 0) / knee)
        values = np.where(self._excess > 0, knee * logs, self._excess)
        return np.bincount(self._owner, values) / self.runs, -float(logs @ (1 / self.runs[self._owner]))

    def _shares(self, group: np.ndarray, groups: int) -> sparse.csr_array:
        shape = len(self.trials), groups
        return sparse.csr_array((1 / self.runs[self._owner], (self._owner, group)), shape=shape)


def leads_over_good_runs(excess: np.ndarray) -> np.ndarray:
    """By how many spreads of all runs each is better than a good one, from the runs' `excess`."""
    good, spread = _good_and_spread(excess)
    return (good - excess) / spread


def drawn_in(excess: np.ndarray) -> np.ndarray:
    """The runs' `excess`, with the few that are far better than all others drawn in. They keep their order.

    One absurd value would otherwise flatten everything else in a model. A real gain regains its size as runs repeat it.
    """
    good, spread = _good_and_spread(excess)
    fence = good - FAR_OUT * spread
    beyond = np.maximum(fence - excess, 0) / spread
    return np.maximum(excess, fence) - spread * np.log1p(np.log1p(beyond))


def elites(trials: Sequence[Trial], scale: Scale) -> list[Trial]:
    """The best of `trials` by their own results on `scale`, the best first. None has failed."""
    observed = Observations(trials, scale)
    means = observed.compressed(_ELITE_KNEE)[0]
    usual = np.median(means[len(means) // 2 :])
    merits = (means - usual) * observed.runs / (observed.runs + _USUAL_RUNS)
    order = np.argsort(merits.round(9), kind="stable")
    return [trials[at] for at in order[:_ELITES] if trials[at].is_sound and trials[at].is_allowed]


def _good_and_spread(excess: np.ndarray) -> tuple[float, float]:
    good = float(np.quantile(excess, _LUCKY, method="higher"))
    return good, max(float(np.median(np.abs(excess))), -good) or 1.0


def runs_of(trials: Sequence[Trial]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The instance, the repeat and the RPD of each result."""
    instance, repeat = np.array([pair for trial in trials for pair in trial.results]).T
    return instance, repeat, np.array([rpd for trial in trials for rpd in trial.results.values()])
