"""A study's results in a few rows."""

import pandas as pd

from solver.schedules.objectives import Objective
from studies.analysis.effort import effort_warnings
from studies.analysis.external.reported import STAGE, reported_warnings
from studies.analysis.values import in_users_sign
from studies.conclusions import Conclusions
from studies.definition import Definition
from studies.protocol import TEST, TIMING

_HUGE_RPD = 1000
_OUTWEIGHS = 20  # times the usual RPD of an instance
_MOST_NAMES = 10


def holdout_summary(conclusions: Conclusions) -> pd.DataFrame:
    """A row for each configuration in the test of a calibration with these `conclusions`."""
    measures = ["mean_rpd", "low", "high", "difference", "p"]
    table = pd.DataFrame(conclusions.get("test", []), columns=["solver", "runs", "failed", *measures])
    return table.astype(dict.fromkeys(measures, float))


def solver_summary(runs: pd.DataFrame, conclusions: Conclusions | None = None) -> pd.DataFrame:
    """A row for each solver in each stage of these `runs`, and for the published numbers in their `conclusions`."""
    summary = _own_summary(runs)
    if not conclusions or not conclusions.get("reported"):
        return summary
    reported = pd.DataFrame(conclusions["reported"], columns=["solver", "runs", "mean_rpd"]).assign(stage=STAGE)
    reported = reported.astype({"runs": float, "mean_rpd": float})
    return pd.concat([summary, reported], ignore_index=True).astype({"runs": "Int64", "failed": "Int64"})


def _own_summary(runs: pd.DataFrame) -> pd.DataFrame:
    # As in the verdict, each instance weighs the same, however many of its runs succeeded.
    means = runs.groupby(["stage", "solver", "instance"], observed=True)["rpd"].mean()
    return (
        runs.assign(failed=runs["status"] != "ok")
        .groupby(["stage", "solver"], sort=False, observed=True)
        .agg(
            runs=("status", "size"),
            failed=("failed", "sum"),
            mean_rpd=("rpd", "mean"),
            sd_rpd=("rpd", "std"),
            mean_evaluations=("evaluations", "mean"),
            mean_seconds=("seconds", "mean"),
        )
        .assign(mean_rpd=means.groupby(["stage", "solver"], observed=True).mean())
        .drop(TIMING, level="stage", errors="ignore")
        .reset_index()
        .astype({"stage": str, "solver": str})
    )


def with_mean_values(summary: pd.DataFrame, runs: pd.DataFrame, keys: list[str], objective: Objective) -> pd.DataFrame:
    """For an opaque problem, adds `mean_value` to a `summary` of these `runs`, whose rows are named by the `keys`."""
    if not objective.is_opaque or "mean_rpd" not in summary or "mean_value" in summary:
        return summary
    if keys == ["trial"]:  # a winner's test is on other instances
        runs = runs[runs["stage"] != TEST]
    by_instance = runs.groupby([*keys, "instance"], observed=True)["value"].mean()
    means = in_users_sign(by_instance.groupby(keys, observed=True).mean(), objective)
    rows = pd.MultiIndex.from_frame(summary[keys]) if len(keys) > 1 else summary[keys[0]]
    shown = pd.Series(means.reindex(rows).to_numpy(), summary.index)
    summary = summary.copy()
    summary.insert(list(summary).index("mean_rpd"), "mean_value", shown.where(summary["mean_rpd"].notna()))
    return summary


def scale_notes(runs: pd.DataFrame) -> list[str]:
    """A note if some references are so near 0 that their instances decide every mean RPD of these `runs`."""
    sizes = runs["rpd"].abs().groupby(runs["instance"], observed=True).mean()
    usual = sizes[sizes > 0].quantile(0.5, interpolation="lower")
    names = [str(name) for name in sizes.index[(sizes > _HUGE_RPD) & (sizes > _OUTWEIGHS * usual)]]
    if not names:
        return []
    shown = ", ".join(names[:_MOST_NAMES]) + (" and others" if len(names) > _MOST_NAMES else "")
    return [
        f"On {shown}, the reference is small beside the values, so the RPD there outweighs that of the other instances "
        "in every mean. The tests of the verdict do not use RPD."
    ]


def best_runs(runs: pd.DataFrame, by: str = "value") -> pd.DataFrame:
    """The best run on each instance, among those whose schedule was checked."""
    succeeded = runs.loc[(runs["status"] == "ok") & runs["checked"], ["instance", by]]
    return runs.loc[succeeded.groupby("instance", sort=False, observed=True)[by].idxmin()]


def remarkable_results(runs: pd.DataFrame) -> list[str]:
    """Makespans below a proven lower bound, which is a fault, and those that beat a published best."""
    best = best_runs(runs, "makespan")
    below = best[best["makespan"] < best["lower_bound"] - 1e-6]
    beaten = best[(best["reference_source"] == "published") & (best["makespan"] < best["reference"] - 1e-6)]
    remarks = [
        f"FAULT: {run.solver} has makespan {run.makespan:g} on {run.instance}, below the proven lower bound of "
        f"{run.lower_bound:g}. Either the bound or the schedule is wrong; see run {run.run}."
        for run in below.itertuples()
    ]
    if records := [f"{run.instance} ({run.makespan:g} < {run.reference:g})" for run in beaten.itertuples()]:
        remarks.append(f"The published best-known makespan is beaten on {', '.join(records)}.")
    return remarks


def design_warnings(definition: Definition) -> list[str]:
    """What limits the conclusions of the study with this `definition`, whatever its runs."""
    warnings = []
    if unchecked := " and ".join(solver.label for solver in definition.all_solvers if not solver.checked):
        cause = "a printed number stands for the makespan"
        if definition.objective.is_opaque:
            cause = "no checker confirms their values"
        warnings.append(f"The runs of {unchecked} are unchecked: {cause}.")
    if definition.stage and definition.stage.seen:
        seen = ", ".join(definition.stage.seen)
        warnings.append(f"An earlier stage calibrated on {seen}, so the results there flatter its winners.")
    return warnings + reported_warnings(definition) + effort_warnings(definition)
