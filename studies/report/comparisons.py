"""The report's section on one comparison."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from solver.budget import NO_BUDGET
from solver.criterion import Criterion, Score
from solver.problems.problem import Plot
from studies.analysis.comparison import Comparison
from studies.analysis.external.reported import BEST, MEANING, RUN, lowest, marked, reported_rows, with_tested
from studies.analysis.inference import EXACT_RUNS
from studies.analysis.significance import ALPHA, p_text
from studies.report import comparison_plots as plots
from studies.report.content import Archive, Finding, Outline, ReportData, Section
from studies.report.convergence import convergence_items
from studies.report.paper import FAILED_NOTE, leaders, paper_table
from studies.report.run_times import run_time_items
from studies.report.tables import P_VALUE, Column, Table

_GAPS = (0, 1, 2, 5, 10, 20)
PROFILE_CAPTION = (
    "Performance profile: the share of instances with a mean result within each gap. Higher and further left is "
    "better. An instance with a failed run is within no gap of the reference. The best solver on an instance is one "
    "of those that failed least there, and the others are within no gap of it."
)
INTERVALS_CAPTION = (
    "Mean {}, with uncorrected 95% intervals over the instances' means. They show how much instances differ: "
    "whether two of them overlap is no test."
)
_TOLERANCE = 1e-6


def comparison_outline(data: ReportData) -> Outline:
    """The verdict and a section for each budget under which `data` compares its solvers."""
    solvers = [solver.label for solver in data.definition.solvers]
    instances = list(data.definition.instances)
    reported = reported_rows(data.definition, data.runs)
    criterion = data.definition.criterion
    findings = []
    sections = []
    for number, judged in enumerate(data.conclusions["comparisons"], 1):
        budget = judged["budget"]
        title = "Results" if budget == str(NO_BUDGET) else f"Budget: {budget}"
        runs = data.runs[data.runs["stage"] == budget]
        comparison = Comparison(budget, *with_tested(runs, solvers, reported), instances, criterion)
        findings.append(Finding(title, judged["verdict"]))
        section = comparison_section(comparison, data.archive, title, f"budget{number}", data.paper_columns)
        if len(reported):
            first, *rest = section.items
            table = reported_table(reported, runs, instances, f"budget{number}-reported", criterion)
            section = Section(title, [first, table, *rest])
        sections.append(section)
    return Outline(findings, sections, notes=data.conclusions["notes"])


def comparison_section(
    comparison: Comparison, archive: Archive, title: str, prefix: str, paper_columns: Sequence[str] = ()
) -> Section:
    """The tables and figures of a `comparison`. Their names begin with `prefix`."""
    items: list[str | Table | Plot] = [_overall(comparison, prefix)]
    if comparison.ok.empty:
        return Section(title, items)
    score = comparison.criterion.score
    is_timed = comparison.criterion.is_timed
    if is_timed:
        items += run_time_items(comparison, prefix)
    several = len(comparison.solvers) > 1
    if several:
        items += [_pairs(comparison, prefix), *comparison.repeat_notes]
        items.append(_omnibus(comparison))
    drawings = [
        ("intervals", INTERVALS_CAPTION.format(score.name), partial(plots.intervals, comparison.overall, score)),
        ("distributions", f"The {score.name} of all runs.", partial(plots.distributions, comparison)),
    ]
    if not is_timed:  # the cactus plot takes its place
        drawings.append(("profile", PROFILE_CAPTION, partial(plots.performance_profile, comparison.scores)))
    if comparison.friedman:
        caption = (
            "Critical-difference diagram. A thick bar joins solvers that Nemenyi's test cannot tell apart at 5%. "
            "That test is approximate, and mean ranks depend on all solvers, so it can differ from the verdict."
        )
        caption = " ".join([caption, *comparison.rank_notes])
        drawings.append(("critical-difference", caption, partial(plots.critical_difference, comparison)))
    drawings.append(("instances", f"Mean {score.name} on each instance.", partial(plots.by_instance, comparison)))
    items += [Plot(f"{prefix}-{name}", caption, draw) for name, caption, draw in drawings]
    if not is_timed:
        items.append(_profile(comparison, prefix))
    if not (is_timed or comparison.criterion.objective.front):  # a front has no history
        items += convergence_items(comparison, archive, prefix)
    items.append(paper_table(comparison, archive, f"{prefix}-paper", paper_columns))
    items.append(_per_instance(comparison, prefix))
    return Section(title, [*items, *([_tests(comparison, prefix)] if several else [])])


def _overall(comparison: Comparison, prefix: str) -> Table:
    table = comparison.overall
    score = comparison.criterion.score
    columns = [
        Column("Solver", table["solver"]),
        Column("Runs", table["runs"], "d"),
        Column("Failed", table["failed"], "d"),
        Column("Mean", table["mean_rpd"], score.digits, score.title),
        Column("95% from", table["low"], score.digits, score.title),
        Column("to", table["high"], score.digits, score.title),
        Column("Mean rank", table["mean_rank"], ".2f"),
    ]
    if table["evaluations"].any():
        columns.append(Column("Evaluations", table["evaluations"], ",.0f"))
    columns.append(Column("Seconds", table["seconds"], _seconds_format(table["seconds"])))
    best = frozenset((row, 3) for row in leaders(comparison.scores))
    failed = frozenset((int(row), 3) for row in np.flatnonzero(comparison.scores.failed.any(axis=0)))
    caption = (
        "Each solver, with the mean effort of a run. "
        f"The mean {score.name} and its uncorrected interval are over the instances' means. The leader's is bold."
    )
    return Table(f"{prefix}-solvers", caption + FAILED_NOTE * bool(failed), columns, best, failed=failed)


def _seconds_format(seconds: pd.Series) -> str:
    return ".6f" if seconds.between(0, 0.01, inclusive="neither").any() else ".3f"


def _pairs(comparison: Comparison, prefix: str) -> Table:
    pairs = comparison.pairs
    score = comparison.criterion.score
    test = name_of_test(score)
    columns = [
        Column("First", pairs["first"]),
        Column("Second", pairs["second"]),
        Column("Difference" if score.is_plain else "RPD difference", pairs["difference"], f"+{score.digits}"),
        Column("95% from", pairs["low"], f"+{score.digits}"),
        Column("to", pairs["high"], f"+{score.digits}"),
        Column("Means favour" if score.is_plain else "Ranks favour", pairs["favoured"]),
        Column("p", pairs["p"], P_VALUE),
        Column("Mean A12", pairs["a12"], ".2f"),
    ]
    records = {"At 5%": pairs["record"], "After Holm": pairs["record_holm"]}
    counts = [Column(title, record, group="Win/tie/loss") for title, record in records.items() if record.notna().any()]
    caption = (
        f"Pairs of solvers. The verdict rests on p, of {test} over instances, with Holm's correction. "
        f"The difference is the first's mean {score.name} minus the second's, on the instances where both have a "
        "result; its interval is uncorrected. A12 is the effect size: the chance that a run of the first beats one of "
        "the second on the same instance, a draw counting half."
    )
    if comparison.scores.reported:
        caption += " Pairs with reported numbers are corrected apart from the others."
    if counts:
        caption += (
            " Wins, ties and losses count instances by the Kruskal-Wallis test; "
            "a tie there means no significant difference."
        )
    return Table(f"{prefix}-pairs", caption, columns + counts)


def name_of_test(score: Score) -> str:
    """The one that a verdict on this `score` rests on."""
    return "Fisher's sign-flip test of the mean" if score.is_plain else "Wilcoxon's signed-rank test"


def _profile(comparison: Comparison, prefix: str) -> Table:
    profiles = [comparison.scores.profile(solver) for solver in comparison.solvers]
    columns = [Column("Solver", comparison.solvers)]
    for gap in _GAPS:
        shares = [100 * np.mean(gaps <= gap) if len(gaps) else None for gaps in profiles]
        columns.append(Column(f"{gap}%", shares, ".0f", "Instances (%) within"))
    return Table(f"{prefix}-profile", "The performance profile, by the gap to the reference.", columns)


def _omnibus(comparison: Comparison) -> str:
    sentences = [
        f"One-way ANOVA on the instances' mean {comparison.criterion.score.name}: {_anova(comparison)}.",
        f"Friedman's test on their ranks: {_friedman(comparison)}.",
    ]
    return " ".join(sentences + comparison.rank_notes)


def _anova(comparison: Comparison) -> str:
    test = comparison.anova
    if test is None:
        return "not possible, since it needs two solvers and two instances"
    if np.isinf(test.statistic):
        return "not possible, since each solver has the same mean on all instances"
    caveat = "it assumes normal errors, and ignores that the solvers met the same instances"
    return f"F = {test.statistic:.4g}, {_p(test.p)} ({caveat})"


def _friedman(comparison: Comparison) -> str:
    test = comparison.friedman
    if test is None:
        return "not possible, since it needs three solvers and two instances"
    return f"chi-square = {test.statistic:.4g}, {_p(test.p)} ({test.method})"


def _p(p: float) -> str:
    return f"p = {p_text(p)}" if p > 1e-15 else "p < 1e-15"


def _per_instance(comparison: Comparison, prefix: str) -> Table:
    table, names = comparison.per_instance, comparison.instances
    columns, bold = [Column("Instance", names)], set()
    criterion = comparison.criterion
    table = table.assign(best=criterion.shown(table["best"]), mean=criterion.shown(table["mean"]))
    measures = {
        "best": ("Best", criterion.number_format(".1f")),
        "mean": ("Mean", criterion.number_format(".1f")),
        "sd": ("SD", criterion.number_format(".1f", ".3g")),
        "rpd": ("RPD", ".2f"),
        "seconds": ("Time", _seconds_format(table["seconds"])),
    }
    if criterion.is_plain:  # which the column of the mean has already
        del measures["rpd"]
    merits = comparison.by_instance(comparison.scores.merits).to_numpy()
    is_best = merits == np.fmin.reduce(merits, axis=1, keepdims=True)
    failed = set()
    for index, solver in enumerate(comparison.solvers):
        own = table.xs(solver, level="solver")
        failed |= {(int(row), len(columns) + 1) for row in np.flatnonzero(own["failed"])}
        bold |= {(int(row), len(columns) + 1) for row in np.flatnonzero(is_best[:, index])}
        columns += [Column(title, own[measure], spec, solver) for measure, (title, spec) in measures.items()]
        columns += [Column("Failed", own["failed"], "d", solver)] if own["failed"].any() else []
    first = comparison.tests[comparison.tests["first"] == comparison.solvers[0]]
    for second, tests in first.groupby("second", sort=False):
        if (tests["least_p"] < ALPHA).any():  # or else all would be ties, whatever the results
            columns.append(Column(second, tests["verdict"], group=f"{comparison.solvers[0]} against"))
    caption = (
        f"Results on each instance, with {'' if criterion.is_plain else 'mean RPD (%) and '}mean time (s); "
        f"the {'highest' if criterion.objective.sign < 0 else 'lowest'} mean is bold, "
        "among the solvers with the fewest failed runs."
    )
    if (first["least_p"] < ALPHA).any():
        caption += " Verdicts are by the Kruskal-Wallis test at 5%, uncorrected."
    caption = " ".join([caption + FAILED_NOTE * bool(failed), *comparison.repeat_notes])
    return Table(f"{prefix}-instances", caption, columns, frozenset(bold), failed=frozenset(failed))


def _tests(comparison: Comparison, prefix: str) -> Table:
    tests = comparison.tests
    columns = [Column(name.capitalize(), tests[name]) for name in ("instance", "first", "second")]
    columns += [Column("A12", tests["a12"], ".2f")]
    columns += [
        Column("p", tests["p"], P_VALUE, "Uncorrected"),
        Column("Verdict", tests["verdict"], group="Uncorrected"),
    ]
    columns += [Column("p", tests["p_holm"], P_VALUE, "Holm"), Column("Verdict", tests["verdict_holm"], group="Holm")]
    caption = (
        "Every Kruskal-Wallis test, with effect size and Holm's correction over all of them. p is exact, allowing for "
        f"ties, unless over {EXACT_RUNS} of a test's runs differ from its commonest result."
    )
    return Table(f"{prefix}-tests", " ".join([caption, *comparison.repeat_notes]), columns, folded=True)


def reported_table(
    rows: pd.DataFrame, runs: pd.DataFrame, instances: list[str], name: str, criterion: Criterion
) -> Table:
    """The best and the mean on each of the `instances`, of the study's `runs` and of the reported `rows`."""
    bounds = pd.concat([runs, rows]).groupby("instance")["lower_bound"].max().reindex(instances)
    if not criterion.is_main_value:  # which the bounds are on
        bounds[:] = np.nan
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
