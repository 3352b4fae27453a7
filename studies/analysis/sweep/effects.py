"""What each swept parameter does to RPD, alone and in pairs.

Forbidden rules and failures leave holes in the grid. A plain mean would then credit a value with the company that it
keeps. So values are compared only within *blocks*, which are combinations that agree in the other parameters, and these
comparisons are joined by least squares. In a grid without holes, that gives the plain means.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from solver.criterion import LARGEST_RPD, mean_cost, tie_groups
from solver.parameters.ranges import Params, Value, as_text
from studies.analysis.significance import mean_interval
from studies.protocol import SWEEP
from tracking.records.definition import Definition

MOST_POINTS = 40  # of one parameter's curve; neighbouring values share a point beyond that
MOST_CELLS = 12  # along one side of a heat map
MOST_PAIRED = 5  # parameters, which make ten heat maps
_DIGITS = 8

Floats = NDArray[np.float64]
Codes = NDArray[np.int64]
Switches = Mapping[str, Sequence[str]]  # as in `SweepDesign`
INACTIVE = -1
MEASURES = ["runs", "failed", "mean_rpd"]


@dataclass(frozen=True)
class SweepResults:
    """Each array has a row for each combination."""

    levels: dict[str, list[Value]]
    trials: NDArray[np.int64]  # their numbers
    positions: dict[str, NDArray[np.int64]]  # of each parameter's value among its levels, or INACTIVE
    runs: NDArray[np.int64]
    failed: NDArray[np.int64]
    is_complete: NDArray[np.bool_]  # whether all its runs were made, and none failed
    unit: str  # what a column of `rpds` is: "instances", or "repeats" if there is only one instance
    rpds: NDArray[np.float64]  # NaN where the combination is not complete
    means: NDArray[np.float64]  # its mean RPD; likewise

    @classmethod
    def of(cls, definition: Definition, runs: pd.DataFrame, trials: Mapping[int, Params]) -> "SweepResults":
        """From the `runs` of the sweep with this `definition`, finished or not, and the parameters of its `trials`."""
        numbers = pd.Index(list(trials), dtype="int64")
        swept = (runs["stage"] == SWEEP) & runs["trial"].isin(numbers)
        runs = runs.loc[swept, ["trial", "instance", "repeat", "status", "value", "reference"]]
        rows = numbers.get_indexer(runs["trial"].astype("int64"))
        made = np.bincount(rows, minlength=len(numbers))
        failed = np.bincount(rows[(runs["status"] != "ok").to_numpy()], minlength=len(numbers))
        is_complete = made - failed == len(definition.instances) * definition.repeats

        instances = pd.Index(list(definition.instances))
        by_run = np.full((len(numbers), len(instances), definition.repeats), np.nan)
        by_run[rows, instances.get_indexer(runs["instance"]), runs["repeat"].to_numpy(int)] = runs["value"]
        references = runs.groupby("instance", observed=True)["reference"].first().reindex(instances).to_numpy(float)
        by_run[~is_complete] = np.nan
        unit = "instances"
        costs = np.array([mean_cost(cell) for cell in by_run.reshape(-1, definition.repeats).tolist()])
        costs = costs.reshape(len(numbers), len(instances))
        score = definition.criterion.score
        by_unit = score.of(costs, references)
        if len(instances) == 1:
            unit = "repeats"
            by_unit = score.of(by_run[:, 0], references)

        positions = {name: _positions(name, values, trials) for name, values in definition.levels.items()}
        return cls(
            definition.levels,
            numbers.to_numpy(),
            positions,
            made,
            failed,
            is_complete,
            unit,
            by_unit,
            score.means(costs, references),
        )

    def ranking(self) -> pd.DataFrame:
        """A row for each combination, the best first: its trial, its values, and then the `MEASURES`."""
        columns = {"trial": pd.Series(self.trials)}
        for name, values in self.levels.items():
            title = f"{name} (parameter)" if name in ("trial", *MEASURES) else name
            columns[title] = _column(values, self.positions[name])
        columns |= {"runs": pd.Series(self.runs), "failed": pd.Series(self.failed), "mean_rpd": pd.Series(self.means)}
        # Ties are in the order of the grid, as when the winner was chosen.
        order = np.lexsort(
            [*reversed(self.positions.values()), tie_groups(np.nan_to_num(self.means, nan=2 * LARGEST_RPD))]
        )
        return pd.DataFrame(columns).take(order).reset_index(drop=True)


def _positions(name: str, values: list[Value], trials: Mapping[int, Params]) -> NDArray[np.int64]:
    index: dict[Value | None, int] = {value: position for position, value in enumerate(values)}
    return np.array([index.get(params.get(name), INACTIVE) for params in trials.values()], dtype=np.int64)


def _column(values: list[Value], positions: NDArray[np.int64]) -> pd.Series:
    """Whole numbers and booleans keep their type where the parameter is inactive in some rows."""
    if all(isinstance(value, float) for value in values):
        return pd.Series(np.array([*values, np.nan])[positions])
    return pd.Series(pd.array(values).take(positions, allow_fill=True))


class ParameterEffect(NamedTuple):
    """Mean RPD at each value of one parameter, where it is active."""

    name: str
    labels: list[str]
    is_number: bool
    means: Floats  # NaN for a value without a complete combination
    margins: Floats  # half the 95% interval of a value's distance from the average; NaN with a single unit
    complete: Codes  # combinations at each value
    failed: Codes
    is_confounded: bool  # whether other parameters change with it, so that these are plain means

    @property
    def range(self) -> float:
        """From its best value to its worst."""
        return float(np.nanmax(self.means) - np.nanmin(self.means))


class PairEffect(NamedTuple):
    """Mean RPD at each pair of values of two parameters."""

    names: tuple[str, str]
    labels: tuple[list[str], list[str]]
    means: Floats  # a row for each label of the first
    is_confounded: bool


class _Axis(NamedTuple):
    labels: list[str]
    codes: Codes  # for each combination, the index of its label, or INACTIVE


class _Fit(NamedTuple):
    means: Floats  # by level and unit
    is_confounded: bool


def parameter_effects(results: SweepResults, switches: Switches) -> list[ParameterEffect]:
    """The effect of each parameter that has several values and a result, the largest range first."""
    effects = []
    for name, values in results.levels.items():
        axis = _axis(results, name, MOST_POINTS)
        is_active = axis.codes != INACTIVE
        if len(values) < 2 or not (is_active & results.is_complete).any():
            continue
        count = len(axis.labels)
        fit = _fit(results, axis.codes, count, _others(results, [name], switches))
        effect = ParameterEffect(
            name=name,
            labels=axis.labels,
            is_number=not any(isinstance(value, str | bool) for value in values),
            means=fit.means.mean(axis=1),
            margins=_margins(fit.means),
            complete=np.bincount(axis.codes[is_active & results.is_complete], minlength=count),
            failed=np.bincount(axis.codes[is_active & (results.failed > 0)], minlength=count),
            is_confounded=fit.is_confounded,
        )
        effects.append(effect)
    return sorted(effects, key=lambda effect: -effect.range)


def pair_effects(results: SweepResults, switches: Switches, names: Sequence[str]) -> list[PairEffect]:
    """The effect of each pair of the parameters `names` that are ever active together."""
    effects = []
    for first, second in combinations(names, 2):
        rows = _axis(results, first, MOST_CELLS, shows_inactive=second in switches[first])
        columns = _axis(results, second, MOST_CELLS, shows_inactive=first in switches[second])
        is_shown = (rows.codes != INACTIVE) & (columns.codes != INACTIVE)
        if not (is_shown & results.is_complete).any():
            continue
        shape = (len(rows.labels), len(columns.labels))
        cells = np.where(is_shown, rows.codes * shape[1] + columns.codes, INACTIVE)
        fit = _fit(results, cells, shape[0] * shape[1], _others(results, [first, second], switches))
        means = fit.means.mean(axis=1).reshape(shape)
        effects.append(PairEffect((first, second), (rows.labels, columns.labels), means, fit.is_confounded))
    return effects


def _axis(results: SweepResults, name: str, most: int, shows_inactive: bool = False) -> _Axis:
    values = results.levels[name]
    groups = np.array_split(np.arange(len(values)), min(most, len(values)))
    labels = []
    for group in groups:
        ends = dict.fromkeys(as_text(values[end]) for end in (group[0], group[-1]))
        labels.append(" to ".join(ends))
    group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    positions = results.positions[name]
    is_inactive = positions == INACTIVE
    if shows_inactive and is_inactive.any():
        return _Axis([*labels, "inactive"], np.where(is_inactive, len(labels), group_of[positions]))
    return _Axis(labels, np.where(is_inactive, INACTIVE, group_of[positions]))


def _others(results: SweepResults, names: Sequence[str], switches: Switches) -> list[str]:
    """The parameters to hold equal. Those that `names` switch on or off cannot be, and are averaged over."""
    return [other for other in results.levels if other not in names and not set(switches[other]) & set(names)]


def _fit(results: SweepResults, codes: Codes, count: int, others: Sequence[str]) -> _Fit:
    """Fits RPD = level + block, on each unit by itself. `codes` has each combination's level, of so many (`count`)."""
    used = results.is_complete & (codes != INACTIVE)
    blocks = np.zeros(used.sum(), dtype=np.int64)
    for other in others:
        blocks, _ = pd.factorize(blocks * (len(results.levels[other]) + 1) + results.positions[other][used] + 1)
    present, levels = np.unique(codes[used], return_inverse=True)
    cells = pd.DataFrame(results.rpds[used]).groupby([levels, blocks]).mean()
    rpds = cells.to_numpy()
    in_level = _indicator(cells.index.get_level_values(0).to_numpy())
    in_block = _indicator(cells.index.get_level_values(1).to_numpy())

    level_sizes = in_level.sum(axis=1)
    per_block = sparse.diags_array(1 / in_block.sum(axis=1))
    meetings = in_level @ in_block.T
    information = np.diag(level_sizes) - (meetings @ per_block @ meetings.T).toarray()
    block_means = per_block @ (in_block @ rpds)
    effects, _, rank, _ = np.linalg.lstsq(
        information + 1,  # which makes the effects add up to 0
        in_level @ rpds - meetings @ block_means,
        rcond=1e-10,
    )

    means = np.full((count, rpds.shape[1]), np.nan)
    is_confounded = bool(rank < len(present))
    has_no_holes = len(cells) == in_level.shape[0] * in_block.shape[0]
    if is_confounded or has_no_holes:  # in the fit, one huge RPD would drown the digits of all others
        means[present] = in_level @ rpds / level_sizes[:, None]
    else:
        block_effects = block_means - per_block @ (meetings.T @ effects)
        means[present] = effects + block_effects.mean(axis=0)
    return _Fit(means.round(_DIGITS) + 0.0, is_confounded)  # rounding errors would colour a flat heat map


def _indicator(groups: Codes) -> sparse.csr_array:
    """A row for each group, with a 1 for each of its members."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def _margins(means: Floats) -> Floats:
    """Paired: how hard an instance is for all values alike does not widen an interval."""
    margins = np.full(len(means), np.nan)
    for level, distances in enumerate(means - np.nanmean(means, axis=0)):
        mean, _, high = mean_interval(distances)
        if mean is not None and high is not None:
            margins[level] = high - mean
    return margins
