"""What a search may minimise.

Each objective is one `Definition`, written beside its three forms and listed in `registry.py`.
Everyone else sees an `Objective`: a weighted sum of these.
"""

from solver.schedules.objectives.registry import OBJECTIVES, has_data, objective_values
from solver.schedules.objectives.weighted import HYPERVOLUME, MAKESPAN, Objective

__all__ = ["HYPERVOLUME", "MAKESPAN", "OBJECTIVES", "Objective", "has_data", "objective_values"]
