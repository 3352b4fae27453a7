"""Letting operations wait, where a job would end early. Their orders stay, and so do their durations."""

from typing import Any

import numpy as np

from solver.compiler.compiling import inlined, kernel
from solver.kernels.allocation import NONE
from solver.kernels.scoring import Scoring
from solver.kernels.shop import Shop

_PUSHED_UP_TO = 60  # operations; pushing costs a pass over all of them for each early job
_TOUCHING = 1e-12  # of a time


@kernel
def delay_early_jobs(shop: Shop, scoring: Scoring, makespan: float) -> None:
    """First as far as it harms nothing. In a small shop, then also where it makes other jobs late but pays."""
    _shift_right(scoring, makespan if scoring.weights.makespan else np.inf)
    for _ in range(2 * len(scoring.jobs) if len(scoring.steps) <= _PUSHED_UP_TO else 0):
        pushes = 0
        for job in range(NONE, len(scoring.jobs)):
            if job == NONE or _is_early(scoring.jobs[job], scoring.ends[shop.job_start[job + 1] - 1]):
                delay = _mark(shop, scoring, job, makespan)
                makespan = _push(scoring, delay, makespan) if delay else makespan
                pushes += delay > 0
        if not pushes:
            return


@inlined
def _reset(resources: np.ndarray, edge: float) -> None:
    for index in range(len(resources)):
        resources[index].edge, resources[index].pushed = edge, 0


@inlined
def _is_early(job: Any, end: float) -> bool:
    return end < job.due * (1 - _TOUCHING)


@inlined
def _shift_right(scoring: Scoring, horizon: float) -> None:
    """From the last operation back. A resource's `edge` is the start of its next operation."""
    _reset(scoring.machines, horizon)
    _reset(scoring.workers, horizon)
    for job in range(len(scoring.jobs)):
        scoring.jobs[job].edge = scoring.jobs[job].due
    for position in range(len(scoring.steps) - 1, -1, -1):
        step = scoring.steps[position]
        job, machine, worker = scoring.jobs[step.job], scoring.machines[step.machine], scoring.workers[step.worker]
        end = min(job.edge, min(machine.edge, worker.edge))
        if end > scoring.ends[step.operation]:
            scoring.starts[step.operation] += end - scoring.ends[step.operation]
            scoring.ends[step.operation] = end
        job.edge = machine.edge = worker.edge = scoring.starts[step.operation]


@inlined
def _slack(resource: Any, start: float) -> float:
    return start - resource.edge if resource.pushed else np.inf


@kernel
def _mark(shop: Shop, scoring: Scoring, source: int, makespan: float) -> float:
    """Marks what one early job, or with NONE all of them, would push along. Returns the delay that pays, or 0.

    A resource's `edge` is the end of its previous operation.
    """
    _reset(scoring.jobs, 0.0)
    _reset(scoring.machines, 0.0)
    _reset(scoring.workers, 0.0)
    weights, slope, delay, lengthens = scoring.weights, 0.0, np.inf, False
    for position in range(len(scoring.steps)):
        step = scoring.steps[position]
        job, machine, worker = scoring.jobs[step.job], scoring.machines[step.machine], scoring.workers[step.worker]
        start, end = scoring.starts[step.operation], scoring.ends[step.operation]
        is_last = step.operation == shop.job_start[step.job + 1] - 1
        slack, early = min(_slack(job, start), min(_slack(machine, start), _slack(worker, start))), _is_early(job, end)
        step.pushed = slack <= _TOUCHING * end or (is_last and early and (source == NONE or source == step.job))
        job.pushed = machine.pushed = worker.pushed = step.pushed
        job.edge = machine.edge = worker.edge = end
        if not step.pushed:
            delay = min(delay, slack)
        elif is_last:
            slope += job.weight * (
                -weights.earliness_tardiness if early else weights.earliness_tardiness + weights.tardiness
            )
            delay = min(delay, job.due - end) if early else delay
            if weights.makespan:
                lengthens |= end >= makespan * (1 - _TOUCHING)
                delay = delay if end >= makespan * (1 - _TOUCHING) else min(delay, makespan - end)
    return delay if slope + lengthens * weights.makespan < 0 else 0.0


@inlined
def _push(scoring: Scoring, delay: float, makespan: float) -> float:
    """Returns the new makespan."""
    for position in range(len(scoring.steps)):
        if scoring.steps[position].pushed:
            operation = scoring.steps[position].operation
            scoring.starts[operation] += delay
            scoring.ends[operation] += delay
            makespan = max(makespan, scoring.ends[operation])
    return makespan
