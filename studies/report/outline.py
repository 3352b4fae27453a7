"""What a report says, in order: the conclusion first, and what repeats the study last."""

import pandas as pd

from solver.runs import rpd
from solver.schedules.objectives import MAKESPAN, Objective
from studies.analysis.summary import best_runs, design_warnings, remarkable_results
from studies.analysis.usage import fairness_warnings, node_table
from studies.analysis.values import in_users_sign
from studies.report.content import Outline, ReportData, Section
from studies.report.schedules import schedule_section
from studies.report.tables import Column, Table
from studies.report.tradeoff import tradeoff_sections

_SOURCES = {
    "published": "published best-known makespan",
    "found": "best makespan that shoptune has found",
    "given": "value given in the study file",
    "study": "best run of this study",
    "frozen": "best run of the search's first stage",
}


def outline(data: ReportData, brief: bool = False) -> Outline:
    """The report on `data`: its kind's own part, and then what all kinds have. A `brief` one has no schedules."""
    runs = data.runs
    own = data.kind.outline(data)
    sections = own.sections + tradeoff_sections(data)
    if (runs["status"] != "ok").any():
        sections.append(_failures(runs))
    if (runs["status"] == "ok").any():
        objective = data.definition.objective
        sections.append(_references(runs, objective))
        if objective.is_opaque:
            sections.append(_best_values(runs, objective))
        elif not brief and not best_runs(runs).empty:
            sections.append(schedule_section(data))
        sections.append(_machines(runs))
    return Outline(own.findings, sections, own.warnings + all_warnings(data), own.notes)


def all_warnings(data: ReportData) -> list[str]:
    """What limits the conclusions on `data`, whatever its kind."""
    study = data.study
    runs = data.runs
    warnings = list(data.cautions)
    if study.state != "finished":
        warnings.append(f"This study is unfinished ({study.state}): it has {len(runs)} of {study.planned} runs.")
    if failed := int((runs["status"] != "ok").sum()):
        warnings.append(
            f"{failed} of {len(runs)} runs failed. "
            "Tests rank them last, but means leave them out and may flatter a solver."
        )
    warnings += design_warnings(data.definition)
    return warnings + remarkable_results(runs) + fairness_warnings(runs, data.definition.budgets)


def _failures(runs: pd.DataFrame) -> Section:
    failed = runs[runs["status"] != "ok"]
    causes = failed.assign(cause=[error.split("\n")[0][:200] for error in failed["error"]])
    counts = causes.groupby(["solver", "instance", "cause"], sort=False).size().reset_index(name="runs")
    columns = [Column("Solver", counts["solver"]), Column("Instance", counts["instance"])]
    columns += [Column("Runs", counts["runs"], "d"), Column("Cause", counts["cause"])]
    return Section(
        "Failed runs", [Table("failures", "The export has each cause in full.", columns, folded=len(counts) > 30)]
    )


def _references(runs: pd.DataFrame, objective: Objective) -> Section:
    table = (
        runs.assign(value=runs["value"].where(runs["checked"]))
        .groupby("instance", sort=False)
        .agg(
            reference=("reference", "first"),
            source=("reference_source", "first"),
            bound=("lower_bound", "first"),
            best=("value", "min"),
        )
    )
    columns = [
        Column("Instance", table.index),
        Column("Reference", in_users_sign(table["reference"], objective), ".10g" if objective.is_opaque else ".7g"),
        Column("Which is the", table["source"].map(_SOURCES)),
    ]
    if not objective.is_opaque:
        columns.append(Column("Best here" if runs["checked"].all() else "Best checked", table["best"], ".7g"))
    if objective == MAKESPAN:
        columns += [
            Column("Lower bound", table["bound"], ".7g"),
            Column("Gap (%)", list(map(rpd, table["best"], table["bound"])), ".2f"),
            Column("Note", ["; ".join(_flags(row)) for row in table.itertuples()]),
        ]
    used = "; ".join(f"for {count}, the {_SOURCES[source]}" for source, count in table["source"].value_counts().items())
    return Section(
        "References",
        [
            f"{_formula(objective)}. Of the {len(table)} instances the reference is: {used}.",
            Table("references", "The reference of each instance.", columns, folded=len(table) > 12),
        ],
    )


def _formula(objective: Objective) -> str:
    if not objective.is_opaque:
        return f"RPD = 100 ({objective} - reference) / reference"
    loss = "reference - value" if objective.sign < 0 else "value - reference"
    return f"RPD = 100 ({loss}) / |reference|, where a reference of 0 divides as 1"


def _best_values(runs: pd.DataFrame, objective: Objective) -> Section:
    """Of an opaque problem. A checked run goes before any other."""
    ranked = runs[runs["status"] == "ok"].sort_values(["checked", "value"], ascending=[False, True], kind="stable")
    best = ranked.drop_duplicates("instance").sort_index()
    columns = [
        Column("Instance", best["instance"]),
        Column("Value", in_users_sign(best["value"], objective), ".10g"),
        Column("Solver", best["solver"]),
        Column("Run", best["run"]),
        Column("Checked", best["checked"].map({True: "yes", False: "no"})),
    ]
    caption = "The best run on each instance; shoptune replay repeats it."
    return Section("Best runs", [Table("best-runs", caption, columns, folded=len(best) > 12)])


def _flags(row: "pd.Series") -> list[str]:
    beats = ["beats the published best"] if row.source == "published" and row.best < row.reference - 1e-6 else []
    return beats + (["FAULT: below the lower bound"] if row.best < row.bound - 1e-6 else [])


def _machines(runs: pd.DataFrame) -> Section:
    nodes = node_table(runs[runs["status"] == "ok"].drop_duplicates("key"))
    columns = [
        Column("Node", nodes["node"]),
        Column("CPU", nodes["cpu"]),
        Column("Cores", nodes["cores"], "d"),
        Column("Runs", nodes["runs"], "d"),
    ]
    columns += [
        Column("Runs per second", nodes["runs_per_second"], ".3g"),
        Column("Use (%)", nodes["use"], ".0f"),
        Column("CPU (%)", nodes["cpu_share"], ".0f"),
    ]
    caption = (
        "Use is the share of the cores' time spent in runs. CPU is the share of a core that those runs were given."
    )
    return Section("Machines", [Table("nodes", caption, columns)])
