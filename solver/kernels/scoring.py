"""Making the arrays in which the kernels score a solution by an objective other than the makespan."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from instances.model import Instance
from solver.compiler.records import records
from solver.kernels.shop import Shop
from solver.schedules.objectives import MAKESPAN, OBJECTIVES, Objective
from solver.schedules.objectives.definition import Detail, Scoring


def new_scoring(instance: Instance, shop: Shop, objective: Objective) -> Scoring:
    """For one search of `shop`, which holds the arrays of `instance`."""
    objective = objective.summed
    if objective == MAKESPAN:
        return _for_makespan()
    scoring = _zeros(instance.jobs, len(shop.machine_ids), len(shop.worker_ids), instance.operations)
    _set_weights(scoring.weights, instance, objective)
    data = instance.data
    scoring.jobs["last_operation"] = shop.job_start[1:] - 1
    scoring.jobs["due"] = data.due or 0
    scoring.jobs["weight"] = data.weights or 1
    scoring.machines["rate"] = _rates(data.machine_rates, shop.machine_ids)
    scoring.workers["wage"] = _rates(data.wages, shop.worker_ids)
    scoring.workers["defect_rate"] = _rates(data.defect_rates, shop.worker_ids)
    return scoring


@cache
def _for_makespan() -> Scoring:
    """The decoder finds the makespan by itself. So these arrays are empty, and all searches can share them."""
    return _zeros(jobs=0, machines=0, workers=0, operations=0)


def _zeros(jobs: int, machines: int, workers: int, operations: int) -> Scoring:
    """The fields `edge` and `pushed` are for `solver.kernels.waiting`."""
    return Scoring(
        weights=records(1, counts="mixed sums with_efficiencies workers", reals=" ".join(OBJECTIVES))[0],
        jobs=records(jobs, ids="last_operation", reals="due weight edge", counts="pushed"),
        machines=records(machines, reals="rate load edge", counts="pushed"),
        workers=records(workers, reals="wage defect_rate load inefficiency edge", counts="pushed"),
        starts=np.zeros(operations),
        ends=np.zeros(operations),
        steps=records(operations, ids="operation job machine worker pushed", reals="setup"),
    )


def _set_weights(weights: Any, instance: Instance, objective: Objective) -> None:
    detail = max(definition.kernel_reads for definition in objective.definitions)
    weights["mixed"] = True  # anything but the plain makespan
    weights["sums"] = detail >= Detail.LOADS  # the steps and the loads
    weights["with_efficiencies"] = detail >= Detail.EFFICIENCIES
    weights["workers"] = instance.workers
    for name, weight in objective.weights:
        weights[name] = weight


def _rates(given: Sequence[float], ids: np.ndarray) -> np.ndarray:
    if not given:
        return np.zeros(len(ids))
    return np.array(given)[ids]
