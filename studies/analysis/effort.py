"""Whether a budget in evaluations or generations is the same work for all solvers of a study."""

from typing import Any

from solver.schedules.objectives import MAKESPAN, Objective

_OWN_COUNT = ("memetic", "cpsat")


def effort_warnings(definition: dict[str, Any]) -> list[str]:
    """A warning if the study with this `definition` compares solvers that count their budget in different ways."""
    solvers = definition["solvers"] + definition["baselines"]
    counted = [budget for budget in definition["budgets"] if _is_counted(budget)]
    if not counted or len({_way_of_counting(solver) for solver in solvers}) < 2:
        return []
    labels = [solver["label"] for solver in solvers if _way_of_counting(solver)]
    units = " and ".join(dict.fromkeys(budget.split()[-1] for budget in counted))
    counts = f"counts {units} in its own way" if len(labels) == 1 else f"count {units} in their own ways"
    return [
        f"{' and '.join(labels)} {counts}, so a budget of {' or '.join(counted)} is not equal work "
        "for all solvers. Compare them at equal seconds."
    ]


def _is_counted(budget: str) -> bool:
    return not budget.startswith("time of ") and not budget.endswith("seconds")


def _way_of_counting(solver: dict[str, Any]) -> str | None:
    """None for the usual way, in which an evaluation is one decoded solution."""
    name = solver["name"]
    # A user's program may be named cpsat too.
    if name not in _OWN_COUNT or "command" in solver.get("program", {}):
        return None
    if name == "memetic" and Objective.stored_in(solver) != MAKESPAN:
        return "memetic's annealing"
    return name
