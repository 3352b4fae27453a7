"""The runs of a sweep, gathered by combination."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from solver.criterion import LARGEST_RPD, mean_cost, mean_rpds, rpds, tie_groups
from solver.parameters.ranges import Params, Value
from studies.protocol import SWEEP
from tracking.records.definition import Definition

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
        by_unit = rpds(costs, references)
        if len(instances) == 1:
            unit = "repeats"
            by_unit = rpds(by_run[:, 0], references)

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
            mean_rpds(costs, references),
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
