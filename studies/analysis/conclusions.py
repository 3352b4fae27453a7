"""What a study concludes from its runs: the one source of the terminal's, the report's and Python's verdict."""

from typing import Any

import pandas as pd

from solver.schedules.objectives import MAKESPAN, Objective
from studies.analysis.intervals import Difference, interval_notes
from studies.analysis.scores import Scores
from studies.analysis.usage import overspenders
from studies.analysis.verdicts import judge_benchmark, judge_calibration
from studies.protocol import TEST


def draw_conclusions(definition: dict[str, Any], stored: dict[str, Any], runs: pd.DataFrame) -> dict[str, Any]:
    """`stored` is the summary that the study left in the ledger. `runs` may be the brief frame."""
    conclusions, objective = _conclusions(definition, stored, runs), Objective.stored_in(definition)
    if objective == MAKESPAN or "verdict" not in conclusions:
        return conclusions
    return conclusions | {"objective": str(objective), "verdict": f"Objective: {objective}. {conclusions['verdict']}"}


def _conclusions(definition: dict[str, Any], stored: dict[str, Any], runs: pd.DataFrame) -> dict[str, Any]:
    if definition["kind"] == "benchmark":
        return stored | _of_benchmark(definition, runs)
    if not stored.get("test"):
        return stored
    tested = tested_runs(stored, runs)
    if "advice" not in stored:  # the first release's verdict took repeats for independent
        scores = Scores.of(tested, [row["solver"] for row in stored["test"]])
        stored = stored | judge_calibration(scores, method_name(definition["kind"]))
    judged = [row["solver"] for row in stored["test"][:2]]
    verdict = _unequal(overspenders(tested[tested["solver"].isin(judged)])) + stored["verdict"]
    notes = interval_notes(_difference(row["solver"], judged[0], row) for row in stored["test"][1:])
    return stored | {"verdict": verdict, "notes": stored.get("notes", []) + notes}


def method_name(kind: str) -> str:
    return "Tuning" if kind == "tune" else "The table"


def tested_runs(stored: dict[str, Any], runs: pd.DataFrame) -> pd.DataFrame:
    """Without those of candidates that were passed over."""
    runs, winner = runs[runs["stage"] == TEST], stored["best"]["trial"]
    return runs[runs["trial"].fillna(winner) == winner]


def _of_benchmark(definition: dict[str, Any], runs: pd.DataFrame) -> dict[str, Any]:
    solvers, comparisons = [solver["label"] for solver in definition["solvers"]], []
    for budget in definition["budgets"]:
        chosen = runs["stage"] == budget
        own = runs if chosen.all() else runs[chosen]  # a copy of a million rows is worth sparing
        judged, over = judge_benchmark(Scores.of(own, solvers)), overspenders(own)
        if over and len(solvers) > 1:
            judged["verdict"] = _unequal(over) + judged["verdict"]
            judged["winner"] = None if judged["winner"] in over else judged["winner"]
        comparisons.append({"budget": budget, **judged, "overspent": over})
    lines = []
    notes = []
    for comparison in comparisons:
        heading = f"Budget {comparison['budget']}: " if len(comparisons) > 1 else ""
        lines.append(heading + comparison["verdict"])
        differences = [_difference(pair["first"], pair["second"], pair) for pair in comparison["pairs"]]
        notes += [heading + note for note in interval_notes(differences)]
    return {"verdict": "\n".join(lines), "comparisons": comparisons, "notes": notes}


def _difference(first: str, second: str, row: dict[str, Any]) -> Difference:
    return Difference(first, second, row.get("difference_low"), row.get("difference_high"), row["p"])


def _unequal(over: list[str]) -> str:
    return f"The comparison is unequal, since {' and '.join(over)} overspent the budget. " if over else ""
