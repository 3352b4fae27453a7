"""The report's sections on a tuning study or an orthogonal table."""

from functools import partial

import pandas as pd

from solver.criterion import Score
from solver.parameters.ranges import as_text, describe_changes
from solver.problems.problem import Plot
from studies.analysis.comparison import Comparison
from studies.analysis.conclusions import tested_runs
from studies.analysis.effects.main_effects import main_effects, table_effects
from studies.analysis.effects.observations import Observations
from studies.analysis.summary import holdout_summary
from studies.protocol import TABLE, TEST
from studies.report import comparison_plots, tuning_plots
from studies.report.comparisons import INTERVALS_CAPTION, PROFILE_CAPTION, name_of_test
from studies.report.content import Finding, Outline, ReportData, Section
from studies.report.convergence import convergence_items, instance_panels
from studies.report.effects import INTERVALS, main_effects_plot, opposed_section
from studies.report.paper import paper_table
from studies.report.run_times import run_time_items
from studies.report.tables import P_VALUE, Column, Table
from studies.tuning.l25 import LEVELS
from tracking.records.conclusions import AblationStep, Finalist, ResponseTable, Winner, start_name, winner_rpds

_TRIAL_COLUMNS = ["trial", "origin", "state", "mean_rpd", "runs"]


def calibration_outline(data: ReportData) -> Outline:
    """The verdict on the calibration in `data`, and a section for each part of it that has run."""
    summary = data.conclusions
    score = data.definition.criterion.score
    verdict = Finding("", summary.get("verdict", "There is no winner yet."))
    sections = []
    if best := summary.get("best"):
        sections.append(_winner(data, best))
    if summary.get("test"):
        sections.append(_test(data))
    if best and not data.definition.criterion.is_timed:
        sections.append(_training(data, best))
    if opposed := summary.get("opposed_effects"):
        sections.append(opposed_section(opposed, score))
    if summary.get("ablation"):
        sections.append(_ablation(summary["ablation"], start_name(summary), score))
    if table := summary.get("table"):
        sections.append(_table(data, table))
    if len(data.trials):
        sections.append(_search(data))
    return Outline([verdict], sections, notes=summary.get("notes", []))


def _winner(data: ReportData, best: Winner) -> Section:
    score = data.definition.criterion.score
    defaults = data.definition.solvers[0].params
    columns = [
        Column("Parameter", list(best["params"])),
        Column("Winner", [as_text(value) for value in best["params"].values()]),
        Column("Before", [as_text(defaults.get(name, "inactive")) for name in best["params"]]),
    ]
    caption = (
        f"Trial {best['trial']} of {best['solver']}. It is saved as best.toml, for solve --params and for study files."
    )
    tables = [Table("winner", caption, columns)]
    if means := winner_rpds(data.conclusions):
        names, values, meanings = zip(*means, strict=True)
        columns = [Column("Mean", names), Column(score.title, values, score.digits), Column("Which is", meanings)]
        tables.append(Table("winner-means", "The winner's means. The dashboards use the same names.", columns))
    return Section("The winner", tables)


def _training(data: ReportData, best: Winner) -> Section:
    runs = data.runs[data.runs["stage"] != TEST]
    contenders = {"winner": runs[runs["trial"] == best["trial"]]}
    if len(data.trials):
        first = data.trials.loc[data.trials["origin"] == "default", "trial"]
        contenders[start_name(data.conclusions)] = runs[runs["trial"].isin(first) & (runs["trial"] != best["trial"])]
    plots = instance_panels(contenders, list(data.definition.instances), data.archive, "training")
    return Section("The training instances", ["The winner was chosen on these runs, so they flatter it.", *plots])


