"""Finds the parameters of which one level is better on some instances and another on others, for the conclusions."""

from collections.abc import Mapping
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, gammaln, ndtri, stdtr
from threadpoolctl import threadpool_limits

from solver.parameters.ranges import Params
from studies.analysis.effects.observations import INACTIVE, MOST_RANGES, Levels, Observations
from studies.analysis.effects.regression import (
    FEWEST_DEGREES,
    NEGLIGIBLE_RANK,
    Design,
    Fit,
    Regression,
    centred,
    inverse,
)
from studies.analysis.significance import ALPHA, p_text
from tracking.records.conclusions import Conclusions, InstanceGroup, OpposedEffect
from tracking.records.definition import Definition

_CLEAR = -ndtri(ALPHA / 2)  # the z from which an instance is named
_FEWEST_AT_A_LEVEL = 2
_OBSERVATIONS_PER_RANGE = 8
_SHARE_FOR_COLUMNS = 0.6  # of an instance's degrees of freedom; the rest measure the noise
_SPLITS = 10
_NO_EFFECT = "No parameter's effect stands out from noise"  # how a search's stored note begins
_NO_MEAN_EFFECT = "No importances are given: they describe the mean over all instances, where opposite effects cancel."
_MOST_NAMED = 5
_SMALLEST_P = 1e-6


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


def strongest(observed: Observations, parameters: list[Levels]) -> list[Levels]:
    """As many `parameters` as there is room for, each time the one that best explains what the others have left."""
    design = Design(parameters)
    degrees = [len(rows) - len(np.unique(observed.block[rows])) for rows in observed.by_instance]
    room = _SHARE_FOR_COLUMNS * np.median(degrees)
    if design.matrix.shape[1] <= room:
        return parameters

    matrix = centred(design.matrix[observed.configuration], observed.block)
    rank = centred(observed.rank, observed.block)
    grams = np.array([matrix[rows].T @ matrix[rows] for rows in observed.by_instance])
    unexplained = np.array([matrix[rows].T @ rank[rows] for rows in observed.by_instance])
    inverses = {name: inverse(grams[:, own, own]) for name, own in design.columns.items()}
    widths = {name: own.stop - own.start for name, own in design.columns.items()}

    def coefficients(name: str) -> np.ndarray:
        return np.einsum("ijk,ik->ij", inverses[name], unexplained[:, design.columns[name]])

    def strength(name: str) -> float:
        return float((coefficients(name) * unexplained[:, design.columns[name]]).sum()) / widths[name]

    chosen: list[str] = []
    while left := [name for name in widths if name not in chosen]:
        name = max(left, key=strength)
        # A weaker one is not taken in its place: it might pass off the stronger one's effect as its own.
        if widths[name] > room:
            break
        unexplained -= np.einsum("ijk,ik->ij", grams[:, :, design.columns[name]], coefficients(name))
        room -= widths[name]
        chosen.append(name)
    return [parameter for parameter in parameters if parameter.name in chosen]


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


def with_opposed_effects(
    conclusions: Conclusions, definition: Definition, runs: pd.DataFrame, trials: Mapping[int, Params]
) -> Conclusions:
    """`conclusions` with the key `opposed_effects` and a note on each, if the `runs` of the `trials` show any."""
    if not trials or not (observed := Observations.of(definition, runs, trials)):
        return conclusions
    effects = opposed_effects(observed)
    if not effects:
        return conclusions
    notes = [_NO_MEAN_EFFECT if note.startswith(_NO_EFFECT) else note for note in conclusions.get("notes", [])]
    return conclusions | {"opposed_effects": effects, "notes": [*map(_note, effects), *notes]}


def _note(effect: OpposedEffect) -> str:
    name = effect["parameter"]
    one, other = effect["groups"]
    p = f"p < {_SMALLEST_P:g}" if effect["p"] < _SMALLEST_P else f"p = {p_text(effect['p'])}"
    return (
        f"{name} matters in opposite directions ({p}). {_preference(name, one, other)} {_preference(name, other, one)} "
        f"Tuning {name} for each group apart would gain about {_points(effect['gain'])} in the mean score "
        "over one value for all (cross-validated)."
    )


def _preference(name: str, group: InstanceGroup, other: InstanceGroup) -> str:
    named = ", ".join(group["instances"][:_MOST_NAMED])
    if more := len(group["instances"][_MOST_NAMED:]):
        named += f" and {more} more"
    return f"On {named}, {name} = {group['best']} is {_points(group['lead'])} points better than {other['best']}."


def _points(rpd: float) -> str:
    return f"{rpd:.0f}" if rpd >= 10 else f"{rpd:.2g}"
