"""The objectives by name, and their values for a checked schedule."""

from collections.abc import Sequence

from instances.model import Instance
from solver.schedules.objectives import job_ends, loads, rates
from solver.schedules.objectives.definition import Totals
from solver.schedules.rows import Assignment

# A weighted sum is added up and stored in this order, so a new objective goes last.
_DEFINITIONS = (
    job_ends.LAST_END,
    job_ends.TARDINESS,
    job_ends.EARLINESS_TARDINESS,
    rates.COST,
    rates.DEFECTS,
    loads.MAX_LOAD,
    loads.TOTAL_LOAD,
    loads.WORKER_BALANCE,
)
OBJECTIVES = {definition.name: definition for definition in _DEFINITIONS}


def has_data(instance: Instance, name: str) -> bool:
    """Whether the instance has what the objective of that name needs."""
    needs = OBJECTIVES[name].needs
    return not needs or any(_has(instance, need) for need in needs)


def _has(instance: Instance, need: str) -> bool:
    if need == "workers":
        return instance.workers > 0
    return bool(getattr(instance.data, need))


def objective_values(instance: Instance, rows: Sequence[Assignment], efficiencies: Sequence[float]) -> dict[str, float]:
    """Every objective that the instance has data for.

    Args:
        instance: The shop.
        rows: A valid schedule of it, with each job's operations in their order.
        efficiencies: With which each row is done.
    """
    totals = Totals(
        instance,
        job_ends=[0.0] * instance.jobs,
        machine_loads=[0.0] * instance.machines,
        worker_loads=[0.0] * instance.workers,
        inefficiencies=[0.0] * instance.workers,
    )
    for (job, _, machine, worker, start, end), efficiency in zip(rows, efficiencies, strict=True):
        totals.job_ends[job] = end
        totals.machine_loads[machine] += end - start
        if worker is not None:
            totals.worker_loads[worker] += end - start
            totals.inefficiencies[worker] += 1 / efficiency
    return {name: definition.checker(totals) for name, definition in OBJECTIVES.items() if has_data(instance, name)}