def _test(data: ReportData) -> Section:
    summary = data.conclusions
    score = data.definition.criterion.score
    table = holdout_summary(summary)
    runs = tested_runs(summary, data.runs)
    comparison = Comparison(
        TEST, runs, list(table["solver"]), list(data.definition.test_instances), data.definition.criterion
    )
    unit = "families of the test instances" if comparison.scores.has_variants else "test instances"
    columns = [
        Column("Configuration", table["solver"]),
        Column("Runs", table["runs"], "d"),
        Column("Failed", table["failed"], "d"),
    ]
    columns += [
        Column(title, table[name], score.digits, score.title)
        for name, title in (("mean_rpd", "Mean"), ("low", "95% from"), ("high", "to"))
    ]
    columns += [
        Column("Difference", table["difference"], f"+{score.digits}", "From the first"),
        Column("p", table["p"], P_VALUE, "From the first"),
        Column("Ahead on", [row.get("wins") for row in summary["test"]], "d", "From the first"),
        Column("Behind on", [row.get("losses") for row in summary["test"]], "d", "From the first"),
    ]
    caption = (
        f"The {unit} are the unit of the intervals and of {name_of_test(score)}. "
        "The second row's p stands alone; the others have Holm's correction among them. "
        "The intervals are uncorrected. Runs counts those that succeeded."
    )
    if data.definition.criterion.is_timed:
        further = run_time_items(comparison, "test")
    else:
        profile = partial(comparison_plots.performance_profile, comparison.scores)
        further = [Plot("test-profile", PROFILE_CAPTION, profile), *convergence_items(comparison, data.archive, "test")]
    for_paper = [] if comparison.ok.empty else [paper_table(comparison, data.archive, "test-paper", data.paper_columns)]
    return Section(
        "The test on unseen instances",
        [
            Table("test", caption, columns),
            Plot(
                "test-intervals",
                INTERVALS_CAPTION.format(score.name),
                partial(comparison_plots.intervals, table, score),
            ),
            Plot(
                "test-distributions",
                f"The {score.name} of all runs.",
                partial(comparison_plots.distributions, comparison),
            ),
            *further,
            *for_paper,
        ],
    )


def _ablation(path: list[AblationStep], start: str, score: Score) -> Section:
    steps = [describe_changes(step["changes"]) or start for step in path]
    frame = pd.DataFrame(path)
    measured = [step["mean_rpd"] for step in path] if "mean_rpd" in frame else None
    columns = [Column("Step", range(len(path)), "d"), Column("Change", steps)]
    for group, name in [("Estimated", "estimate"), ("Measured", "mean_rpd")][: 2 if measured else 1]:
        means = frame[name].astype(float)
        columns += [
            Column(f"Mean {score.label}", means, score.digits, group),
            Column("Gain", -means.diff(), f"+{score.digits}", group),
        ]
    if measured:
        columns.append(Column("Failed", frame["failed"], "d", "Measured"))
    caption = (
        f"From the {start} to the winner, each time by the change that the model expected most of before the finals. "
        + (
            "Measured on the training instances, with fresh seeds."
            if measured
            else "These are its estimates from before the finals; `ablation = true` in [tune] also runs each step."
        )
    )
    plot = partial(tuning_plots.ablation, steps, frame["estimate"].tolist(), measured, score)
    return Section(
        "Ablation", [Table("ablation", caption, columns), Plot("ablation", "Which changes bring the gain.", plot)]
    )


