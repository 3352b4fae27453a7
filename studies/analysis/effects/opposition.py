"""Finds parameters of which one level is better on some instances, and another on others."""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, gammaln, ndtri, stdtr
from threadpoolctl import threadpool_limits

from studies.analysis.effects.gain import Responses
from studies.analysis.effects.levels import INACTIVE, MOST_RANGES, Levels
from studies.analysis.effects.observations import Observations
from studies.analysis.effects.regression import FEWEST_DEGREES, NEGLIGIBLE_RANK, Design, Fit, Regression, centred
from studies.analysis.effects.screening import strongest
from studies.analysis.significance import ALPHA
from tracking.records.conclusions import InstanceGroup, OpposedEffect

_CLEAR = -ndtri(ALPHA / 2)  # the z from which an instance is named
_FEWEST_AT_A_LEVEL = 2
_OBSERVATIONS_PER_RANGE = 8


class _Reversal(NamedTuple):
    """Two levels, and on each instance the z of the second's results minus the first's."""

    first: int
    second: int
    z: np.ndarray
    p: float


class _InstanceFits(NamedTuple):
    design: Design
    of_ranks: list[Fit]
    rpd_coefficients: np.ndarray  # instances by columns


def opposed_effects(observed: Observations) -> list[OpposedEffect]:
    """The parameters that matter in opposite directions, by falling gain. The 5% level holds for all together."""
    if len(observed.instances) < 2:
        return []
    typical = int(np.median(np.bincount(observed.instance)))
    varied = observed.parameters(ranges=min(max(typical // _OBSERVATIONS_PER_RANGE, 2), MOST_RANGES))
    if not varied:
        return []
    effects = []
    with threadpool_limits(1):  # threads only slow down such small matrices
        parameters = strongest(observed, varied)
        if not parameters:
            return []
        fits = _fit_each_instance(observed, Design(parameters))
        for parameter in parameters:
            reversals = _reversals(observed, fits, parameter, len(varied))
            if reversals and (effect := _first_that_gains(observed, fits, parameter, reversals)):
                effects.append(effect)
    return sorted(effects, key=lambda effect: -effect["gain"])


def gail_simon(z: np.ndarray) -> np.ndarray:
    """Gail and Simon's p that all effects have one sign, for each column of `z`, which has a row for each instance."""
    statistic = np.minimum((np.maximum(z, 0) ** 2).sum(axis=0), (np.minimum(z, 0) ** 2).sum(axis=0))
    others = len(z) - 1
    counts = np.arange(1, others + 1)
    binomial = np.exp(gammaln(others + 1) - gammaln(counts + 1) - gammaln(others - counts + 1) - others * np.log(2))
    return binomial @ chdtrc(counts[:, None], statistic)


def _fit_each_instance(observed: Observations, design: Design) -> _InstanceFits:
    of_ranks = []
    rpd_coefficients = []
    for rows in observed.by_instance:
        regression = Regression(design.matrix[observed.configuration[rows]], observed.block[rows])
        of_ranks.append(regression.fit(observed.rank[rows]))
        rpd_coefficients.append(regression.coefficients(observed.rpd[rows]))
    return _InstanceFits(design, of_ranks, np.array(rpd_coefficients))


def _reversals(observed: Observations, fits: _InstanceFits, parameter: Levels, parameters: int) -> list[_Reversal]:
    """The significant ones, the clearest first. Bonferroni's correction is over pairs of levels and `parameters`."""
    count = len(parameter.labels)
    first, second = np.array(list(combinations(range(count), 2))).T
    weights = np.eye(count)[second] - np.eye(count)[first]
    columns = fits.design.level_columns[parameter.name]
    estimates = [fit.contrasts(columns, weights) for fit in fits.of_ranks]
    differences = np.array([estimate.values for estimate in estimates])
    errors = np.array([estimate.errors for estimate in estimates])
    degrees = np.array([[fit.degrees] for fit in fits.of_ranks])

    codes = parameter.codes[observed.configuration]
    active = codes != INACTIVE
    met = np.bincount(observed.instance[active] * count + codes[active], minlength=len(degrees) * count)
    is_met = met.reshape(-1, count) >= _FEWEST_AT_A_LEVEL
    is_measured = is_met[:, first] & is_met[:, second] & (degrees >= FEWEST_DEGREES)

    t = np.maximum(np.abs(differences) - NEGLIGIBLE_RANK, 0) / errors
    tail = np.maximum(stdtr(np.maximum(degrees, 1), -t), np.finfo(float).tiny)
    z = np.where(is_measured, -ndtri(tail) * np.sign(differences), 0)
    p = gail_simon(z) * comb(count, 2) * parameters
    significant = [pair for pair in np.argsort(p, kind="stable") if p[pair] < ALPHA]
    return [_Reversal(first[pair], second[pair], z[:, pair], float(p[pair])) for pair in significant]


def _first_that_gains(
    observed: Observations, fits: _InstanceFits, parameter: Levels, reversals: list[_Reversal]
) -> OpposedEffect | None:
    """Two poor levels may swap places while a third is the best everywhere. That is no reason to tune apart."""
    responses = Responses(observed, parameter, _without_the_others(observed, fits, parameter))
    for reversal in reversals:
        sides = [reversal.z > _CLEAR, reversal.z < -_CLEAR]
        if not all(side.any() for side in sides):
            continue
        bests = [responses.best_level(side) for side in sides]
        if bests[0] == bests[1]:
            continue
        differences = responses.means[:, bests[1]] - responses.means[:, bests[0]]
        leads = [_mean(differences[sides[0]]), _mean(-differences[sides[1]])]
        gain = responses.gain_apart(reversal.first, reversal.second)
        if min(gain, *leads) <= 0:
            continue
        groups: list[InstanceGroup] = [
            {"best": parameter.labels[best], "lead": lead, "instances": _names(observed, side)}
            for best, lead, side in zip(bests, leads, sides, strict=True)
        ]
        return {
            "parameter": parameter.name,
            "groups": groups,
            "unclear": _names(observed, ~(sides[0] | sides[1])),
            "gain": gain,
            "p": reversal.p,
            "levels": parameter.labels,
            "effects": responses.by_name(),
        }
    return None


def _without_the_others(observed: Observations, fits: _InstanceFits, parameter: Levels) -> np.ndarray:
    """Each observation's RPD, less what its block and the other parameters add on its instance."""
    own = fits.design.columns[parameter.name]
    results = np.empty(len(observed.rpd))
    for rows, coefficients in zip(observed.by_instance, fits.rpd_coefficients, strict=True):
        matrix = fits.design.matrix[observed.configuration[rows]]
        residuals = centred(observed.rpd[rows] - matrix @ coefficients, observed.block[rows])
        results[rows] = residuals + matrix[:, own] @ coefficients[own]
    return results


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.sum() / max(len(known), 1))


def _names(observed: Observations, chosen: np.ndarray) -> list[str]:
    """In the order of the study's file."""
    names = {observed.instances[at] for at in np.flatnonzero(chosen)}
    return [name for name in observed.definition.instances if name in names]
