"""Whether a budget in evaluations or generations is the same work for all solvers of a study."""

from solver.schedules.objectives import MAKESPAN
from studies.definition import Definition, StoredSolver

_OWN_COUNT = ("memetic", "cpsat")


def effort_warnings(definition: Definition) -> list[str]:
    """A warning if the study with this `definition` compares solvers that count their budget in different ways."""
    solvers = definition.all_solvers
    counted = [budget for budget in definition.budgets if budget.limit.unit and not budget.is_timed]
    if not counted or len({_way_of_counting(solver) for solver in solvers}) < 2:
        return []
    labels = [solver.label for solver in solvers if _way_of_counting(solver)]
    units = " and ".join(dict.fromkeys(budget.limit.unit for budget in counted))
    counts = f"counts {units} in its own way" if len(labels) == 1 else f"count {units} in their own ways"
    budgets = " or ".join(budget.name for budget in counted)
    return [
        f"{' and '.join(labels)} {counts}, so a budget of {budgets} is not equal work "
        "for all solvers. Compare them at equal seconds."
    ]


def _way_of_counting(solver: StoredSolver) -> str | None:
    """None for the usual way, in which an evaluation is one decoded solution."""
    # A user's program may be named cpsat too.
    if solver.name not in _OWN_COUNT or "command" in solver.program:
        return None
    if solver.name == "memetic" and solver.objective != MAKESPAN:
        return "memetic's annealing"
    return solver.name
