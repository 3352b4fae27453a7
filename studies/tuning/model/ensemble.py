"""The model for a large search: neural networks that learn from every single run.

The Gaussian process is the better model of a few hundred trials, but cannot hold thousands. The networks can, and they
learn how choices interact and how each instance responds. Where they disagree, the runs leave the response open.
"""

import numpy as np

from studies.tuning.history import History
from studies.tuning.model.network import Examples, Networks
from studies.tuning.space import Points

MEMBERS = 6
_RECENT = 0.4  # the share of runs that show what is usual by now
_KNEE = 3  # spreads above the usual result, beyond which a result is compressed
_PRIOR_RUNS = 5  # what all instances show counts as so many runs on each
_CHECKED_RUNS = 1500
_FEWEST_STEPS, _MOST_STEPS, _RUNS_PER_STEP = 120, 600, 30


class Ensemble:
    """The mean RPD over the instances, as the runs in `history` show it. `random` makes its members differ."""

    def __init__(self, history: History, random: np.random.Generator) -> None:
        self._history = history
        self._instances = len(history.instances)
        width = self._inputs(history.space.centre[None]).shape[1]
        self._networks = Networks(MEMBERS, width, self._instances, random)
        self._errors = np.full(self._instances, 0.8)  # of a prediction on each instance, in its scale
        self.noise = 0.0  # the same over all instances, in RPD

    def fit(self, thorough: bool = False) -> None:
        """Goes on learning from where it was; for longer if `thorough`."""
        trial, instance, rpds = (np.array(column) for column in zip(*self._history.runs, strict=True))
        inputs = self._inputs(np.array([each.point for each in self._history.trials]))[trial]
        target = self._standardised(instance, rpds).astype(np.float32)
        # Each trial is hidden from one member, whose error on it is then an honest one.
        hidden_from = (trial + trial // 97) % MEMBERS
        weight = (hidden_from != np.arange(MEMBERS)[:, None]) / self._errors[instance] ** 2
        steps = _MOST_STEPS if thorough else min(_MOST_STEPS, _FEWEST_STEPS + len(rpds) // _RUNS_PER_STEP)
        self._networks.train(Examples(inputs, instance, target, weight.astype(np.float32)), steps)

        last = slice(-_CHECKED_RUNS, None)
        outputs = self._networks.outputs(inputs[last], instance[last])
        squares = (outputs[hidden_from[last], np.arange(outputs.shape[1])] - target[last]) ** 2
        self._errors = np.sqrt(self._means(instance[last], squares)) + 0.01
        self.noise = float(np.sqrt(np.mean((self._errors * self._scales) ** 2)))

    def predictions(self, points: Points) -> np.ndarray:
        """Each member's mean RPD at `points`, a row for each member."""
        shares = (self._scales / self._instances).astype(np.float32)
        return self._networks.weighted_sums(self._inputs(points), shares) + self._levels.mean()

    def _inputs(self, points: Points) -> np.ndarray:
        """Centred, with a column for each value of a choice. Those of an inactive parameter are 0."""
        columns = []
        for values, size in zip(points.T[:, :, None], self._history.space.sizes, strict=True):
            if size == 0:
                columns.append(4 * (values - 0.5))
            elif size == 2:
                columns.append(1.5 * (values - 0.5))
            else:
                columns.append(1.2 * ((values == np.arange(size)) - 1 / size) + 0 * values)
        return np.nan_to_num(np.hstack(columns)).astype(np.float32)

    def _standardised(self, instance: np.ndarray, rpds: np.ndarray) -> np.ndarray:
        """Only results far worse than the recent ones are compressed, so that among good trials the mean is kept."""
        self._levels = self._medians(instance, rpds)
        excess = rpds - self._levels[instance]
        recent = slice(int((1 - _RECENT) * len(rpds)), None)
        usual = self._medians(instance[recent], excess[recent])
        apart = np.abs(excess - usual[instance])[recent]
        apart = np.minimum(apart, np.quantile(apart, 0.95))
        spread = self._means(instance[recent], apart)[instance] + 1e-9
        knee = usual[instance] + _KNEE * spread
        excess = np.minimum(excess, knee) + spread * np.log1p(np.maximum(excess - knee, 0) / spread)
        self._scales = np.sqrt(self._means(instance, excess**2)) + 1e-9
        return excess / self._scales[instance]

    def _medians(self, instance: np.ndarray, values: np.ndarray) -> np.ndarray:
        """By instance; that of all values for an instance without one."""
        runs = np.bincount(instance, minlength=self._instances)
        middles = np.minimum(runs.cumsum() - runs + runs // 2, len(values) - 1)
        return np.where(runs > 0, values[np.lexsort([values, instance])][middles], np.median(values))

    def _means(self, instance: np.ndarray, values: np.ndarray) -> np.ndarray:
        """By instance, drawn towards that of all values."""
        sums = np.bincount(instance, values, self._instances) + _PRIOR_RUNS * values.mean()
        return sums / (np.bincount(instance, minlength=self._instances) + _PRIOR_RUNS)
