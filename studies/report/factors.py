"""The report's section on how the results depend on the factors of the instances."""

import numpy as np

from studies.analysis.conclusions import tested_runs
from studies.analysis.factors import SHUFFLES, Breakdown, breakdowns
from studies.analysis.scores import Scores
from studies.analysis.significance import ALPHA, p_text
from studies.protocol import TEST
from studies.report.content import ReportData, Section
from studies.report.tables import P_VALUE, Column, Table

_MOST_OPEN_ROWS = 20


def factor_sections(data: ReportData) -> list[Section]:
    """A section for each comparison in `data` whose instances differ in a factor."""
    if data.factors.empty:
        return []
    stages = data.kind.compared_stages(data.definition)
    named = {name for levels in data.definition.factors.values() for name in levels}
    sections = []
    for number, stage in enumerate(stages, 1):
        scores = _scores(data, stage)
        if scores is None or not (found := breakdowns(scores, data.factors, named)):
            continue
        name = f"factors{number}"
        items: list[str | Table] = []
        if len(scores.solvers) > 1:
            items += [_finding(found), _tests(found, scores, name)]
        items += [_by_level(breakdown, scores, f"{name}-{at}") for at, breakdown in enumerate(found, 1)]
        title = "Results by factor" + (f": {stage}" if len(stages) > 1 else "")
        sections.append(Section(title, items))
    return sections


def _scores(data: ReportData, stage: str) -> Scores | None:
    """Of the solvers that are compared in this `stage`; None if it has no result yet."""
    if stage != TEST:
        runs = data.runs[data.runs["stage"] == stage]
        solvers = [solver.label for solver in data.definition.solvers]
    elif rows := data.conclusions.get("test"):
        runs = tested_runs(data.conclusions, data.runs)
        solvers = [row["solver"] for row in rows]
    else:
        return None
    return Scores.of(runs, solvers, data.definition.criterion.score) if runs["value"].notna().any() else None


def _finding(found: list[Breakdown]) -> str:
    tested = [(breakdown.factor, breakdown.p) for breakdown in found if breakdown.p is not None]
    if not tested:
        return "The instances are too few to test whether the solvers' differences depend on a factor."
    if clear := [f"{factor} (p = {p_text(p)})" for factor, p in tested if p < ALPHA]:
        return (
            f"The solvers' differences depend on {' and on '.join(clear)}. "
            "Each factor is tested alone, so one may stand for another that changes with it."
        )
    return "No factor has a significant effect on the solvers' differences. That does not show that there is none."


def _tests(found: list[Breakdown], scores: Scores, name: str) -> Table:
    columns = [
        Column("Factor", [breakdown.factor for breakdown in found]),
        Column("p", [breakdown.p for breakdown in found], P_VALUE),
        Column("Uncorrected", [breakdown.p_alone for breakdown in found], P_VALUE),
        Column("Levels", [len(breakdown.levels) for breakdown in found], "d"),
        Column("Families" if scores.has_variants else "Instances", [breakdown.families for breakdown in found], "d"),
    ]
    caption = (
        f"Whether the solvers' differences depend on each factor, from up to {SHUFFLES:,} shuffles. "
        "Holm's correction is over the factors that the study file names, and apart from those over the others. "
        "A factor has no p if the instances are too few for a significant one."
    )
    if scores.failed.any():
        caption += " The tests go by the runs that succeeded; the tables count the failures at each level."
    if scores.has_variants:
        ways = ["within families" if breakdown.is_within else "between families" for breakdown in found]
        columns.append(Column("Compared", ways))
        caption += " The variants of one shop are a family, which counts once."
    if any(breakdown.alike for breakdown in found):
        columns.append(Column("Splits the instances as", [", ".join(breakdown.alike) for breakdown in found]))
    return Table(name, caption, columns)


def _by_level(breakdown: Breakdown, scores: Scores, name: str) -> Table:
    score = scores.score
    leader = scores.standings()[0].solver
    rows = []
    for at, level in enumerate(breakdown.levels):
        among = breakdown.level == at
        for solver in scores.solvers:
            failed = int(scores.failed[among, scores.solvers.index(solver)].sum())
            behind = (None, None, None) if solver == leader else scores.interval(solver, leader, among)
            rows.append((level, int(among.sum()), solver, failed, *scores.interval(solver, among=among), *behind))
    levels, counts, solvers, failures, *measures = zip(*rows, strict=True)
    columns = [Column(breakdown.factor, levels), Column("Instances", counts, "d"), Column("Solver", solvers)]
    if np.any(failures):
        columns.append(Column("Failed", failures, "d"))
    titles = "Mean", "95% from", "to"
    for title, values in zip(titles, measures[:3], strict=True):
        columns.append(Column(title, values, score.digits, score.title))
    if len(scores.solvers) > 1:
        for title, values in zip(titles, measures[3:], strict=True):
            columns.append(Column(title, values, f"+{score.digits}", f"Minus {leader}"))
    unit = "families" if scores.has_variants else "instances"
    caption = f"Mean {score.name} by {breakdown.factor}, with uncorrected intervals over the {unit}."
    if missing := int((breakdown.level < 0).sum()):
        caption += f" It leaves out {missing} instance(s) without this factor."
    return Table(name, caption, columns, folded=len(rows) > _MOST_OPEN_ROWS)
