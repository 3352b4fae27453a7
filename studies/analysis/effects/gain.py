"""What it would gain to give two groups of instances each its own level of a parameter."""

import numpy as np

from studies.analysis.effects.levels import INACTIVE, Levels
from studies.analysis.effects.observations import Observations

_SPLITS = 10


class Responses:
    """How each instance responds to one `parameter`. `results` has each observation's RPD without other effects."""

    def __init__(self, observed: Observations, parameter: Levels, results: np.ndarray) -> None:
        codes = parameter.codes[observed.configuration]
        active = codes != INACTIVE
        self._observed = observed
        self._shape = (len(observed.instances), len(parameter.labels))
        self._cell = np.ravel_multi_index((observed.instance[active], codes[active]), self._shape)
        self._results = results[active]
        everything = np.ones(len(self._cell), dtype=bool)
        self._results -= _mean_of_known(self._means(everything).T)[observed.instance[active]]
        self.means = self._means(everything)  # instances by levels, around 0 on each instance; NaN where not met

    def best_level(self, instances: np.ndarray) -> int:
        """The level with the lowest mean on the `instances`, which is a mask."""
        return _best(self.means[instances])

    def by_name(self) -> dict[str, list[float | None]]:
        """The rows of `means`, by the names of their instances."""
        return {
            name: [None if np.isnan(mean) else float(mean) for mean in row]
            for name, row in zip(self._observed.instances, self.means, strict=True)
        }

    def gain_apart(self, first: int, second: int) -> float:
        """In mean RPD over all instances, if grouped by which of the levels `first` and `second` suits them.

        Half of the observations choose the groups and their levels, and the other half measure the gain.
        """
        random = np.random.default_rng(0)
        gains = []
        for _ in range(_SPLITS):
            half = self._half(random)
            one = self._means(half)
            other = self._means(~half)
            gains += [_gain(one, other, first, second), _gain(other, one, first, second)]
        return float(np.nan_to_num(_mean_of_known(np.array(gains))))

    def _half(self, random: np.random.Generator) -> np.ndarray:
        """Every second observation of each instance and level, so that both halves meet the rare levels."""
        order = np.argsort(self._cell + random.random(len(self._cell)))
        half = np.zeros(len(order), dtype=bool)
        half[order[::2]] = True
        return half

    def _means(self, chosen: np.ndarray) -> np.ndarray:
        size = self._shape[0] * self._shape[1]
        counts = np.bincount(self._cell[chosen], minlength=size)
        sums = np.bincount(self._cell[chosen], self._results[chosen], minlength=size)
        return (sums / np.where(counts, counts, np.nan)).reshape(self._shape)


def _gain(choosing: np.ndarray, measuring: np.ndarray, first: int, second: int) -> float:
    """An instance that has not met both levels is in neither group, and gains nothing."""
    shared = _best(choosing)
    difference = choosing[:, second] - choosing[:, first]
    gain = 0.0
    for group in (difference > 0, difference <= 0):
        if group.any():
            saved = measuring[group, shared] - measuring[group, _best(choosing[group])]
            gain += group.mean() * _mean_of_known(saved)
    return gain


def _best(means: np.ndarray) -> int:
    """A level counts as average on an instance that has not met it, so that a rare one does not win by luck."""
    totals = np.nansum(means, axis=0)
    return int(np.argmin(np.where(np.isnan(means).all(axis=0), np.inf, totals)))


def _mean_of_known(values: np.ndarray) -> np.ndarray:
    """Along the first axis. NaN where nothing is known."""
    counts = (~np.isnan(values)).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)
