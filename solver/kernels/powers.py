"""y ** exponent, to the last bit or two, in less than half the time. With forgetting, each operation waits for one.

The top bits of y choose a point y0, whose power is in a table; a binomial series does the rest, (y / y0) ** exponent.
"""

import numpy as np

from solver.compiler.compiling import inlined

_BITS = 7
_OCTAVES = 6
_DEGREE = 6
_POINTS = _OCTAVES << _BITS
_SHIFT = 52 - _BITS  # of a float's bits
_ONE = 1023 << _BITS  # the bits of 1.0, so shifted
_MOST_EXPONENTS = 256
_STEEPEST = -2.0  # beyond that, the series would need more terms
REACH = float(2**_OCTAVES)  # y must be at least 1, and below this


def power_table(exponents: np.ndarray) -> np.ndarray:
    """For each exponent a row of its powers and then its series; and a last row of 1 / y0. Or else empty."""
    if not 0 < len(exponents) <= _MOST_EXPONENTS or exponents.min() < _STEEPEST:
        return np.zeros((0, 0))
    points = [2.0 ** (point >> _BITS) * (1 + (point % 2**_BITS + 0.5) / 2**_BITS) for point in range(_POINTS)]
    series = np.cumprod([(exponents - term) / (term + 1) for term in range(_DEGREE)], axis=0).T
    powers = [[point**exponent for point in points] for exponent in exponents.tolist()]
    return np.vstack([np.c_[powers, series], np.r_[1 / np.array(points), np.zeros(_DEGREE)]])


@inlined
def power(table: np.ndarray, row: int, y: float) -> float:
    point = np.uint64((np.float64(y).view(np.int64) >> _SHIFT) - _ONE)
    r = y * table[len(table) - 1, point] - 1.0
    terms = table[row, _POINTS:]
    square = r * r
    low = 1.0 + terms[0] * r + square * (terms[1] + terms[2] * r)
    high = terms[3] + terms[4] * r + terms[5] * square
    return table[row, point] * (low + square * square * high)
