"""A smooth response surface through all trials, and its lowest point.

A trial's own estimate rests on a few noisy runs. The surface pools them, and unlike a sampler it will go all the way
to the end of a range. It is the mean of a Gaussian process: one smooth curve for each parameter, plus interactions.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from solver.parameters import Choice, Parameter, Params

_CURVE_WIDTH, _INTERACTION_WIDTH, _INTERACTION_WEIGHT = 0.6, 0.8, 0.5
_RUN_NOISE, _MISFIT = 0.5, 0.02  # variances, where that of the values is 1
_GRID = np.linspace(0, 1, 21)
_MOST_POINTS = 300


class Observation(NamedTuple):
    params: Params
    value: float
    runs: int


def lowest_point(space: Mapping[str, Parameter], observations: Sequence[Observation]) -> Params:
    """Descends one parameter at a time, from the observation where the surface is lowest."""
    observations = sorted(observations, key=lambda observation: (-observation.runs, observation.value))[:_MOST_POINTS]
    points = np.array([[_coordinate(p, o.params[name]) for name, p in space.items()] for o in observations])
    unordered = np.array([isinstance(parameter, Choice) for parameter in space.values()])
    grids = [np.arange(len(p.choices)) if isinstance(p, Choice) else _GRID for p in space.values()]

    def kernel(others: np.ndarray) -> np.ndarray:
        apart = others[:, None, :] - points[None, :, :]
        squares = np.where(unordered, apart != 0, apart**2)
        curves = np.exp(-squares / (2 * _CURVE_WIDTH**2)).mean(axis=2)
        return 4 * curves + _INTERACTION_WEIGHT * np.exp(-squares.sum(axis=2) / (2 * _INTERACTION_WIDTH**2))

    with threadpool_limits(1):  # more threads would sum in another order, and results would depend on the cores
        noise = np.diag([_MISFIT + _RUN_NOISE / observation.runs for observation in observations])
        weights = np.linalg.solve(kernel(points) + noise, _standardised([o.value for o in observations]))
        best = points[np.argmin(kernel(points) @ weights)]
        for axis in [*range(len(space))] * 3:
            line = np.tile(best, (len(grids[axis]), 1))
            line[:, axis] = grids[axis]
            best = line[np.argmin(kernel(line) @ weights)]
    return {
        name: parameter.choices[int(x)] if isinstance(parameter, Choice) else parameter.from_unit(float(x))
        for (name, parameter), x in zip(space.items(), best, strict=True)
    }


def _coordinate(parameter: Parameter, value: object) -> float:
    return parameter.choices.index(value) if isinstance(parameter, Choice) else parameter.to_unit(value)  # type: ignore[arg-type]


def _standardised(values: Sequence[float]) -> np.ndarray:
    """Through a logarithm, so that the very bad trials do not decide the shape."""
    excess = np.array(values) - min(values)
    warped = np.log(excess + (np.median(excess) or excess.max() or 1))
    return (warped - warped.mean()) / (warped.std() or 1)
