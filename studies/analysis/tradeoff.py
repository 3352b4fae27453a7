"""Two objectives against each other."""

import numpy as np
import pandas as pd

from solver.fronts import undominated
from tracking.records.definition import Definition


def tradeoff_axes(definition: Definition, runs: pd.DataFrame) -> list[str]:
    """The study's choice; or the first two of those pursued, the makespan, and what its shops have data for."""
    if definition.objective.front:  # a run is not one point then
        return []
    if definition.tradeoff:
        return [name for name in definition.tradeoff if name in runs]
    objectives = [definition.objective, *(solver.objective for solver in definition.all_solvers)]
    pursued = [name for objective in objectives for name, _ in objective.weights]
    names = dict.fromkeys([*pursued, definition.criterion.problem.value_names[0], "tardiness", "cost", "defects"])
    return [name for name in names if name in runs and name in definition.criterion.problem.value_names][:2]


def with_fronts(runs: pd.DataFrame, first: str, second: str) -> pd.DataFrame:
    """The runs that have both values, with the column `undominated`, which holds among those of one instance."""
    runs = runs.dropna(subset=[first, second])[["run", "instance", "solver", first, second]].reset_index(drop=True)
    marks = np.zeros(len(runs), bool)
    for _, own in runs.groupby("instance"):
        marks[own.index] = undominated(own[[first, second]].to_numpy(float), keep_equals=True)
    return runs.assign(undominated=marks)
