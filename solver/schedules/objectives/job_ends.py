"""The objectives that follow from when the jobs end."""

from collections.abc import Iterator, Sequence

from instances.model import Instance
from solver.schedules.objectives.definition import Definition, Detail, Expression, Scoring, Totals, Variables


def _makespan(totals: Totals) -> float:
    return max(totals.job_ends)


def _makespan_kernel(scoring: Scoring) -> float:
    latest = 0.0
    for job in range(len(scoring.jobs)):
        end = scoring.ends[scoring.jobs[job].last_operation]
        if end > latest:
            latest = end
    return latest


def _makespan_cpsat(model: Variables) -> Expression:
    return model.makespan * (1 / model.scale)


LAST_END = Definition(
    name="makespan",
    checker=_makespan,
    kernel=_makespan_kernel,
    kernel_reads=Detail.TIMES,
    cpsat=_makespan_cpsat,
)


def _tardiness(totals: Totals) -> float:
    return sum(weight * max(0.0, late) for weight, late in _lateness(totals))


def _tardiness_kernel(scoring: Scoring) -> float:
    total = 0.0
    for index in range(len(scoring.jobs)):
        job = scoring.jobs[index]
        late = scoring.ends[job.last_operation] - job.due
        total += job.weight * max(0.0, late)
    return total


def _tardiness_cpsat(model: Variables) -> Expression:
    return sum(weight * model.largest([late, 0]) for weight, late in _lateness_cpsat(model))


TARDINESS = Definition(
    name="tardiness",
    needs=("due",),
    checker=_tardiness,
    kernel=_tardiness_kernel,
    kernel_reads=Detail.TIMES,
    cpsat=_tardiness_cpsat,
)


def _earliness_tardiness(totals: Totals) -> float:
    return sum(weight * abs(late) for weight, late in _lateness(totals))


def _earliness_tardiness_kernel(scoring: Scoring) -> float:
    total = 0.0
    for index in range(len(scoring.jobs)):
        job = scoring.jobs[index]
        late = scoring.ends[job.last_operation] - job.due
        total += job.weight * abs(late)
    return total


def _earliness_tardiness_cpsat(model: Variables) -> Expression:
    return sum(weight * model.largest([late, -late]) for weight, late in _lateness_cpsat(model))


EARLINESS_TARDINESS = Definition(
    name="earliness_tardiness",
    needs=("due",),
    checker=_earliness_tardiness,
    kernel=_earliness_tardiness_kernel,
    kernel_reads=Detail.LOADS,  # `solver.kernels.waiting` walks the steps
    cpsat=_earliness_tardiness_cpsat,
)


def _lateness(totals: Totals) -> Iterator[tuple[float, float]]:
    """Each job's weight, and how long after its due date it ends."""
    instance = totals.instance
    for weight, end, due in zip(_job_weights(instance), totals.job_ends, instance.data.due, strict=True):
        yield weight, end - due


def _lateness_cpsat(model: Variables) -> Iterator[tuple[float, Expression]]:
    """Each job's weight for one tick, and how many ticks after its due date it ends."""
    instance = model.instance
    for weight, end, due in zip(_job_weights(instance), model.job_ends, instance.data.due, strict=True):
        yield weight / model.scale, end - round(due * model.scale)


def _job_weights(instance: Instance) -> Sequence[float]:
    return instance.data.weights or [1.0] * instance.jobs
