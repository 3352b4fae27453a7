"""Every constraint of the model, in plain Python.

It shares no code with the decoder. Both read the instance, whose learning curve is part of the problem's definition.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from instances.model import FJSP, FJSSP_W, Instance
from solver.schedule import Assignment, Schedule


def violations(instance: Instance, schedule: Schedule) -> list[str]:
    """What is wrong with a schedule, one sentence for each fault; empty if it is valid."""
    rows = schedule.operations
    faults = [*_each_operation_once(instance, rows), *_times_are_sound(rows)]
    if faults:
        return faults  # the constraints below would only repeat these faults
    listed = [_listed_time(instance, row) for row in rows]
    faults = [fault for fault in listed if isinstance(fault, str)]
    if faults:
        return faults
    times = {row: float(time) for row, time in zip(rows, listed, strict=True)}
    slack = _tolerance(times)
    return [
        *_durations(instance, times, slack),
        *_job_order(rows, slack),
        *_one_at_a_time(rows, "machine", slack),
        *_one_at_a_time(rows, "worker", slack),
        *_makespan(schedule, slack),
    ]


def _tolerance(times: dict[Assignment, float]) -> float:
    """Room for times written with six decimals, less if operations are that short, and for rounding in floats."""
    shortest = min((time for time in times.values() if time > 0), default=1.0)
    return min(2e-6, shortest * 1e-3) + 1e-15 * max(row.end for row in times)


def _name(row: Assignment) -> str:
    return f"job {row.job}, operation {row.operation}"


def _each_operation_once(instance: Instance, rows: Sequence[Assignment]) -> Iterator[str]:
    counts = Counter((row.job, row.operation) for row in rows)
    for job, length in enumerate(instance.job_lengths):
        for operation in range(length):
            count = counts.pop((job, operation), 0)
            if count != 1:
                yield f"job {job}, operation {operation} is " + (f"scheduled {count} times" if count else "missing")
    for job, operation in counts:
        yield f"job {job}, operation {operation} is not in the instance"


def _times_are_sound(rows: Sequence[Assignment]) -> Iterator[str]:
    for row in rows:
        if not (math.isfinite(row.start) and math.isfinite(row.end)):
            yield f"{_name(row)} has a start or end that is not a finite number"
        elif row.start < 0:
            yield f"{_name(row)} starts at {row.start:.10g}, before time 0"


def _listed_time(instance: Instance, row: Assignment) -> float | str:
    """The instance's time for this machine and worker, or why they are not eligible."""
    times = instance.times_on(row.job, row.operation, row.machine)
    if not times:
        return f"{_name(row)} cannot run on machine {row.machine}"
    if instance.kind == FJSP:
        return times[0] if row.worker is None else f"{_name(row)} has a worker, but the instance has none"
    if row.worker is None:
        return f"{_name(row)} has no worker"
    if instance.kind == FJSSP_W and row.worker in times:
        return times[row.worker]
    if instance.learning and 0 <= row.worker < instance.workers and instance.learning.initial[row.worker][row.machine]:
        return times[0]
    return f"{_name(row)}: worker {row.worker} cannot run it on machine {row.machine}"


def _durations(instance: Instance, times: dict[Assignment, float], slack: float) -> Iterator[str]:
    """With learning, experience is the basic time that the worker has finished on the machine before."""
    experience: defaultdict[tuple[int, int], float] = defaultdict(float)
    for row in sorted(times, key=lambda row: (row.start, row.end)):
        needed = times[row]
        if instance.learning and row.worker is not None:
            needed /= instance.learning.efficiency(row.worker, row.machine, experience[row.worker, row.machine])
            experience[row.worker, row.machine] += times[row]
        if abs(row.end - row.start - needed) > slack:
            yield f"{_name(row)} lasts {row.end - row.start:.10g}, but takes {needed:.10g}"


def _job_order(rows: Sequence[Assignment], slack: float) -> Iterator[str]:
    for before, after in pairwise(sorted(rows, key=lambda row: (row.job, row.operation))):
        if before.job == after.job and after.start < before.end - slack:
            yield f"{_name(after)} starts at {after.start:.10g}, before its predecessor ends at {before.end:.10g}"


def _one_at_a_time(rows: Sequence[Assignment], resource: str, slack: float) -> Iterator[str]:
    last: dict[int, Assignment] = {}  # of the operations started so far, the one that ends last
    for row in sorted(rows, key=lambda row: (row.start, row.end)):
        user = getattr(row, resource)
        if user is None:
            continue
        busy = last.setdefault(user, row)
        if busy is not row and row.start < busy.end - slack and busy.start < row.end - slack:
            yield f"{resource} {user} has two operations at time {row.start:.10g}: {_name(busy)} and {_name(row)}"
        if row.end > busy.end:
            last[user] = row


def _makespan(schedule: Schedule, slack: float) -> Iterator[str]:
    latest = max(row.end for row in schedule.operations)
    if not abs(schedule.makespan - latest) <= slack:
        yield f"the makespan is given as {schedule.makespan:.10g}, but the last operation ends at {latest:.10g}"
