"""An objective's values as users see them. Inside, a maximised value is negated, so that less is always better."""

from typing import Any

from solver.schedules.objectives import Objective


def in_users_sign(values: Any, objective: Objective) -> Any:
    """A number or a column of `values` of this `objective`, as the solver gave them."""
    return objective.sign * values + 0.0  # the sum turns -0.0 into 0.0


def with_direction(objective: Objective) -> str:
    """Its name; for the value of an opaque problem, also which way is better."""
    if not objective.is_opaque:
        return str(objective)
    return f"{objective} ({'higher' if objective.sign < 0 else 'lower'} is better)"
