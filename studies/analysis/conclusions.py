"""From a study's runs to its verdict."""

from dataclasses import asdict

import pandas as pd

from solver.criterion import RPD, Criterion, Score
from studies.analysis.external.reported import best_against_best, reported_rows, summarise_reported, with_tested
from studies.analysis.scores import Scores
from studies.analysis.significance import Difference, interval_notes
from studies.analysis.usage import overspenders, oversubscribers, speed_gap
from studies.analysis.verdicts import HELPED, judge_benchmark, judge_calibration
from studies.protocol import TEST
from tracking.records.conclusions import BudgetVerdict, Conclusions, with_small_print
from tracking.records.definition import Definition
from tracking.records.overview import first_names

_HUGE_RPD = 1000
_OUTWEIGHS = 20  # times the usual RPD of an instance
_FLAT = 0.01  # points of RPD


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
        notes += [heading + note for note in interval_notes(differences, definition.criterion.score)]
    conclusions = with_small_print(Conclusions(verdict="\n".join(lines), comparisons=comparisons), notes)
    if definition.reported:
        conclusions["reported"] = summarise_reported(reported, definition.criterion.score)
    return conclusions


def with_criterion(conclusions: Conclusions, runs: pd.DataFrame, criterion: Criterion) -> Conclusions:
    """`conclusions` that name their `criterion`, unless it goes without saying, and say where it may mislead."""
    if criterion.is_plain:
        conclusions = conclusions | {"score": asdict(criterion.score)}
    if criterion.is_default or "verdict" not in conclusions:
        return conclusions
    return conclusions | {
        "objective": str(criterion.objective),
        "verdict": f"Objective: {criterion}. {conclusions['verdict']}",
        "notes": conclusions.get("notes", [])
        + (stray_notes(runs, criterion) if criterion.is_plain else scale_notes(runs)),
    }


def scale_notes(runs: pd.DataFrame) -> list[str]:
    """Notes on the instances whose RPD distorts every mean of these `runs`, by the cause."""
    by_instance = runs["rpd"].abs().groupby(runs["instance"], observed=True)
    means = by_instance.mean()
    medians = by_instance.median()
    is_small = _outweighs(medians, medians)
    is_flat = (medians - 100).abs() < _FLAT  # the values are next to nothing beside the reference
    causes = {
        "the reference is small beside the values, so the RPD there outweighs that of the other instances": is_small,
        "a few runs have values far from all others. Their RPD outweighs that of the rest": (
            _outweighs(means, medians) & ~is_small
        ),
        "the reference is huge beside the values, so the runs there hardly count": is_flat & ~is_flat.all(),
    }
    notes = [
        f"On {first_names([str(name) for name in means.index[applies]])}, {cause} in every mean."
        for cause, applies in causes.items()
        if applies.any()
    ]
    return [f"{' '.join(notes)} The tests of the verdict do not use RPD."] if notes else []


def stray_notes(runs: pd.DataFrame, criterion: Criterion) -> list[str]:
    """A note on the instances where a few of these `runs` decide a plain mean. Of run times, that is expected."""
    by_instance = runs["value"].abs().groupby(runs["instance"], observed=True)
    medians = by_instance.median()
    strays = medians.index[(by_instance.mean() > _OUTWEIGHS * medians) & (medians > 0)]
    if criterion.is_timed or strays.empty:
        return []
    names = first_names([str(name) for name in strays])
    return [f"On {names}, a few runs have values far from all others. They outweigh the rest in every mean."]


def _outweighs(sizes: pd.Series, medians: pd.Series) -> pd.Series:
    """Which instances' `sizes` of RPD are huge, also beside the `medians` of most instances."""
    usual = medians[medians > 0].quantile(0.5, interpolation="lower") if medians.any() else 0
    return (sizes > _HUGE_RPD) & (sizes > _OUTWEIGHS * usual)


def qualify_test(summary: Conclusions, runs: pd.DataFrame, method: str, score: Score = RPD) -> Conclusions:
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
    verdict = _unequal(overspenders(judged), oversubscribers(judged)) + summary["verdict"] + speed_gap(tested)
    return with_small_print(summary | {"verdict": verdict}, interval_notes(differences, score))


def with_seen_instances(conclusions: Conclusions, definition: Definition) -> Conclusions:
    """A verdict is quoted without the warnings, so it must not call instances unseen that an earlier study has seen."""
    is_seen = any(part and part.seen for part in (definition.search, definition.stage))
    if not is_seen or "verdict" not in conclusions:
        return conclusions
    caveat = "helped in the test, but an earlier study has trained on some of its instances."
    return conclusions | {"verdict": conclusions["verdict"].replace(HELPED, caveat)}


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
    tested, everyone = with_tested(runs, solvers, reported)
    scores = Scores.of(tested, everyone, definition.criterion.score, reported=everyone[len(solvers) :])
    winner, pairs, verdict = judge_benchmark(scores)
    verdict = " ".join([verdict, *best_against_best(reported, runs, solvers, definition.criterion)])
    over = overspenders(runs)
    greedy = oversubscribers(runs)
    if len(solvers) > 1:
        verdict = _unequal(over, greedy) + verdict + speed_gap(runs)
    by_clock = definition.criterion.is_timed or any(each.is_timed for each in definition.budgets)
    if winner in over or (winner in greedy and by_clock):
        winner = None
    return {"budget": budget, "winner": winner, "pairs": pairs, "verdict": verdict, "overspent": over}


def _unequal(overspent: list[str], oversubscribed: list[str]) -> str:
    faults = {"overspent the budget": overspent, "used more cores than were reserved": oversubscribed}
    causes = [f"{' and '.join(solvers)} {fault}" for fault, solvers in faults.items() if solvers]
    return f"The comparison is unequal, since {', and '.join(causes)}. " if causes else ""
