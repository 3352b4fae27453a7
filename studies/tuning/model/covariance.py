"""The covariance of the model: how alike the results of two trials are expected to be.

The response is the sum of a curve for each parameter, products of two parameters, a Matérn term for all else,
a slope away from the defaults, and a multiple of each hint from earlier studies.
Each parameter has weights of its own, so that those that do not matter drop out. On top of the response come each
instance's own version of it, a level for each instance and each seed, and noise.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from studies.tuning.space import Points

Guess = Callable[[Points], np.ndarray]  # of the response, in units of its spread

# The logarithms of these weights are fitted. Then comes one for each hint, and three for each parameter: its reach,
# its curve and its ripples.
MATERN, PRODUCTS, INSTANCE_SHAPE, INSTANCE_TILT, INSTANCE_LEVEL, SEED_LEVEL, MISFIT, NOISE, DEPARTURE = range(9)
_SHARED = np.log([0.3, 0.1, 0.02, 0.02, 0.05, 0.02, 0.003, 0.1, 0.3])
_SHARED_SPREAD, _OWN_SPREADS = 2.5, (1.5, 2.0, 2.5)
_HINT = 1.0
_FLOOR = 1e-6  # of variance, which keeps the matrix well conditioned
_ROOT_5 = 5**0.5


class Features(NamedTuple):
    places: np.ndarray  # centred coordinates, and a column for each value of a choice
    curves: np.ndarray


class Design(NamedTuple):
    """What the trials ran."""

    features: Features
    same_instance: np.ndarray  # the chance that a run of one trial and a run of another share their instance
    same_seed: np.ndarray
    noise: np.ndarray  # by trial, relative to that of one ordinary run


class Covariance:
    def __init__(self, sizes: np.ndarray, defaults: np.ndarray, hints: Sequence[Guess] = ()) -> None:
        self._defaults = defaults
        self._hints = hints
        self._sizes, width = sizes, len(sizes)
        self._numbers, self._choices = np.flatnonzero(sizes == 0), np.flatnonzero(sizes)
        self._waves = np.arange(3, 3 + max(4, min(16, 200 // width)))
        values = np.repeat(self._choices, sizes[self._choices])
        self._values = values, np.concatenate([np.arange(size) for size in sizes])
        shared = len(_SHARED) + len(hints)
        self._reach = shared + np.r_[self._numbers, values]
        curves = shared + width + np.r_[self._numbers, self._numbers, values]
        ripples = shared + 2 * width + np.repeat(self._numbers, len(self._waves))
        self._curve = np.r_[curves, ripples, DEPARTURE:shared]
        own = np.log([6 / width, 0.3 / width, 0.003 / width])
        # The prior of the logarithms:
        self.usual = np.r_[_SHARED, np.full(len(hints), np.log(_HINT)), np.repeat(own, width)]
        self.spread = np.r_[np.full(shared, _SHARED_SPREAD), np.repeat(_OWN_SPREADS, width)]

    def features(self, points: Points) -> Features:
        """Those of an inactive parameter are 0."""
        numbers, (owners, values) = points[:, self._numbers], self._values
        chosen = (points[:, owners] == values) - 1 / self._sizes[owners] + 0 * points[:, owners]
        centred = numbers - 0.5
        spectrum = self._waves**-1.0 / np.sqrt((self._waves**-2.0).sum() / 2)
        ripples = (np.cos(np.pi * numbers[:, :, None] * self._waves) * spectrum).reshape(len(points), -1)
        curves = np.hstack([2.5 * centred, 9 * (centred**2 - 1 / 12), chosen, ripples, self._departure(points)])
        curves = np.column_stack([curves, *(hint(points) for hint in self._hints)])
        return Features(np.nan_to_num(np.hstack([centred, 0.4 * chosen])), np.nan_to_num(curves))

    def hinted(self, weights: np.ndarray, features: Features) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each hint, and its column among the `features`."""
        first = len(self._curve) - len(self._hints)
        return weights[self._curve[first:]], features.curves[:, first:]

    def _departure(self, points: Points) -> np.ndarray:
        """How far from the defaults, as one column. If those were well chosen, any change tends to do harm."""
        apart = np.abs(points - self._defaults)
        apart = np.where(self._sizes > 0, np.minimum(apart, 1), np.minimum(2 * apart, 1))
        return (np.nansum(apart - 0.5, axis=1) / np.sqrt(len(self._sizes)))[:, None]

    def response(self, weights: np.ndarray, one: Features, other: Features) -> np.ndarray:
        """Between the responses at two sets of points."""
        products, distances = self.geometry(weights, one, other)
        return self._sum(weights, one, other, products, _matern(distances, np.exp(-distances)))

    def variance(self, weights: np.ndarray, features: Features) -> np.ndarray:
        products = features.places**2 @ weights[self._reach]
        return weights[MATERN] + weights[PRODUCTS] * products**2 + features.curves**2 @ weights[self._curve]

    def among(self, weights: np.ndarray, design: Design) -> "Matrix":
        return Matrix(self, weights, design)

    def geometry(self, weights: np.ndarray, one: Features, other: Features) -> tuple[np.ndarray, np.ndarray]:
        reach = weights[self._reach]
        products = (one.places * reach) @ other.places.T
        squares = products * -2
        squares += (one.places**2 @ reach)[:, None]
        squares += other.places**2 @ reach
        return products, np.sqrt(np.maximum(squares, 0, out=squares), out=squares) * _ROOT_5

    def _sum(
        self, weights: np.ndarray, one: Features, other: Features, products: np.ndarray, matern: np.ndarray
    ) -> np.ndarray:
        total = (one.curves * weights[self._curve]) @ other.curves.T
        total += weights[MATERN] * matern
        total += weights[PRODUCTS] * products * products
        return total


