"""The model for a large search: small neural networks of one shape, trained side by side on every single run.

The Gaussian process is the better model of a few hundred trials, but cannot hold thousands. The networks can, and they
learn how choices interact and how each instance responds. Where they disagree, the runs leave the response open.

Each has two hidden layers, and an output for each instance. A run trains only its own instance's output, and an output
is drawn towards what all instances share. scikit-learn's networks can do neither, nor train side by side.
"""

from typing import NamedTuple

import numpy as np

from studies.tuning.history import History
from studies.tuning.model.observations import drawn_in
from studies.tuning.space import Points

MEMBERS = 6
_RECENT = 0.4  # the share of runs that show what is usual by now
_KNEE = 3  # spreads above the usual result, beyond which a result is compressed
_PRIOR_RUNS = 5  # what all instances show counts as so many runs on each
_CHECKED_RUNS = 1500
_FEWEST_STEPS, _MOST_STEPS, _RUNS_PER_STEP = 120, 600, 30
_HIDDEN = 32
_BATCH = 64
_RATE = 0.01
_MOMENTUM, _MEMORY = 0.1, 0.01  # Adam's 1 - beta1 and 1 - beta2
_DECAY = 2.0  # the precision of a weight's prior
_OWN_DECAY = 3 * _DECAY  # for an instance's own weights
_SPARSITY = 2.0  # pulls all weights of an input towards zero together, so that inputs without effect drop out
_BEND = 0.5  # how softly a unit bends


class _Layers(NamedTuple):
    """Views of one flat array. The first axis of each is the network."""

    first: np.ndarray
    first_bias: np.ndarray
    second: np.ndarray
    second_bias: np.ndarray
    shared_output: np.ndarray
    own_output: np.ndarray
    output_bias: np.ndarray


class Examples(NamedTuple):
    """What the networks learn from: a row for each run."""

    inputs: np.ndarray
    instance: np.ndarray
    target: np.ndarray
    weight: np.ndarray  # by network and run: the precision of the run, or 0 if that network must not see it


class Networks:
    """`count` networks from so many `inputs` to so many `instances`. `random` draws their weights and their batches."""

    def __init__(self, count: int, inputs: int, instances: int, random: np.random.Generator) -> None:
        self._random = random
        self._shapes = [  # as in _Layers
            (inputs, _HIDDEN),
            (1, _HIDDEN),
            (_HIDDEN, _HIDDEN),
            (1, _HIDDEN),
            (_HIDDEN, 1),
            (_HIDDEN, instances),
            (1, instances),
        ]
        size = count, sum(rows * columns for rows, columns in self._shapes)
        self._weights, self._slopes, self._decay, self._drift, self._squares = np.zeros((5, *size), np.float32)
        self._layers = self._views(self._weights)
        self._layer_slopes = self._views(self._slopes)
        self._steps = 0
        spreads = inputs**-0.5, 0.5, _HIDDEN**-0.5, 0.1, 0.3 * _HIDDEN**-0.5, 0, 0
        for layer, spread in zip(self._layers, spreads, strict=True):
            layer[:] = random.normal(0, spread, layer.shape)
        decays = self._views(self._decay)
        decays.first[:] = decays.second[:] = decays.shared_output[:] = _DECAY
        decays.own_output[:] = _OWN_DECAY

    def outputs(self, inputs: np.ndarray, instance: np.ndarray) -> np.ndarray:
        """By network and row of `inputs`: the output for that row's `instance`."""
        layers = self._layers
        weights = (layers.shared_output + layers.own_output).transpose(0, 2, 1)[:, instance]
        return (self._hidden(inputs) * weights).sum(axis=2) + layers.output_bias[:, 0, instance]

    def weighted_sums(self, inputs: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """By network and row of `inputs`: the sum of all outputs, each times its entry in `shares`."""
        layers = self._layers
        weights = (layers.shared_output + layers.own_output) @ shares[:, None]
        return (self._hidden(inputs) @ weights)[:, :, 0] + layers.output_bias @ shares

    def train(self, examples: Examples, steps: int) -> None:
        """Takes so many `steps` of Adam on the squared error over `examples`. The last half slow down."""
        runs = len(examples.target)
        first = self._layers.first
        for step in range(steps):
            self._find_slopes(examples, self._random.integers(runs, size=(len(self._weights), _BATCH)))
            self._slopes += self._decay * self._weights / runs
            lengths = np.sqrt((first * first).sum(axis=2, keepdims=True))
            self._layer_slopes.first[:] += first / (lengths + 0.02) * (_SPARSITY / runs)
            self._steps += 1
            self._drift += _MOMENTUM * (self._slopes - self._drift)
            self._squares += max(_MEMORY, 1 / self._steps) * (self._slopes**2 - self._squares)
            rate = _RATE * min(1, 2.05 - 2 * step / steps)
            self._weights -= rate * self._drift / (np.sqrt(self._squares) + 1e-6)
        # Unused weights decay to subnormal numbers, which processors are very slow with.
        for values in (self._weights, self._drift, self._squares):
            values[np.abs(values) < 1e-15] = 0

    def _hidden(self, inputs: np.ndarray) -> np.ndarray:
        layers = self._layers
        first, _ = _squareplus(inputs @ layers.first + layers.first_bias)
        second, _ = _squareplus(first @ layers.second + layers.second_bias)
        return second

    def _find_slopes(self, examples: Examples, batch: np.ndarray) -> None:
        """Backpropagation, for the runs that `batch` names for each network."""
        layers = self._layers
        slopes = self._layer_slopes
        inputs = examples.inputs[batch]
        first, first_slope = _squareplus(inputs @ layers.first + layers.first_bias)
        second, second_slope = _squareplus(first @ layers.second + layers.second_bias)
        output_weights = layers.shared_output + layers.own_output
        outputs = second @ output_weights + layers.output_bias

        network = np.arange(len(batch))[:, None]
        own = network, np.arange(_BATCH), examples.instance[batch]
        errors = np.zeros_like(outputs)
        errors[own] = (outputs[own] - examples.target[batch]) * examples.weight[network, batch] / _BATCH
        slopes.own_output[:] = second.transpose(0, 2, 1) @ errors
        slopes.shared_output[:] = slopes.own_output.sum(axis=2, keepdims=True)
        slopes.output_bias[:] = errors.sum(axis=1, keepdims=True)

        errors = errors @ output_weights.transpose(0, 2, 1) * second_slope
        slopes.second[:] = first.transpose(0, 2, 1) @ errors
        slopes.second_bias[:] = errors.sum(axis=1, keepdims=True)

        errors = errors @ layers.second.transpose(0, 2, 1) * first_slope
        slopes.first[:] = inputs.transpose(0, 2, 1) @ errors
        slopes.first_bias[:] = errors.sum(axis=1, keepdims=True)

    def _views(self, flat: np.ndarray) -> _Layers:
        parts = np.split(flat, np.cumsum([rows * columns for rows, columns in self._shapes])[:-1], axis=1)
        return _Layers._make(part.reshape(-1, *shape) for part, shape in zip(parts, self._shapes, strict=True))


def _squareplus(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Barron's smooth rectifier, moved to pass through 0; and its slope."""
    root = np.sqrt(x * x + _BEND)
    rectified = (x + root) * 0.5
    return rectified - _BEND**0.5 / 2, rectified / root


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
        inputs = self._inputs(np.array([each.point for each in self._history.known]))[trial]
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
        """Of bad results, only those far worse than the recent ones are compressed, so good trials keep their mean."""
        self._levels = self._medians(instance, rpds)
        excess = drawn_in(rpds - self._levels[instance])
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
