"""The figures of one instance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from solver.problems.problem import Plot
from solver.problems.registry import problem_of
from studies.analysis.summary import best_runs
from studies.protocol import TEST, TIMING
from studies.report.content import Archive
from studies.report.convergence import BANDS, convergence
from studies.report.fronts import front_plots
from tracking.records.definition import Definition

_MOST_TRIALS = 5


def instance_plots(
    runs: pd.DataFrame,
    archive: Archive,
    solvers: Sequence[str] = (),
    trials: Sequence[int] = (),
    definition: Definition | None = None,
) -> list[Plot]:
    """The convergence curves on an instance, and its best solution, from all `runs` on it.

    Solvers have one figure for each budget, coloured in the order of `solvers`. Of a search or sweep, the `trials`
    are shown, such as its incumbent, and then those that did best on this instance. If the study's `definition` asks
    for fronts, those take the place of the curves.
    """
    if not (runs["status"] == "ok").any():
        return []
    is_trial = runs["trial"].notna() & (runs["stage"] != TEST)
    plots = []
    if definition and definition.objective.front:
        compared = runs[(runs["status"] == "ok") & (runs["stage"] != TIMING)]
        compared = compared[~is_trial[compared.index]] if (~is_trial[compared.index]).any() else compared
        for number, (_, own) in enumerate(compared.groupby("stage", sort=False, observed=True), 1):
            plots += front_plots(own, definition, f"fronts{number}")
        return plots + [plot for run in best_runs(runs).itertuples() for plot in solution_plots(run, archive)]
    for number, (stage, own) in enumerate(runs[~is_trial].groupby("stage", sort=False, observed=True), 1):
        names = dict.fromkeys([*solvers, *own["solver"].unique()])
        contenders = {name: own[own["solver"] == name] for name in names}
        caption = f"Convergence of each solver ({stage}): {BANDS}"
        plots.append(Plot(f"convergence-{number}", caption, partial(convergence, contenders, archive)))
    if is_trial.any():
        contenders = _best_trials(runs[is_trial], trials)
        caption = f"Convergence of the best configurations, chosen on few runs and so partly by luck: {BANDS}"
        plots.append(Plot("convergence-trials", caption, partial(convergence, contenders, archive)))
    for run in best_runs(runs).itertuples():
        plots += solution_plots(run, archive)
    return plots


def solution_plots(run: Any, archive: Archive, suffix: str = "") -> list[Plot]:
    """What its problem draws of a `run`, which is a row of the runs."""
    instance = archive.instance(run.instance)
    plots = problem_of(instance).plots(instance, archive.result(run.key), f"run {run.run}, by {run.solver}")
    return [replace(plot, name=plot.name + suffix) for plot in plots]


def _best_trials(runs: pd.DataFrame, wanted: Sequence[int]) -> dict[str, pd.DataFrame]:
    scores = runs.assign(failed=runs["status"] != "ok").groupby("trial")[["failed", "value"]].mean()
    ranked = scores.sort_values(["failed", "value"], kind="stable").index
    numbers = dict.fromkeys([*(number for number in wanted if number in ranked), *ranked[:_MOST_TRIALS]])
    return {f"trial {number}": runs[runs["trial"] == number] for number in list(numbers)[:_MOST_TRIALS]}
