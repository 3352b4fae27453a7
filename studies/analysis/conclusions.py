"""From a study's runs to its verdict."""

import pandas as pd

from studies.analysis.external.reported import best_against_best, reported_rows, summarise_reported, with_tested
from studies.analysis.intervals import Difference, interval_notes
from studies.analysis.scores import Scores
from studies.analysis.usage import overspenders
from studies.analysis.verdicts import judge_benchmark, judge_calibration
from studies.conclusions import BudgetVerdict, Conclusions
from studies.definition import Definition
from studies.protocol import TEST


def compare_solvers(definition: Definition, runs: pd.DataFrame) -> Conclusions:
    """Judges the solvers of `definition` on their `runs`, under each budget by itself."""
    reported = reported_rows(definition, runs)
    comparisons = [_under_budget(budget.name, definition, runs, reported) for budget in definition.budgets]
    lines = []
    notes = []
    for comparison in comparisons:
        heading = f"Budget {comparison['budget']}: " if len(comparisons) > 1 else ""
        lines.append(heading + comparison["verdict"])
        differences = [
            Difference(pair["first"], pair["second"], pair["difference_low"], pair["difference_high"], pair["p"])
            for pair in comparison["pairs"]
        ]
        notes += [heading + note for note in interval_notes(differences)]
    conclusions = Conclusions(verdict="\n".join(lines), comparisons=comparisons, notes=notes)
    if definition.reported:
        conclusions["reported"] = summarise_reported(reported)
    return conclusions


def qualify_test(summary: Conclusions, runs: pd.DataFrame, method: str) -> Conclusions:
    """Adds to a calibration's `summary` what its test's `runs` call into doubt. `method` is the verdict's subject."""
    if not summary.get("test"):
        return summary
    tested = tested_runs(summary, runs)
    summary = _in_todays_form(summary, tested, method)
    winner, *rivals = summary["test"]
    judged = tested[tested["solver"].isin([winner["solver"], rivals[0]["solver"]])]
    differences = [
        Difference(row["solver"], winner["solver"], row.get("difference_low"), row.get("difference_high"), row["p"])
        for row in rivals
        if row["p"] is not None
    ]
    return summary | {
        "verdict": _unequal(overspenders(judged)) + summary["verdict"],
        "notes": summary.get("notes", []) + interval_notes(differences),
    }


def tested_runs(summary: Conclusions, runs: pd.DataFrame) -> pd.DataFrame:
    """Those `runs` that are the test of the winner in `summary`; not those of candidates that were passed over."""
    assert summary["best"]
    winner = summary["best"]["trial"]
    runs = runs[runs["stage"] == TEST]
    return runs[runs["trial"].fillna(winner) == winner]


def _in_todays_form(summary: Conclusions, tested: pd.DataFrame, method: str) -> Conclusions:
    """The first release gave no advice, and its verdict took repeats for independent. It is judged anew."""
    if "advice" in summary:
        return summary
    scores = Scores.of(tested, [row["solver"] for row in summary["test"]])
    return summary | judge_calibration(scores, method)


def _under_budget(budget: str, definition: Definition, runs: pd.DataFrame, reported: pd.DataFrame) -> BudgetVerdict:
    solvers = [solver.label for solver in definition.solvers]
    chosen = runs["stage"] == budget
    if not chosen.all():  # a copy of a million rows is worth sparing
        runs = runs[chosen]
    winner, pairs, verdict = judge_benchmark(Scores.of(*with_tested(runs, solvers, reported)))
    verdict = " ".join([verdict, *best_against_best(reported, runs, solvers, definition.objective)])
    over = overspenders(runs)
    if len(solvers) > 1:
        verdict = _unequal(over) + verdict
    if winner in over:
        winner = None
    return {"budget": budget, "winner": winner, "pairs": pairs, "verdict": verdict, "overspent": over}


def _unequal(over: list[str]) -> str:
    if not over:
        return ""
    return f"The comparison is unequal, since {' and '.join(over)} overspent the budget. "
