"""A study's results in a few rows."""

import sys

import pandas as pd

from solver.criterion import Criterion, Score
from solver.results import Ending
from solver.schedules.objectives import MAKESPAN
from studies.analysis.external.reported import STAGE, reported_warnings
from studies.analysis.scores import SCORE_COLUMNS, Scores
from studies.protocol import TEST, TIMING
from tracking.records.conclusions import Conclusions, score_of
from tracking.records.definition import Definition, StoredSolver
from tracking.records.fronts import IGD_PLUS, SIZE
from tracking.records.overview import first_names

_SHRINK = 2.0**-32  # changes no digit, and lets a sum of the largest floats stay finite
PENALTY_HINT = (
    'If run time is what counts, set `objective = "seconds"` and `timeout_penalty = 10`: a time-out is then a result.'
)
_OWN_COUNT = ("memetic", "cpsat")


def holdout_summary(conclusions: Conclusions) -> pd.DataFrame:
    """A row for each configuration in the test of a calibration with these `conclusions`."""
    measures = ["mean_rpd", "low", "high", "difference", "p"]
    table = pd.DataFrame(conclusions.get("test", []), columns=["solver", "runs", "failed", *measures])
    return table.astype(dict.fromkeys(measures, float))


def solver_summary(runs: pd.DataFrame, conclusions: Conclusions | None = None) -> pd.DataFrame:
    """A row for each solver in each stage of these `runs`, and for the published numbers in their `conclusions`."""
    summary = _own_summary(runs, score_of(conclusions or {}))
    if not conclusions or not conclusions.get("reported"):
        return summary
    reported = pd.DataFrame(conclusions["reported"], columns=["solver", "runs", "mean_rpd"]).assign(stage=STAGE)
    reported = reported.astype({"runs": float, "mean_rpd": float})
    return pd.concat([summary, reported], ignore_index=True).astype({"runs": "Int64", "failed": "Int64"})


def _own_summary(runs: pd.DataFrame, score: Score) -> pd.DataFrame:
    summary = (
        runs.assign(failed=runs["status"] != "ok", rpd=score.of(runs["value"], runs["reference"]))
        .groupby(["stage", "solver"], sort=False, observed=True)
        .agg(
            runs=("status", "size"),
            failed=("failed", "sum"),
            sd_rpd=("rpd", "std"),
            mean_evaluations=("evaluations", "mean"),
            mean_seconds=("seconds", "mean"),
        )
        .drop(TIMING, level="stage", errors="ignore")
        .reset_index()
        .astype({"stage": str, "solver": str})
    )
    scores = {
        stage: Scores.of(runs.loc[runs["stage"] == stage, SCORE_COLUMNS], rows["solver"], score)
        for stage, rows in summary.groupby("stage")
    }
    means = [scores[row.stage].mean_rpd(row.solver) for row in summary.itertuples()]
    summary.insert(list(summary).index("sd_rpd"), "mean_rpd", pd.Series(means, dtype=float))
    return summary


def with_mean_values(summary: pd.DataFrame, runs: pd.DataFrame, keys: list[str], criterion: Criterion) -> pd.DataFrame:
    """Adds `mean_value` to a `summary` of these `runs`, whose rows are named by the `keys`, if its scale is news."""
    is_news = criterion.is_plain or criterion.is_timed or not criterion.has_known_scale
    if not is_news or "mean_rpd" not in summary or "mean_value" in summary:
        return summary
    if criterion.score.failure:
        runs = runs.assign(value=runs["value"].fillna(criterion.score.failure))
    if keys == ["trial"]:  # a winner's test is on other instances
        runs = runs[runs["stage"] != TEST]
    shrunk = (runs["value"] * _SHRINK).groupby([runs[key] for key in [*keys, "instance"]], observed=True).mean()
    largest = sys.float_info.max * _SHRINK  # which rounding can pass
    means = criterion.shown(shrunk.groupby(keys, observed=True).mean().clip(-largest, largest) / _SHRINK)
    rows = pd.MultiIndex.from_frame(summary[keys]) if len(keys) > 1 else summary[keys[0]]
    shown = pd.Series(means.reindex(rows).to_numpy(), summary.index)
    summary = summary.copy()
    summary.insert(list(summary).index("mean_rpd"), "mean_value", shown.where(summary["mean_rpd"].notna()))
    for name in (IGD_PLUS, SIZE) if criterion.objective.front else ():
        on_each = runs[name].astype(float).groupby([runs[key] for key in [*keys, "instance"]], observed=True).mean()
        overall = on_each.groupby(keys, observed=True).mean().reindex(rows).to_numpy()
        summary.insert(list(summary).index("mean_rpd"), f"mean_{name}", overall)
    return summary


def best_runs(runs: pd.DataFrame, by: str = "value") -> pd.DataFrame:
    """The best run on each instance, among those whose schedule was checked."""
    succeeded = runs.loc[(runs["ending"] == Ending.OK) & runs["checked"], ["instance", by]]
    return runs.loc[succeeded.groupby("instance", sort=False, observed=True)[by].idxmin()]