class Matrix:
    """The covariance of the trials' mean results, with the parts that its derivatives need."""

    def __init__(self, covariance: Covariance, weights: np.ndarray, design: Design) -> None:
        self._covariance, self._weights, self._design = covariance, weights, design
        self._products, self._distances = covariance.geometry(weights, design.features, design.features)
        self._decay = np.exp(-self._distances)
        self._matern = _matern(self._distances, self._decay)
        self.response = covariance._sum(weights, design.features, design.features, self._products, self._matern)
        own = weights[INSTANCE_SHAPE] * self.response + weights[INSTANCE_TILT] * self._products
        own += weights[INSTANCE_LEVEL]
        own *= design.same_instance
        self.whole = own + self.response + weights[SEED_LEVEL] * design.same_seed + 1
        self.whole[np.diag_indices_from(own)] += weights[MISFIT] + weights[NOISE] * design.noise + _FLOOR

    def gradient(self, slope: np.ndarray) -> np.ndarray:
        """Of the sum of `slope * whole`, by the logarithms of the weights."""
        covariance, weights, design = self._covariance, self._weights, self._design
        within = slope * design.same_instance
        through = slope + weights[INSTANCE_SHAPE] * within
        by_products = through * self._products
        shared = [np.vdot(through, self._matern), np.vdot(by_products, self._products)]
        shared += [np.vdot(within, self.response), np.vdot(within, self._products), within.sum()]
        shared += [np.vdot(slope, design.same_seed), np.trace(slope), slope.diagonal() @ design.noise]
        by_squares = through * self._decay * (self._distances + 1) * (-5 / 6 * weights[MATERN])
        places, curves = design.features
        inner = 2 * weights[PRODUCTS] * by_products + weights[INSTANCE_TILT] * within - 2 * by_squares
        by_reach = (places * (inner @ places)).sum(axis=0) + 2 * by_squares.sum(axis=0) @ places**2
        gradient = np.bincount(covariance._reach, by_reach, len(weights))
        gradient += np.bincount(covariance._curve, (curves * (through @ curves)).sum(axis=0), len(weights))
        gradient[: len(shared)] += shared
        return gradient * weights


def _matern(distances: np.ndarray, decay: np.ndarray) -> np.ndarray:
    return ((distances / 3 + 1) * distances + 1) * decay
