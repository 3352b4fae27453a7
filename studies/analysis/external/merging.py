"""Several studies as one benchmark, on the instances and budgets that they share; and the verdict on it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from instances.errors import InputError
from solver.criterion import Criterion
from solver.parameters.ranges import Params
from solver.problems.problem import Reference
from solver.schedules.objectives import HYPERVOLUME
from studies.analysis.conclusions import compare_solvers, with_criterion
from studies.analysis.external.reported import references_of, with_references
from studies.analysis.external.sides import Side, side_warnings, unequal_budgets
from studies.analysis.fronts import widest_box
from tracking.records.conclusions import BudgetVerdict, Conclusions
from tracking.records.definition import Definition, Reported, StoredBudget, StoredSolver
from tracking.records.fronts import POINTS, indicators
from tracking.records.overview import first_names

SIDE = "from side"  # the column with the index of a run's side; it has a space, so that no parameter can have it


class Edit(NamedTuple):
    """The labels of one solver, as it is and as it was."""

    label: str  # in its study
    now: str
    before: str


class Merged(NamedTuple):
    """A benchmark that could have made these `runs`."""

    definition: Definition
    runs: pd.DataFrame
    warnings: list[str]
    is_unequal: bool  # in its budgets
    edits: list[Edit]


@dataclass(frozen=True, eq=False)
class _SideSolver:
    """A solver of one side, with its runs."""

    side: Side
    solver: StoredSolver
    runs: pd.DataFrame

    def __str__(self) -> str:
        return f"{self.solver.label} ({self.side.title})"

    @property
    def results(self) -> set[tuple[str, object]]:
        """With its value: in another workspace, a run that is limited in seconds may have come out otherwise."""
        if POINTS in self.runs:  # whose value depends on the box
            return set(zip(self.runs["key"], map(str, self.runs[POINTS]), strict=True))
        return set(zip(self.runs["key"], self.runs["value"].fillna(math.inf), strict=True))


def merge(sides: Sequence[Side], kind: str) -> Merged:
    """Puts the `sides` together, as a study of that `kind`. An instance has the name that the first side gives it."""
    _check_objectives(sides)
    names, warnings = _shared_instances(sides)
    budgets, unshared = _shared_budgets(sides)
    entries = [entry for index, side in enumerate(sides) for entry in _entries(side, index, names, budgets)]
    entries, repeated = _without_repeated(entries)
    if not budgets:
        budgets = [_mixed_budget(sides)]
    reported = _reported(sides, names)
    labels = _labels(entries, reported)
    runs = pd.concat([entry.runs.assign(solver=labels[entry]) for entry in entries], ignore_index=True)
    unequal = unequal_budgets(runs, sides, are_shared=set(runs["stage"]) <= {budget.name for budget in budgets})
    if len(budgets) == 1:
        runs["stage"] = budgets[0].name
    factors, families = _factors_and_families(sides, names)
    runs = runs.drop(columns="family", errors="ignore")
    if families:
        runs["family"] = [families.get(name, name) for name in runs["instance"]]
    definition = Definition(
        kind=kind,
        instances={name: digest for digest, name in names.items()},
        budgets=tuple(budgets),
        solvers=tuple(replace(entry.solver, label=labels[entry]) for entry in entries),
        references={name: _common_reference(sides, digest) for digest, name in names.items()},
        criterion=sides[0].study.definition.criterion,
        reported=tuple(reported),
        factors=factors,
        families=families,
        compared=tuple(side.title for side in sides),
    )
    if definition.objective.front:
        definition, runs, moved = _in_common_boxes(sides, definition, runs)
        warnings += moved
    runs = with_references(runs, references_of(definition, runs))
    if len({side.study.definition.criterion.is_plain for side in sides}) > 1:
        warnings.append(f"The studies are scored in different ways. This comparison is scored as {sides[0].title} is.")
    warnings = unequal + warnings + unshared + repeated + side_warnings(sides, names)
    return Merged(definition, runs, warnings, bool(unequal), _edits(labels))


def _in_common_boxes(
    sides: Sequence[Side], definition: Definition, runs: pd.DataFrame
) -> tuple[Definition, pd.DataFrame, list[str]]:
    """Hypervolumes in different boxes cannot be compared. So all fronts are measured again, with a warning."""
    boxes = {}
    moved = []
    for name, digest in definition.instances.items():
        if own := [box for side in sides if (box := side.study.definition.criterion.boxes.get(digest))]:
            boxes[digest] = widest_box(own, definition.objective)
            moved += [name] * any(box != own[0] for box in own)
    references = {name: Reference() if name in moved else known for name, known in definition.references.items()}
    definition = replace(definition, criterion=replace(definition.criterion, boxes=boxes), references=references)
    definition = replace(definition, reported=tuple(entry.in_boxes(definition.box_of) for entry in definition.reported))
    measured = indicators(runs["instance"], runs[POINTS], definition)
    runs = runs.assign(**measured, value=-measured[HYPERVOLUME])
    warning = f"The studies have different boxes on {first_names(moved)}. This comparison takes one that holds them."
    return definition, runs, [warning] * bool(moved)


def _factors_and_families(sides: Sequence[Side], names: dict[str, str]) -> tuple[dict[str, Params], dict[str, str]]:
    """Of the shared instances, whose `names` are by digest. Where the sides differ, the earlier one counts."""
    factors: dict[str, Params] = {}
    families: dict[str, str] = {}
    for side in reversed(sides):
        definition = side.study.definition
        shared = {own: names[digest] for own, digest in definition.all_instances.items() if digest in names}
        for own, name in shared.items():
            if own in definition.factors:
                factors[name] = factors.get(name, {}) | definition.factors[own]
            if own in definition.families:
                families[name] = definition.families[own]
    return factors, families


def _check_objectives(sides: Sequence[Side]) -> None:
    aims = [_aim(side.study.definition.criterion) for side in sides]
    if len(set(aims)) > 1:
        said = "; ".join(f"{side.title} {aim}" for side, aim in zip(sides, aims, strict=True))
        raise InputError(f"studies of different objectives cannot be compared: {said}")


def _aim(criterion: Criterion) -> str:
    aim = f"{'maximises' if criterion.objective.sign < 0 else 'minimises'} {criterion.objective}"
    if criterion.objective.front:
        aim += f" of {', '.join(f'{name} ({way})' for name, way in sorted(criterion.objective.directions.items()))}"
    if criterion.time_limit:
        aim += f" within {criterion.time_limit:g} s"
    if criterion.penalty:
        aim += f" with a penalty of {criterion.penalty:g}"
    return aim


def _shared_instances(sides: Sequence[Side]) -> tuple[dict[str, str], list[str]]:
    """The name of each shared instance, by its digest; and a warning of those that are left out."""
    shared = set.intersection(*(set(side.digests.values()) for side in sides))
    for side in sides:
        shared &= set(side.study.definition.all_instances.values())  # an earlier version may have had others
    if not shared:
        lists = "; ".join(f"{side.title} has runs on {', '.join(list(side.digests)[:5])}" for side in sides)
        raise InputError(f"the studies share no instance, judged by content and not by name: {lists}")
    names: dict[str, str] = {}
    for name, digest in sides[0].digests.items():
        if digest in shared:
            names.setdefault(digest, name)
    parts = []
    for side in sides:
        if own := [name for name, digest in side.digests.items() if digest not in shared]:
            parts.append(f"{', '.join(own)} of {side.title}")
    if not parts:
        return names, []
    return names, [f"Left out, since not every study has runs on an instance with that content: {'; '.join(parts)}."]


def _shared_budgets(sides: Sequence[Side]) -> tuple[list[StoredBudget], list[str]]:
    """The budgets that all sides have, and a warning of the others. If they share none, no runs are left out."""
    common = set.intersection(*({budget.name for budget in side.budgets} for side in sides))
    others = [f"{each.name} of {side.title}" for side in sides for each in side.budgets if each.name not in common]
    shared = [budget for budget in sides[0].budgets if budget.name in common]
    if shared and others:
        return shared, [f"Left out, since not every study has that budget: the runs at {'; '.join(others)}."]
    return shared, []


def _mixed_budget(sides: Sequence[Side]) -> StoredBudget:
    """Stands for all budgets. Its limit is one that is counted, if any is, since that is what calls for warnings."""
    budgets = [budget for side in sides for budget in side.budgets]
    name = " or ".join(dict.fromkeys(budget.name for budget in budgets))
    return StoredBudget(name, min(budgets, key=lambda budget: budget.is_timed).limit)


def _entries(side: Side, index: int, names: dict[str, str], budgets: list[StoredBudget]) -> list[_SideSolver]:
    runs = side.runs.assign(instance=side.runs["instance"].map(side.digests).map(names), **{SIDE: index})
    runs = runs.dropna(subset="instance").drop_duplicates(["stage", "solver", "key"])  # one content, two names
    if budgets:
        runs = runs[runs["stage"].isin([budget.name for budget in budgets])]
    entries = []
    for solver in side.solvers:
        own = runs[runs["solver"] == solver.label]
        if budgets or len(side.budgets) == 1:
            entries.append(_SideSolver(side, solver, own))
            continue
        for budget in side.budgets:
            named = replace(solver, label=f"{solver.label} at {budget.name}")
            entries.append(_SideSolver(side, named, own[own["stage"] == budget.name]))
    return [entry for entry in entries if len(entry.runs)]


def _without_repeated(entries: list[_SideSolver]) -> tuple[list[_SideSolver], list[str]]:
    """Drops each entry whose runs are all among those of another side's, and says so."""
    results = {entry: entry.results for entry in entries}
    kept: list[_SideSolver] = []
    warnings = []
    for entry in sorted(entries, key=lambda entry: -len(entry.runs)):
        twins = [other for other in kept if other.side is not entry.side and results[entry] <= results[other]]
        if twins:
            warnings.append(f"The runs of {entry} are also those of {twins[0]}, so they count once.")
        else:
            kept.append(entry)
    return [entry for entry in entries if entry in kept], warnings


