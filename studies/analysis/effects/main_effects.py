"""Each parameter's mean RPD at each of its levels, over all instances, with intervals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from solver.parameters.ranges import as_text
from studies.analysis.effects.observations import INACTIVE, Levels, Observations, number_text
from studies.analysis.effects.regression import FEWEST_DEGREES, NEGLIGIBLE_RANK, Design, Fit, Regression
from studies.analysis.significance import ALPHA
from tracking.records.conclusions import Factor

_FEWEST_AT_THE_BEST = 3
_VAST = 10  # times the range of all results: an interval this wide says only that the effect cannot be measured


@dataclass(frozen=True)
class MainEffect:
    """The lists have an entry for each level."""

    name: str
    labels: list[str]
    means: list[float]
    margins: list[float]  # half of the 95% interval of the level's distance from the average; NaN if unknown
    best: int | None = None  # the level that is significantly better than each other one
    is_number: bool = False


def main_effects(observed: Observations | None) -> list[MainEffect]:
    """Of all parameters that were varied, each with the instances and the other parameters held equal."""
    if observed is None or not (parameters := observed.parameters()):
        return []
    design = Design(parameters)
    regression = Regression(design.matrix[observed.configuration], observed.block)
    of_rpd = regression.fit(observed.rpd, clusters=observed.configuration)
    of_ranks = regression.fit(observed.rank, clusters=observed.configuration)
    average = np.mean([observed.rpd[rows].mean() for rows in observed.by_instance])
    alpha = ALPHA / len(parameters)

    effects = []
    for parameter in parameters:
        columns = design.level_columns[parameter.name]
        counts = _counts(observed, parameter)
        estimate = of_rpd.contrasts(columns, np.eye(len(counts)) - counts / counts.sum())
        margins = _quantile(of_rpd, ALPHA) * estimate.errors
        margins[margins > _VAST * np.ptp(observed.rpd)] = np.nan
        best = int(np.argmin(estimate.values))
        # Means alone would be swayed by a few very bad runs, and by the misfit that those cause.
        is_clear = (
            counts[best] >= _FEWEST_AT_THE_BEST
            and _least_lead(of_rpd, columns, best, alpha) > 0
            and _least_lead(of_ranks, columns, best, alpha) > NEGLIGIBLE_RANK
        )
        effects.append(
            MainEffect(
                name=parameter.name,
                labels=parameter.labels,
                means=(average + estimate.values).tolist(),
                margins=margins.tolist(),
                best=best if is_clear else None,
                is_number=parameter.is_number,
            )
        )
    return effects


def table_effects(factors: list[Factor], observed: Observations | None) -> list[MainEffect]:
    """The means of an orthogonal table's `factors`, with the intervals that its `observed` rows give them."""
    fitted = {effect.name: effect for effect in main_effects(observed)}
    effects = []
    for factor in factors:
        labels = [as_text(level) for level in factor["levels"]]
        effect = fitted.get(factor["name"], MainEffect(factor["name"], [], [], []))
        keys = [number_text(float(level)) for level in factor["levels"]] if effect.is_number else labels
        margin_of = dict(zip(effect.labels, effect.margins, strict=True))
        margins = [margin_of.get(key, np.nan) for key in keys]
        # The table counts a failed row as the worst and the fit leaves it out, so the two may disagree.
        lowest = int(np.argmin(factor["means"]))
        is_clear = effect.best is not None and effect.labels[effect.best] == keys[lowest]
        best = lowest if is_clear else None
        effects.append(MainEffect(factor["name"], labels, factor["means"], margins, best, effect.is_number))
    return effects


def _counts(observed: Observations, parameter: Levels) -> np.ndarray:
    codes = parameter.codes[observed.configuration]
    return np.bincount(codes[codes != INACTIVE])


def _quantile(fit: Fit, alpha: float) -> float:
    if fit.degrees < FEWEST_DEGREES:
        return np.nan
    return float(stdtrit(fit.degrees, 1 - alpha / 2))


def _least_lead(fit: Fit, columns: slice, best: int, alpha: float) -> float:
    """The lower confidence limit of the level `best`'s lead over its closest rival."""
    levels = np.eye(columns.stop - columns.start + 1)
    leads = fit.contrasts(columns, np.delete(levels, best, axis=0) - levels[best])
    return float(np.min(leads.values - _quantile(fit, alpha) * leads.errors))
