"""One side of a comparison: a study, or an earlier version of it, reduced to the runs that can be compared."""

from dataclasses import dataclass

import pandas as pd

from studies.definition import StoredBudget, StoredSolver, StoredStudy
from studies.study import Reported


@dataclass(frozen=True)
class Side:
    """The columns of `runs` are the ledger's, but `stage` always has the name of one of the `budgets`."""

    title: str  # as the user named it
    study: StoredStudy  # as it is now
    runs: pd.DataFrame
    solvers: tuple[StoredSolver, ...]
    budgets: tuple[StoredBudget, ...]
    digests: dict[str, str]  # of the instances that it has runs on, by name
    reported: tuple[Reported, ...] = ()
    is_earlier: bool = False
