"""Least squares on the parameters' levels, so that each effect is measured with the others held equal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from studies.analysis.effects.observations import Levels

# A difference in mean rank below this is none. With enough runs, the model's own misfit would be significant.
NEGLIGIBLE_RANK = 0.02
FEWEST_DEGREES = 3
_RIDGE = 1e-6  # gives an effect that the data cannot tell from another a vast variance, where it would be an error
_TINY = 1e-18


class Estimate(NamedTuple):
    values: np.ndarray
    errors: np.ndarray  # standard errors


class Design:
    """The columns of some `parameters`, side by side, with a row for each configuration."""

    def __init__(self, parameters: Sequence[Levels]) -> None:
        parts = [parameter.columns() for parameter in parameters]
        self.matrix = np.hstack(parts)
        self.columns: dict[str, slice] = {}
        self.level_columns: dict[str, slice] = {}  # without the slope
        start = 0
        for parameter, part in zip(parameters, parts, strict=True):
            self.columns[parameter.name] = slice(start, start + part.shape[1])
            self.level_columns[parameter.name] = slice(start, start + len(parameter.labels) - 1)
            start += part.shape[1]


@dataclass(frozen=True)
class Fit:
    """Coefficients, with several estimates of their covariance. Each fails somewhere, so the largest counts."""

    coefficients: np.ndarray
    covariances: list[np.ndarray]
    degrees: float  # of freedom

    def contrasts(self, columns: slice, weights: np.ndarray) -> Estimate:
        """Of the parameter with these level `columns`. Each row of `weights` has one for each level, and sums to 0."""
        weights = weights[:, 1:]  # the first level's coefficient is 0
        variances = [((weights @ matrix[columns, columns]) * weights).sum(axis=1) for matrix in self.covariances]
        return Estimate(weights @ self.coefficients[columns], np.sqrt(np.maximum(np.max(variances, axis=0), _TINY)))


class Regression:
    """On the rows of `matrix`, with a mean of its own for each `block`."""

    def __init__(self, matrix: np.ndarray, block: np.ndarray) -> None:
        _, self._block, sizes = np.unique(block, return_inverse=True, return_counts=True)
        self._matrix = centred(matrix, self._block)
        self._inverse = inverse(self._matrix.T @ self._matrix)
        self._influence = self._matrix @ self._inverse
        leverage = np.einsum("ij,ij->i", self._influence, self._matrix)
        self._rank = round(leverage.sum())
        self._degrees = len(matrix) - len(sizes) - self._rank
        self._freedom = np.maximum(1 - leverage - 1 / sizes[self._block], 0.01)

    def coefficients(self, response: np.ndarray) -> np.ndarray:
        return self._influence.T @ centred(response, self._block)

    def fit(self, response: np.ndarray, clusters: np.ndarray | None = None) -> Fit:
        """Allows for noise of unequal size, and for errors that are shared within `clusters`, if there are enough."""
        coefficients = self.coefficients(response)
        residuals = centred(response, self._block) - self._matrix @ coefficients
        degrees = self._degrees
        classical = self._inverse * (residuals @ residuals) / max(degrees, 1)
        scores = self._influence * (residuals / np.sqrt(self._freedom))[:, None]
        covariances = [classical, scores.T @ scores]  # the second is MacKinnon and White's HC2
        if clusters is not None:
            count = len(np.unique(clusters))
            spare = count - self._rank - 1
            if spare >= FEWEST_DEGREES:
                sums = _sums(self._influence * residuals[:, None], clusters)
                covariances.append(sums.T @ sums * count / spare)
                degrees = min(degrees, spare)
        return Fit(coefficients, covariances, degrees)


def inverse(gram: np.ndarray) -> np.ndarray:
    """Of one matrix of sums of products, or of a stack of them."""
    return np.linalg.inv(gram + _RIDGE * np.eye(gram.shape[-1]))


def centred(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    """`values`, or each of their columns, less the mean of each `block`."""
    _, codes, sizes = np.unique(block, return_inverse=True, return_counts=True)
    means = (_sums(values, codes).T / sizes).T
    return values - means[codes]


def _sums(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    order = np.argsort(groups, kind="stable")
    _, starts = np.unique(groups[order], return_index=True)
    return np.add.reduceat(values[order], starts, axis=0)
