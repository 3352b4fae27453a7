"""What a report says, in order: the conclusion first, and what repeats the study last."""

import pandas as pd

from solver.criterion import Criterion, rpds
from solver.results import Ending
from studies.analysis.fronts import box_warnings
from studies.analysis.summary import best_runs, count_failures, design_warnings, ending_warnings, remarkable_results
from studies.analysis.usage import fairness_warnings, node_table
from studies.report.content import Outline, ReportData, Section
from studies.report.factors import factor_sections
from studies.report.fronts import front_sections
from studies.report.instance_plots import solution_plots
from studies.report.tables import Column, Table
from studies.report.tradeoff import tradeoff_sections

_MOST_SOLUTIONS = 40
_SOURCES = {
    "published": "published best-known makespan",
    "found": "best makespan that shoptune has found",
    "given": "value given in the study file",
    "study": "best run of this study",
    "frozen": "best run of the search's first stage",
}


def outline(data: ReportData, brief: bool = False) -> Outline:
    """The report on `data`: its kind's own part, and then what all kinds have. A `brief` one shows no solutions."""
    runs = data.runs
    own = data.kind.outline(data)
    sections = own.sections + front_sections(data) + factor_sections(data) + tradeoff_sections(data)
    if (runs["status"] != "ok").any():
        sections.append(_failures(runs))
    if (runs["status"] == "ok").any():
        criterion = data.definition.criterion
        if not criterion.is_plain:
            sections.append(_references(runs, criterion))
        if not criterion.problem.solution_name:
            sections.append(_best_values(runs, criterion))
        elif not brief and not best_runs(runs).empty:
            sections.append(_best_solutions(data))
        sections.append(_machines(runs))
    return Outline(own.findings, sections, own.warnings + all_warnings(data), own.notes)


def all_warnings(data: ReportData) -> list[str]:
    """What limits the conclusions on `data`, whatever its kind."""
    study = data.study
    runs = data.runs
    warnings = list(data.cautions)
    if study.state != "finished":
        warnings.append(f"This study is unfinished ({study.state}): it has {len(runs)} of {study.planned} runs.")
    if failed := count_failures(runs, data.definition.criterion):
        means = "but means leave them out and may flatter a solver"
        if data.definition.criterion.score.failure:
            means = "and means count them as time-outs"
        warnings.append(f"{failed} of {len(runs)} runs failed. Tests rank them last, {means}.")
    warnings += ending_warnings(runs, data.definition.criterion) + design_warnings(data.definition)
    warnings += box_warnings(runs, data.definition)
    return (
        warnings
        + remarkable_results(runs, data.definition.criterion)
        + fairness_warnings(runs, data.definition.budgets)
    )


def _failures(runs: pd.DataFrame) -> Section:
    failed = runs[runs["status"] != "ok"]
    causes = failed.assign(cause=[error.split("\n")[0][:200] for error in failed["error"]])
    counts = causes.groupby(["solver", "instance", "ending", "cause"], sort=False).size().reset_index(name="runs")
    columns = [Column("Solver", counts["solver"]), Column("Instance", counts["instance"])]
    columns += [
        Column("Runs", counts["runs"], "d"),
        Column("Cause", counts["cause"]),
        Column("Ending", counts["ending"]),
    ]
    return Section(
        "Failed runs", [Table("failures", "The export has each cause in full.", columns, folded=len(counts) > 30)]
    )


def _references(runs: pd.DataFrame, criterion: Criterion) -> Section:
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
        Column("Reference", criterion.shown(table["reference"]), criterion.number_format(".7g", ".10g")),
        Column("Which is the", table["source"].map(_SOURCES)),
    ]
    if table["best"].notna().any():
        title = "Best here" if runs["checked"].all() else "Best checked"
        columns.append(Column(title, criterion.shown(table["best"]), criterion.number_format(".7g", ".10g")))
    if criterion.is_main_value and table["bound"].notna().any():
        columns += [
            Column("Lower bound", table["bound"], ".7g"),
            Column("Gap (%)", rpds(table["best"], table["bound"]), ".2f"),
            Column("Note", ["; ".join(_flags(row)) for row in table.itertuples()]),
        ]
    used = "; ".join(f"for {count}, the {_SOURCES[source]}" for source, count in table["source"].value_counts().items())
    return Section(
        "References",
        [
            f"{criterion.formula}. Of the {len(table)} instances the reference is: {used}.",
            Table("references", "The reference of each instance.", columns, folded=len(table) > 12),
        ],
    )


def _best_values(runs: pd.DataFrame, criterion: Criterion) -> Section:
    """For a problem that has no solutions to show. A checked run goes before any other."""
    ranked = runs[runs["ending"] == Ending.OK].sort_values(["checked", "value"], ascending=[False, True], kind="stable")
    best = ranked.drop_duplicates("instance").sort_index()
    columns = [
        Column("Instance", best["instance"]),
        Column("Value", criterion.shown(best["value"]), ".10g"),
        Column("Solver", best["solver"]),
        Column("Run", best["run"]),
        Column("Checked", best["checked"].map({True: "yes", False: "no"})),
    ]
    caption = "The best run on each instance; shoptune replay repeats it."
    return Section("Best runs", [Table("best-runs", caption, columns, folded=len(best) > 12)])


def _best_solutions(data: ReportData) -> Section:
    criterion = data.definition.criterion
    plural = f"{criterion.problem.solution_name}s"
    best = best_runs(data.runs)
    items: list[str | Section] = [f"The best run on each instance. Open one to see it; its JSON is in {plural}/."]
    if len(best) > _MOST_SOLUTIONS:
        items.append(f"These are the first {_MOST_SOLUTIONS} of {len(best)}; shoptune replay draws any other.")
    for number, run in enumerate(best.head(_MOST_SOLUTIONS).itertuples(), 1):
        title = f"{run.instance}: {criterion.objective} {criterion.shown(run.value):.6g}, by {run.solver}"
        items.append(Section(title, solution_plots(run, data.archive, f"-{number}")))
    return Section(f"Best {plural}", items)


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
