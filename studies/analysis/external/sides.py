"""The sides of a comparison of several studies, and what makes it less than fair."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from tracking.records.definition import Reported, StoredBudget, StoredSolver, StoredStudy

_UNEQUAL_ABOVE = 1.05  # the ratio of two measured budgets


@dataclass(frozen=True)
class Side:
    """A study, or an earlier version of it. Its `runs` are the ledger's, but each `stage` names one of `budgets`."""

    title: str  # as the user named it
    study: StoredStudy  # as it is now
    runs: pd.DataFrame
    solvers: tuple[StoredSolver, ...]
    budgets: tuple[StoredBudget, ...]
    digests: dict[str, str]  # of the instances that it has runs on, by name
    reported: tuple[Reported, ...] = ()
    is_earlier: bool = False


def unequal_budgets(runs: pd.DataFrame, sides: Sequence[Side], are_shared: bool) -> list[str]:
    """A warning unless the `sides` gave their `runs` equal budgets. `are_shared` says that their names are equal."""
    if not are_shared:
        given = "; ".join(f"{side.title} has {' and '.join(each.name for each in side.budgets)}" for side in sides)
        return [f"The budgets are unequal: {given}. A difference may come from the budget, and not from the solver."]
    amounts = runs.groupby(["stage", "instance"])["budget_amount"]
    ratios = (amounts.max() / amounts.min()).groupby("stage").max()
    return [
        f"The budgets are unequal: each study measured the {name} itself, and one gave up to {ratio:.2f} times as long."
        for name, ratio in ratios[ratios > _UNEQUAL_ABOVE].items()
    ]


def side_warnings(sides: Sequence[Side], names: dict[str, str]) -> list[str]:
    """All other warnings. `names` has the shared instances, by digest."""
    warnings = _machines(sides) + _samples(sides) + _references(sides, names)
    for side in sides:
        study = side.study
        if study.state != "finished" and not side.is_earlier:
            warnings.append(
                f"{side.title} is unfinished ({study.state}); only the runs that it has so far are compared."
            )
        if study.definition.stage and study.definition.stage.seen:
            seen = ", ".join(study.definition.stage.seen)
            warnings.append(f"An earlier stage of {side.title} calibrated on {seen}, which flatters its winners there.")
    return warnings


def _machines(sides: Sequence[Side]) -> list[str]:
    machines = {}
    for side in sides:
        hosts = side.runs[["node", "cpu"]].dropna().drop_duplicates()
        machines[side.title] = ", ".join(sorted(f"{node} ({cpu})" for node, cpu in hosts.itertuples(index=False)))
    if len(set(machines.values()) - {""}) < 2:
        return []
    effect = "Results at a counted budget do not depend on that, but their times do."
    if any(budget.is_timed for side in sides for budget in side.budgets):
        effect = "Equal seconds may not be equal work."
    elif not all(budget.limit.unit for side in sides for budget in side.budgets):
        effect = "That matters if a solver stops by the clock, or if its value is a time."
    where = "; ".join(f"{title} on {hosts}" for title, hosts in machines.items() if hosts)
    return [f"The studies ran on different machines: {where}. {effect}"]


def _samples(sides: Sequence[Side]) -> list[str]:
    warnings = []
    repeats = {side.title: int(side.runs["repeat"].max()) + 1 for side in sides}
    if len(set(repeats.values())) > 1:
        counts = ", ".join(f"{count} in {title}" for title, count in repeats.items())
        warnings.append(f"The repeats differ ({counts}). Means can be compared, but more runs give a better best.")
    if not set.intersection(*(set(side.runs["seed"]) for side in sides)):
        warnings.append("The studies used different seeds. That adds noise, but favours none of them.")
    return warnings


def _references(sides: Sequence[Side], names: dict[str, str]) -> list[str]:
    values: dict[str, set[float | None]] = {digest: set() for digest in names}
    for side in sides:
        definition = side.study.definition
        for name, digest in definition.all_instances.items():
            if digest in values:
                values[digest].add(definition.references[name].value)
    differing = ", ".join(names[digest] for digest, own in values.items() if len(own) > 1)
    if not differing:
        return []
    return [f"The studies have different references for {differing}. All RPDs here use one, which the report lists."]