def remarkable_results(runs: pd.DataFrame, criterion: Criterion) -> list[str]:
    """Main values below a proven lower bound, which is a fault, and those that beat a published best."""
    name = criterion.problem.value_names[0]
    best = best_runs(runs, name)
    best = best.assign(main=best[name])
    below = best[best["main"] < best["lower_bound"] - 1e-6]
    beaten = best[(best["reference_source"] == "published") & (best["main"] < best["reference"] - 1e-6)]
    remarks = [
        f"FAULT: {run.solver} has {name} {run.main:g} on {run.instance}, below the proven lower bound of "
        f"{run.lower_bound:g}. Either the bound or the solution is wrong; see run {run.run}."
        for run in below.itertuples()
    ]
    too_low = best[(best["reference_source"] == "given") & (best["reference"] < best["lower_bound"] - 1e-6)]
    if criterion.is_main_value and len(too_low):
        remarks.append(f"The given reference is below the lower bound on {first_names(list(too_low['instance']))}.")
    if records := [f"{run.instance} ({run.main:g} < {run.reference:g})" for run in beaten.itertuples()]:
        remarks.append(f"The published best-known {name} is beaten on {', '.join(records)}.")
    return remarks


def count_failures(runs: pd.DataFrame, criterion: Criterion) -> int:
    """A run that rejects its configuration has no value, but has not failed."""
    return int(runs["ending"].isin(list(filter(criterion.is_fault, Ending))).sum())


def ending_warnings(runs: pd.DataFrame, criterion: Criterion) -> list[str]:
    """What the user is told of the `runs` that rejected their configuration, or failed at their time limit."""
    warnings = _rejection_warnings(runs)
    if criterion.is_fault(Ending.TIMEOUT) and (count := int((runs["ending"] == Ending.TIMEOUT).sum())):
        warnings.append(f"{count} of {len(runs)} runs reached the time limit, and so have failed. {PENALTY_HINT}")
    return warnings


def _rejection_warnings(runs: pd.DataFrame) -> list[str]:
    rejected = runs[runs["ending"] == Ending.REJECTED]
    if rejected.empty:
        return []
    counts = f"{len(rejected.drop_duplicates(['solver', 'trial']))}, in {len(rejected)} of the runs"
    return [f"Configurations that the target runner rejected with Inf: {counts}. None of them can win."]


def design_warnings(definition: Definition) -> list[str]:
    """What limits the conclusions of the study with this `definition`, whatever its runs."""
    warnings = []
    if unchecked := " and ".join(solver.label for solver in definition.all_solvers if not solver.checked):
        name = definition.criterion.problem.value_names[0]
        claim = "that they solve their instances" if definition.criterion.is_timed else f"the {name} that they give"
        warnings.append(f"The runs of {unchecked} are unchecked: nothing confirms {claim}.")
    if definition.stage and definition.stage.seen:
        seen = ", ".join(definition.stage.seen)
        warnings.append(f"An earlier stage calibrated on {seen}, so the results there flatter its winners.")
    if definition.search and definition.search.seen:
        seen = ", ".join(definition.search.seen)
        sources = "The studies in learn_from, or those that they learned from,"
        warnings.append(f"{sources} have runs on the test instances {seen}, so the test flatters the winner.")
    return warnings + reported_warnings(definition) + effort_warnings(definition) + _core_warnings(definition)


def _core_warnings(definition: Definition) -> list[str]:
    """If the cores that solvers reserve make a comparison by time unfair."""
    penalty = definition.criterion.penalty
    most = max((solver.cores for solver in definition.all_solvers), default=1)
    if str(definition.objective) == "cpu_seconds" and penalty and penalty < most:
        return [f"On {most} cores, solving can cost more CPU time than a time-out does. Raise `timeout_penalty`."]
    by_clock = str(definition.objective) == "seconds" or any(budget.is_timed for budget in definition.budgets)
    if not by_clock or len({solver.cores for solver in definition.all_solvers}) < 2:
        return []
    cores = ", ".join(f"{solver.label} {solver.cores}" for solver in definition.all_solvers)
    return [f"The solvers have different numbers of cores ({cores}), so equal seconds are not equal work."]


def effort_warnings(definition: Definition) -> list[str]:
    """A warning if the study with this `definition` compares solvers that count their budget in different ways."""
    solvers = definition.all_solvers
    counted = [budget for budget in definition.budgets if budget.limit.unit and not budget.is_timed]
    if not counted or len({_way_of_counting(solver) for solver in solvers}) < 2:
        return []
    labels = [solver.label for solver in solvers if _way_of_counting(solver)]
    units = " and ".join(dict.fromkeys(budget.limit.unit for budget in counted))
    counts = f"counts {units} in its own way" if len(labels) == 1 else f"count {units} in their own ways"
    budgets = " or ".join(budget.name for budget in counted)
    return [
        f"{' and '.join(labels)} {counts}, so a budget of {budgets} is not equal work "
        "for all solvers. Compare them at equal seconds."
    ]


def _way_of_counting(solver: StoredSolver) -> str | None:
    """None for the usual way, in which an evaluation is one decoded solution."""
    # A user's program may be named cpsat too.
    if solver.name not in _OWN_COUNT or "command" in solver.program:
        return None
    if solver.name == "memetic" and solver.objective != MAKESPAN and not solver.objective.front:
        return "memetic's annealing"
    return solver.name