def _reported(sides: Sequence[Side], names: dict[str, str]) -> list[Reported]:
    """The published numbers of all sides on the shared instances. The same numbers count once."""
    found: list[Reported] = []
    for side in sides:
        ours = {name: names[digest] for name, digest in side.study.definition.instances.items() if digest in names}
        for entry in side.reported:
            rows = tuple(row._replace(instance=ours[row.instance]) for row in entry.rows if row.instance in ours)
            fronts = {ours[name]: points for name, points in entry.fronts.items() if name in ours}
            if any(other.label == entry.label and (other.fronts or other.rows) == (fronts or rows) for other in found):
                continue
            is_taken = any(other.label == entry.label for other in found)
            label = f"{entry.label} ({side.title})" if is_taken else entry.label
            found.append(replace(entry, label=label, rows=rows, fronts=fronts))
    return found


def _labels(entries: list[_SideSolver], reported: list[Reported]) -> dict[_SideSolver, str]:
    """A label that several have gets the title of its side, and so does that of every earlier version."""
    uses = Counter([entry.solver.label for entry in entries] + [entry.label for entry in reported])
    labels: dict[_SideSolver, str] = {}
    for entry in entries:
        label = entry.solver.label
        if uses[label] > 1 or entry.side.is_earlier:
            label = str(entry)
        while label in labels.values():
            label += "'"
        labels[entry] = label
    return labels


def _common_reference(sides: Sequence[Side], digest: str) -> Reference:
    """The best that a study file gives, or else the best that is known; with the highest lower bound."""
    known = []
    bounds = []
    for side in sides:
        definition = side.study.definition
        for name in [name for name, own in definition.all_instances.items() if own == digest]:
            known.append(definition.references[name])
            bounds += side.runs.loc[side.runs["instance"] == name, "lower_bound"].dropna().tolist()[:1]
    fixed = [reference for reference in known if reference.value is not None]
    chosen = min(fixed, key=lambda each: (each.source != "given", each.value), default=Reference())
    return chosen._replace(lower_bound=max(bounds, default=None))


def _edits(labels: dict[_SideSolver, str]) -> list[Edit]:
    return [
        Edit(now.solver.label, labels[now], labels[before])
        for now in labels
        for before in labels
        if before.side.is_earlier
        and not now.side.is_earlier
        and (now.side.study, now.solver.label) == (before.side.study, before.solver.label)
    ]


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
