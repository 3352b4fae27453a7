"""The report's table of published numbers beside the study's own."""

import numpy as np
import pandas as pd

from solver.criterion import Criterion
from studies.analysis.external.reported import BEST, MEANING, RUN, lowest, marked
from studies.report.tables import Column, Table

_TOLERANCE = 1e-6


def reported_table(
    rows: pd.DataFrame, runs: pd.DataFrame, instances: list[str], name: str, criterion: Criterion
) -> Table:
    """The best and the mean on each of the `instances`, of the study's `runs` and of the reported `rows`."""
    bounds = pd.concat([runs, rows]).groupby("instance")["lower_bound"].max().reindex(instances)
    columns = [Column("Instance", instances)]
    if bounds.notna().any():
        columns.append(Column("Lower bound", bounds, ".7g"))
    for solver, own in runs.groupby("solver", sort=False):
        values = own.groupby("instance")["value"]
        columns += _measures(str(solver), values.min(), values.mean(), values.count(), instances, criterion)
    notes: dict[str, list[str]] = {instance: [] for instance in instances}
    for label, own in rows.groupby("solver", sort=False):
        means = own[own[MEANING] != BEST].groupby("instance")["value"].mean()
        counts = own[own[MEANING] == RUN].groupby("instance").size()
        columns += _measures(marked(str(label)), lowest(own), means, counts, instances, criterion)
        least = np.fmin(lowest(own).reindex(instances), means.reindex(instances))
        for instance in bounds.index[least < bounds - _TOLERANCE]:
            notes[instance].append(f"{label} is below the lower bound")
    if any(notes.values()):
        columns.append(Column("Note", ["; ".join(own) for own in notes.values()]))
    caption = (
        "Our results beside the reported ones, which are unchecked and whose budget is unknown. "
        "A best depends on the number of runs, so it is in no test."
    )
    return Table(name, caption, columns)


def _measures(
    group: str, best: pd.Series, mean: pd.Series, runs: pd.Series, instances: list[str], criterion: Criterion
) -> list[Column]:
    """Only those that have a number."""
    measures = [
        ("Best", criterion.shown(best), ".7g"),
        ("Mean", criterion.shown(mean), criterion.number_format(".1f")),
        ("Runs", runs, ".0f"),
    ]
    return [Column(title, values.reindex(instances), spec, group) for title, values, spec in measures if len(values)]
