"""The columns that a table of runs has for fronts."""

from typing import TYPE_CHECKING

from solver.fronts import hypervolume, igd_plus, size_of
from solver.schedules.objectives import HYPERVOLUME
from tracking.records.definition import Definition

if TYPE_CHECKING:
    import pandas as pd

POINTS = "front points"  # for the analysis; it has a space, so that no parameter can have its name
IGD_PLUS = "igd_plus"
SIZE = "front_size"
INDICATORS = [HYPERVOLUME, IGD_PLUS, SIZE]


def indicators(instances: "pd.Series", fronts: "pd.Series", definition: Definition) -> "pd.DataFrame":
    """The `INDICATORS` of runs that found these `fronts` on these `instances`. A run that has failed has None.

    IGD+ is against the undominated points of all these runs.
    """
    import pandas as pd

    table = pd.DataFrame(index=fronts.index, columns=INDICATORS, dtype=float)
    found = fronts.dropna()
    for name, own in found.groupby(instances[found.index], observed=True):
        box = definition.box_of(str(name))
        table.loc[own.index, HYPERVOLUME] = [hypervolume(front, box) for front in own]
        table.loc[own.index, SIZE] = [size_of(front) for front in own]
        if box:
            table.loc[own.index, IGD_PLUS] = igd_plus(list(own), box)
    return table.astype({SIZE: "Int64"})
