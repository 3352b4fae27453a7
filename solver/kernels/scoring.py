"""What the kernels need to score a solution by an objective other than the makespan."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from instances.model import Instance
from solver.compiler.records import records
from solver.kernels.shop import Shop, build_shop
from solver.schedules.objectives import MAKESPAN, OBJECTIVES, Objective


class Scoring(NamedTuple):
    weights: Any  # one record: of each objective, and the three counts of `new_scoring`
    jobs: np.ndarray
    machines: np.ndarray
    workers: np.ndarray
    starts: np.ndarray  # by operation, as are the next
    ends: np.ndarray
    steps: np.ndarray  # by position: the operation, its job, machine and worker


def new_scoring(instance: Instance, shop: Shop, objective: Objective) -> Scoring:
    return _for_makespan() if objective == MAKESPAN else _scoring(instance, shop, objective)


@cache
def _for_makespan() -> Scoring:
    """Its arrays are empty, so all searches can share it."""
    tiny = Instance.from_jobs("tiny", 1, [[[(0, 1)]]])
    return _scoring(tiny, build_shop(tiny), MAKESPAN)


def _scoring(instance: Instance, shop: Shop, objective: Objective) -> Scoring:
    mixed, data = objective != MAKESPAN, instance.data
    weights = records(1, counts="mixed sums workers", reals=" ".join(OBJECTIVES))[0]
    weights["mixed"], weights["workers"] = mixed, instance.workers
    weights["sums"] = any(name not in ("makespan", "tardiness") for name, _ in objective.weights)  # steps and loads
    # `edge` and `pushed` are for `solver.kernels.waiting`.
    jobs = records(mixed * instance.jobs, reals="due weight edge", counts="pushed")
    machines = records(mixed * len(shop.machine_ids), reals="rate load edge", counts="pushed")
    workers = records(mixed * len(shop.worker_ids), reals="wage defect_rate load clumsiness edge", counts="pushed")
    steps = records(mixed * instance.operations, ids="operation job machine worker pushed")
    if mixed:
        for name, weight in objective.weights:
            weights[name] = weight
        jobs["due"], jobs["weight"] = data.due or 0, data.weights or 1
        for table, column, values, ids in [
            (machines, "rate", data.machine_rates, shop.machine_ids),
            (workers, "wage", data.wages, shop.worker_ids),
            (workers, "defect_rate", data.defect_rates, shop.worker_ids),
        ]:
            table[column] = np.array(values)[ids] if values else 0
    return Scoring(weights, jobs, machines, workers, np.zeros(len(steps)), np.zeros(len(steps)), steps)
