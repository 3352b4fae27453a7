"""The verdict on several studies: a benchmark's, with what their differences add to it."""

from studies.analysis.conclusions import compare_solvers, with_criterion
from studies.analysis.external.merging import Edit, Merged
from tracking.records.conclusions import BudgetVerdict, Conclusions


def judge_merged(merged: Merged) -> Conclusions:
    """Judges the solvers in `merged`. Where one meets its earlier version, it first says whether the change helped."""
    conclusions = compare_solvers(merged.definition, merged.runs)
    comparisons = conclusions["comparisons"]
    lines = []
    for comparison in comparisons:
        opening = [sentence for edit in merged.edits for sentence in _effect_of(edit, comparison)]
        if merged.is_unequal:
            opening.insert(0, "The comparison is unequal, since the budgets differ.")
        comparison["verdict"] = " ".join([*opening, comparison["verdict"]])
        heading = f"Budget {comparison['budget']}: " if len(comparisons) > 1 else ""
        lines.append(heading + comparison["verdict"])
    conclusions["verdict"] = "\n".join(lines)
    return with_criterion(conclusions, merged.runs, merged.definition.criterion)


def _effect_of(edit: Edit, comparison: BudgetVerdict) -> list[str]:
    pair = next(pair for pair in comparison["pairs"] if {pair["first"], pair["second"]} == {edit.now, edit.before})
    instances = pair["wins"] + pair["ties"] + pair["losses"]
    if not instances:
        return []
    if pair["better"] == edit.now:
        return [f"The change to {edit.label} helped."]
    if pair["better"] == edit.before:
        return [f"The change to {edit.label} did harm."]
    if pair["ties"] < instances < pair["instances_needed"]:
        return [f"It is open whether the change to {edit.label} helped."]
    return [f"The change to {edit.label} made no significant difference."]