def _table(data: ReportData, table: ResponseTable) -> Section:
    score = data.definition.criterion.score
    factors = table["factors"]
    columns = [
        Column("Rank", range(1, len(factors) + 1), "d"),
        Column("Factor", [factor["name"] for factor in factors]),
    ]
    for level in range(LEVELS):
        values = [as_text(factor["levels"][level]) if level < len(factor["levels"]) else None for factor in factors]
        means = [factor["means"][level] if level < len(factor["means"]) else None for factor in factors]
        columns += [
            Column("Value", values, group=f"Level {level + 1}"),
            Column(score.title, means, score.digits, f"Level {level + 1}"),
        ]
    columns.append(Column("Range", [factor["range"] for factor in factors], score.digits))
    rows = data.runs[data.runs["stage"] == TABLE]
    effects = table_effects(factors, Observations.of(data.definition, rows, data.trial_params))
    bold = frozenset((row, 3 + 2 * effect.best) for row, effect in enumerate(effects) if effect.best is not None)
    prediction = f"If effects add up, the best levels give a mean {score.name} of {score.text(table['predicted'])}."
    if (confirmed := table.get("confirmed")) is not None:
        prediction += f" Their confirming run gave {score.text(confirmed)}."
    return Section(
        "The orthogonal table",
        [
            Table(
                "response",
                f"The response table: mean {score.label} at each level, the factors ranked by range. "
                "Bold marks a level that is significantly better than each other one.",
                columns,
                bold,
            ),
            prediction,
            Plot("main-effects", f"Main effects. {INTERVALS}", partial(main_effects_plot, effects, score)),
        ],
    )


def _finals(finals: list[Finalist], score: Score) -> Table:
    columns = [
        Column("Trial", [row["trial"] for row in finals], "d"),
        Column("Runs", [row["runs"] for row in finals], "d"),
        Column(f"Mean {score.label}", [row["mean_rpd"] for row in finals], score.digits),
        Column("Standard error", [row.get("standard_error") for row in finals], score.digits),
        Column("The model expected", [row.get("estimate") for row in finals], score.digits),
        Column("Entered as", [row.get("role") for row in finals]),
    ]
    known = [column for column in columns if any(value is not None for value in column.values)]
    caption = (
        f"The finals {score.name}, on fresh seeds, in the order of the places. Where runs differ within the noise, "
        "the model's expectation or being the start decides. Those with fewer runs left early or came late."
    )
    return Table("finals", caption, known)


def _search(data: ReportData) -> Section:
    summary = data.conclusions
    score = data.definition.criterion.score
    space = data.definition.space
    trials = data.trials
    valued = trials.dropna(subset="mean_rpd")
    winner = best["trial"] if (best := summary.get("best")) else None
    space = {name: described for name, described in space.items() if name in valued and valued[name].notna().any()}
    is_race = data.definition.search and data.definition.search.is_race
    items: list[Table | Plot] = []
    if space and len(valued):
        caption = "The search. A trial that ran on only some instances has an estimate, which allows for them."
        items.append(Plot("history", caption, partial(tuning_plots.history, valued, winner, score)))
        items.append(
            Plot(
                "slices",
                "Every trial against each parameter.",
                partial(tuning_plots.slices, valued, space, winner, score),
            )
        )
    if space and (effects := main_effects(Observations.of(data.definition, data.runs, data.trial_params))):
        caption = f"Main effects of the search, with the instances and the other parameters held equal. {INTERVALS}"
        items.append(Plot("search-effects", caption, partial(main_effects_plot, effects, score)))
    if shares := summary.get("importances"):
        caption = "Parameter importances, " + ("by fANOVA." if is_race else "as total effects in the search's model.")
        items.append(Plot("importances", caption, partial(tuning_plots.importances, shares)))
    if finals := summary.get("finals"):
        items.append(_finals(finals, score))
    columns = [
        Column("Trial", trials["trial"], "d"),
        Column("Origin", trials["origin"]),
        Column("State", trials["state"]),
    ]
    columns += [Column("Runs", trials["runs"], "d"), Column(f"Mean {score.label}", trials["mean_rpd"], score.digits)]
    columns += [
        Column(name, trials[name], "g" if trials[name].dtype.kind in "if" else "")
        for name in trials.drop(columns=_TRIAL_COLUMNS)
    ]
    caption = f"Every trial, with its training {score.name}."
    if summary.get("start"):
        caption += ' The one with the origin "default" has the starting parameters, not the solver\'s own defaults.'
    return Section("Trials", [*items, Table("trials", caption, columns, folded=bool(space))])
