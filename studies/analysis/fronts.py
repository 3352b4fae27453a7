"""What the fronts of a study's runs show together: their points, what each solver attains, and doubts on the boxes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from solver.fronts import Box, Points, as_costs, size_of, undominated
from solver.schedules.objectives import HYPERVOLUME, Objective
from tracking.records.definition import Definition
from tracking.records.fronts import POINTS
from tracking.records.overview import first_names

_OF_RUN = ["run", "stage", "solver", "instance", "repeat", "trial"]
_NOTABLE_SHARE = 0.1  # of the runs on an instance
_FILLED = 1e-3  # of a box


def points_table(runs: pd.DataFrame, objective: Objective) -> pd.DataFrame:
    """A row for each point of these `runs`. It is `undominated` if no other on its instance is better.

    An objective that is named like another column begins with `front_`.
    """
    runs = runs[runs[POINTS].notna()]
    sizes = [size_of(front) for front in runs[POINTS]]
    table = runs[_OF_RUN].iloc[np.repeat(np.arange(len(runs)), sizes)].reset_index(drop=True)
    table["point"] = [point for size in sizes for point in range(size)]
    table["undominated"] = False
    points = {name: [value for front in runs[POINTS] for value in front[name]] for name in objective.directions}
    costs = as_costs(points, objective)
    for _, own in table.groupby("instance", observed=True):
        table.loc[own.index, "undominated"] = undominated(costs[own.index], keep_equals=True)
    return table.assign(**{"front_" * (name in table) + name: values for name, values in points.items()})


def median_attainment(fronts: Sequence[Points], objective: Objective) -> np.ndarray:
    """The corners of what at least half of the `fronts` reach or beat, in the order of the first of two objectives."""
    import moocore

    costs = [as_costs(front, objective) for front in fronts]
    sets = np.repeat(np.arange(len(costs)), list(map(len, costs)))
    corners = moocore.eaf(np.vstack(costs), sets=sets, percentiles=[50])[:, :2]
    return corners[np.argsort(corners[:, 0])] * [sign for _, sign in objective.front]


def box_warnings(runs: pd.DataFrame, definition: Definition) -> list[str]:
    """Where the hypervolume cannot tell the `runs` of the study with this `definition` apart."""
    if not definition.objective.front:
        return []
    is_outside = (runs[HYPERVOLUME].dropna() == 0).groupby(runs["instance"], observed=True).mean()
    doubted = [str(name) for name in is_outside.index[is_outside > _NOTABLE_SHARE]]
    warnings = []
    if unboxed := [name for name in doubted if not definition.box_of(name)]:
        warnings.append(
            f"All first runs failed on {first_names(unboxed)}, so there is no box, and every front counts as 0. "
            "Give one with the key `box`."
        )
    if narrow := [name for name in doubted if name not in unboxed]:
        warnings.append(
            f"On {first_names(narrow)}, over a tenth of the fronts lie wholly outside the box, and all count as 0. "
            "To tell them apart, give a wider one with the key `box`; no run is made again for that."
        )
    unfilled = (runs[HYPERVOLUME] - 1).abs().groupby(runs["instance"], observed=True).quantile(0.5)
    if wide := [str(name) for name in unfilled.index[(unfilled > 0) & (unfilled < _FILLED)]]:
        warnings.append(
            f"On {first_names(wide)}, most fronts fill the whole box, so their hypervolumes hardly differ. "
            "One far-off point can cause that. Give a narrower box with the key `box`; no run is made again for that."
        )
    return warnings


def widest_box(boxes: Sequence[Box], objective: Objective) -> Box:
    """The smallest that holds all the `boxes`."""
    ends = {name: [end for box in boxes for end in box[name]] for name in objective.directions}
    return {name: sorted([min(ends[name]), max(ends[name])], reverse=sign < 0) for name, sign in objective.front}
