"""What of an instance goes into a run's key."""

from instances.model import Instance
from solver.interface import Solver
from solver.objectives import Objective


def instance_identity(instance: Instance, solver: Solver, objective: Objective) -> str:
    """A hash of all in `instance` that can change what `solver` finds for `objective`."""
    return instance.digest
