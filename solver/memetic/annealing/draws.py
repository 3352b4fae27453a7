"""The random choices of a sweep.

A call to the generator for each choice would cost more than judging a move. So each step of the sweep makes one *draw*
of 63 bits, and each choice reads its own bits of it. Random reals come from a table of *noise*, made for each
temperature, of which a visit reads a stretch from a random start.
"""

from typing import NamedTuple

import numpy as np

from solver.compiler.compiling import inlined
from solver.compiler.records import records
from solver.kernels.randomness import Random, bits


class _Bits(NamedTuple):
    lowest: int
    width: int


_NOISE_START = _Bits(0, 10)
_NONCRITICAL_VISIT = _Bits(10, 3)
_OWN_OPTION = _Bits(13, 1)
_FIRST_RIVAL = _Bits(14, 8)
_THRESHOLD_START = _Bits(22, 10)
_SKIPPED_OPTIONS = _Bits(40, 23)

_NOISE_STARTS = 2**_NOISE_START.width


def new_noise(spare: int, random: np.random.Generator) -> np.ndarray:
    """The table of noise, with `spare` entries behind the last start. `prices.set_heat` fills in the two factors.

    exponential      the quantiles of the exponential distribution, shuffled
    log_exponential  their logarithms, which negated have the Gumbel distribution
    gumbel           a factor on a score: the least of several scores, each times one, is a Boltzmann draw among them
    threshold        the factor by which a score may rise under Metropolis's rule
    """
    size = _NOISE_STARTS + spare
    ranks = np.argsort(random.random(size))
    exponential = -np.log((ranks + 0.5) / size)
    noise = records(size, reals="gumbel threshold exponential log_exponential")
    # Rounded, since processors differ in a logarithm's last bit.
    noise["exponential"] = exponential.round(6)
    noise["log_exponential"] = np.log(exponential).round(6)
    return noise


@inlined
def new_draw(random: Random) -> int:
    """63 random bits, so that the number is not negative."""
    return np.int64(bits(random) >> np.uint64(1))  # type: ignore[return-value]


@inlined
def _read(draw: int, field: _Bits) -> int:
    """A whole number in [0, 2 ** width)."""
    mask = (1 << field.width) - 1
    return (draw >> field.lowest) & mask


@inlined
def _read_below(draw: int, field: _Bits, count: int) -> int:
    """A whole number in [0, count)."""
    return (_read(draw, field) * count) >> field.width


@inlined
def visits_noncritical(draw: int) -> bool:
    """True one time in eight."""
    return _read(draw, _NONCRITICAL_VISIT) == 0


@inlined
def offers_own_option(draw: int) -> bool:
    """True every other time."""
    return _read(draw, _OWN_OPTION) == 1


@inlined
def skipped_options(draw: int, most: int) -> int:
    """How many options the sample passes over: from 0 to `most`."""
    return _read_below(draw, _SKIPPED_OPTIONS, most + 1)


@inlined
def first_rival(draw: int, rivals: int) -> int:
    """Which of that many rivals is tried first."""
    return _read_below(draw, _FIRST_RIVAL, rivals)


@inlined
def noise_start(draw: int) -> int:
    """The entry of the noise from which a visit reads its Gumbel factors."""
    return _read(draw, _NOISE_START)


@inlined
def threshold_start(draw: int) -> int:
    """The entry of the noise from which a visit reads its Metropolis thresholds."""
    return _read(draw, _THRESHOLD_START)
