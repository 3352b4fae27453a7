"""What of an instance goes into a run's key."""

import json

from instances.model import Instance
from instances.problem import Problem
from solver.interface import Solver
from solver.schedules.objectives import MAKESPAN, Objective


def instance_identity(instance: Problem, solver: Solver, objective: Objective) -> str:
    """Tells apart all instances on which `solver` may find something else for `objective`.

    It is the plain digest wherever that is enough, as it was in every release.
    """
    further: dict[str, object] = {}
    if solver.reads_names:
        further["names"] = [instance.name, instance.edition]
    if not solver.built_in and isinstance(instance, Instance) and instance.has_unlisted_machines:
        further["machines"] = instance.machines
    if solver.objectives_revision and objective != MAKESPAN:
        further["revision"] = solver.objectives_revision
    if not further:
        return instance.digest
    return instance.digest + json.dumps(further)
