"""Every constraint of the model, in plain Python.

It shares no code with the decoder. Both read the instance, whose learning curve is part of the problem's definition.

Each constraint is checked with a tolerance. Tolerances would add up along a path, so a valid schedule is also timed
again with exact durations, and only that makespan counts.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from instances.curve import COUNT, MACHINE, WORKER, Curve, retained, rounded
from instances.errors import quote
from instances.model import FJSP, FJSSP_W, Instance
from solver.schedules.labels import Labels
from solver.schedules.objectives import objective_values
from solver.schedules.ordering import Changeover, changeovers, order_in_time, untied
from solver.schedules.rows import Assignment
from solver.schedules.schedule import Schedule

Rows = Sequence[Assignment]

_JOB_AND_OPERATION = attrgetter("job", "operation")


class Checked(NamedTuple):
    faults: list[str]  # one sentence for each; empty if the schedule is valid
    schedule: Schedule  # with exact times and its objectives if it is valid, else as given


class _Exact(NamedTuple):
    """For each row, in the order of time."""

    durations: list[float]
    efficiencies: list[float]


def violations(instance: Instance, schedule: Schedule) -> list[str]:
    """What is wrong with a schedule, one sentence for each fault; empty if it is valid."""
    return check_schedule(instance, schedule).faults


def check_schedule(instance: Instance, schedule: Schedule) -> Checked:
    """Faults are told in the schedule's own words: by name if it has names, as from a table, and else by id."""
    return _check(instance, schedule, may_reorder=True)


def _check(instance: Instance, schedule: Schedule, may_reorder: bool) -> Checked:
    """Operations without duration that tie are taken as listed. If a setup then lacks room, another order is sought."""
    labels = schedule.labels
    by_job = sorted(schedule.operations, key=_JOB_AND_OPERATION)
    if faults := [*_each_operation_once(instance, by_job, labels), *_times_are_sound(by_job, labels)]:
        return Checked(faults, schedule)  # the constraints below would only repeat these faults
    listed = list(_listed_times(instance, by_job, labels))
    if faults := [fault for fault in listed if isinstance(fault, str)]:
        return Checked(faults, schedule)
    order = order_in_time(by_job, schedule.operations if instance.curve or instance.setups else ())
    rows = [by_job[index] for index in order]
    times = [float(listed[index]) for index in order]
    needed, efficiencies = _exact(instance, rows, times)
    latest = max(row.end for row in rows)
    setups = list(changeovers(instance.setups, rows)) if instance.setups else []
    waits = max(instance.release, default=0.0) + sum(setup.time for setup in setups)
    slack = _tolerance(times, sum(needed) + waits, latest)
    lacking = list(_setups(setups, slack, labels))
    if may_reorder and lacking and instance.setups and (reordered := untied(instance.setups, rows, slack)):
        return _check(instance, replace(schedule, operations=reordered), may_reorder=False)
    faults = [
        *_durations(rows, needed, _leeway(instance, rows, times, needed, slack), slack, labels),
        *_releases(instance, by_job, slack, labels),
        *_job_order(by_job, slack, labels),
        *_one_at_a_time(rows, "machine", slack, labels),
        *_one_at_a_time(rows if instance.workers else (), "worker", slack, labels),
        *lacking,
        *_makespan(schedule.makespan, latest, slack),
    ]
    if faults:
        return Checked(faults, schedule)
    return Checked([], _retimed(instance, schedule, rows, times, needed, efficiencies, setups))


def _tolerance(times: Sequence[float], work: float, latest: float) -> float:
    """Room for times written with six decimals, less if operations are that short, and for rounding in floats.

    No schedule needs times beyond its total `work`, so waiting longer buys no room in which an operation could vanish.
    """
    little = min(filter(None, times), default=1.0) * 1e-3
    return min(2e-6, little) + min(1e-15 * latest, max(1e-15 * work, little))


def _name(row: Assignment, labels: Labels) -> str:
    return _operation_name(row.job, row.operation, labels)


def _operation_name(job: int, operation: int, labels: Labels) -> str:
    return f"job {_word(labels.job(job))}, operation {_word(labels.operation(job, operation))}"


def _word(name: str | int | None) -> str:
    return quote(name) if isinstance(name, str) else str(name)


def _each_operation_once(instance: Instance, by_job: Rows, labels: Labels) -> Iterator[str]:
    wanted = [(job, operation) for job, length in enumerate(instance.job_lengths) for operation in range(length)]
    given = list(map(_JOB_AND_OPERATION, by_job))
    if given == wanted:
        return
    counts = Counter(given)
    for job, operation in wanted:
        if (count := counts.pop((job, operation), 0)) != 1:
            state = f"scheduled {count} times" if count else "missing"
            yield f"{_operation_name(job, operation, labels)} is {state}"
    for job, operation in counts:
        yield f"{_operation_name(job, operation, labels)} is not in the instance"


def _times_are_sound(rows: Rows, labels: Labels) -> Iterator[str]:
    for row in rows:
        if not (math.isfinite(row.start) and math.isfinite(row.end)):
            yield f"{_name(row, labels)} has a start or end that is not a finite number"
        elif row.start < 0:
            yield f"{_name(row, labels)} starts at {row.start:.10g}, before time 0"


def _listed_times(instance: Instance, by_job: Rows, labels: Labels) -> Iterator[float | str]:
    """The instance's time for each row's machine and worker, or why they are not eligible."""
    machines = instance.option_machine.data  # as memory views, which are quicker to index than arrays
    workers = instance.option_worker.data
    times = instance.option_time.data
    kind = instance.kind
    initial = instance.learning.initial if instance.learning else ()
    for row, (first, end) in zip(by_job, pairwise(instance.option_start.tolist()), strict=True):
        machine = row.machine
        worker = row.worker
        option = bisect_left(machines, machine, first, end)
        if option == end or machines[option] != machine:
            yield f"{_name(row, labels)} cannot run on machine {_word(labels.machine(machine))}"
        elif kind == FJSP:
            yield times[option] if worker is None else f"{_name(row, labels)} has a worker, but the instance has none"
        elif worker is None:
            yield f"{_name(row, labels)} has no worker"
        else:
            if kind == FJSSP_W:
                last_on_machine = bisect_right(machines, machine, option, end) - 1
                option = bisect_left(workers, worker, option, last_on_machine)
                able = workers[option] == worker
            else:
                able = 0 <= worker < len(initial) and initial[worker][machine] is not None
            if able:
                yield times[option]
            else:
                who = _word(labels.worker(worker))
                yield f"{_name(row, labels)}: worker {who} cannot run it on machine {_word(labels.machine(machine))}"


def _exact(instance: Instance, rows: Rows, times: list[float], added_idle: float = 0.0) -> _Exact:
    if not instance.learns:
        return _Exact(times, [1.0] * len(times))
    practice = Practice(instance, added_idle)
    exact = _Exact([], [])
    for (_, _, machine, worker, start, end), time in zip(rows, times, strict=True):
        duration, efficiency = practice.begin(machine, worker, time, start)
        practice.finish(end)
        exact.durations.append(duration)
        exact.efficiencies.append(efficiency)
    return exact


def _leeway(instance: Instance, rows: Rows, times: list[float], needed: list[float], slack: float) -> list[float]:
    """With forgetting, a duration is only as exact as the pauses before it."""
    if not instance.forgets:
        return [0.0] * len(rows)
    shorter = _exact(instance, rows, times, added_idle=-slack).durations
    longer = _exact(instance, rows, times, added_idle=slack).durations
    return [max(abs(low - own), abs(high - own)) for low, own, high in zip(shorter, needed, longer, strict=True)]


def _durations(
    rows: Rows, needed: Sequence[float], leeway: Sequence[float], slack: float, labels: Labels
) -> Iterator[str]:
    for row, duration, more in zip(rows, needed, leeway, strict=True):
        if abs(row.end - row.start - duration) > slack + more:
            yield f"{_name(row, labels)} lasts {row.end - row.start:.10g}, but takes {duration:.10g}"


def _releases(instance: Instance, by_job: Rows, slack: float, labels: Labels) -> Iterator[str]:
    for job, release in enumerate(instance.release):
        row = by_job[instance.job_start[job]]
        if row.start < release - slack:
            yield f"{_name(row, labels)} starts at {row.start:.10g}, before its job is released at {release:.10g}"


def _job_order(by_job: Rows, slack: float, labels: Labels) -> Iterator[str]:
    for before, after in pairwise(by_job):
        if after.operation and after.start < before.end - slack:
            name = _name(after, labels)
            yield f"{name} starts at {after.start:.10g}, before its predecessor ends at {before.end:.10g}"


def _one_at_a_time(rows: Rows, resource: str, slack: float, labels: Labels) -> Iterator[str]:
    last: dict[int, Assignment] = {}  # of the operations so far, the one that ends last
    for row in rows:
        user = getattr(row, resource)
        busy = last.setdefault(user, row)
        if row.start < busy.end - slack and busy is not row and busy.start < row.end - slack:
            at = max(row.start, busy.start)
            name = _word(getattr(labels, resource)(user))
            both = f"{_name(busy, labels)} and {_name(row, labels)}"
            yield f"{resource} {name} has two operations at time {at:.10g}: {both}"
        if row.end > busy.end:
            last[user] = row


def _setups(setups: Sequence[Changeover], slack: float, labels: Labels) -> Iterator[str]:
    for before, after, time in setups:
        gap = after.start - (before.end if before else 0.0)
        if not -slack <= gap < time - slack:  # operations that overlap are a fault of their own
            continue
        need = f"machine {_word(labels.machine(after.machine))} needs a setup of {time:.10g}"
        start = f"{_name(after, labels)} starts at {after.start:.10g}"
        if before is None:
            yield f"{need} before its first operation, but {start}"
        else:
            yield f"{need} after {_name(before, labels)} ends at {before.end:.10g}, but {start}"


def _makespan(given: float, latest: float, slack: float) -> Iterator[str]:
    if not abs(given - latest) <= slack:
        yield f"the makespan is given as {given:.10g}, but the last operation ends at {latest:.10g}"


def _retimed(
    instance: Instance,
    schedule: Schedule,
    rows: Rows,
    times: list[float],
    needed: list[float],
    efficiencies: list[float],
    setups: Sequence[Changeover],
) -> Schedule:
    """Each operation starts at its given time or, if that is later, when its job, machine and worker are ready."""
    jobs = dict(enumerate(instance.release))
    machines: dict[int, float] = {}
    workers: dict[int | None, float] = {}
    practice = Practice(instance) if instance.forgets else None
    moved: dict[Assignment, Assignment] = {}
    for index, (row, duration) in enumerate(zip(rows, needed, strict=True)):
        job, _, machine, worker, given_start, given_end = row
        set_up = machines.get(machine, 0.0)
        if setups:
            set_up += setups[index].time
        start = max(given_start, jobs.get(job, 0.0), set_up, workers.get(worker, 0.0))
        if practice:  # the duration follows from the new start
            duration, efficiencies[index] = practice.begin(machine, worker, times[index], start)
            practice.finish(start + duration)
        end = jobs[job] = machines[machine] = start + duration
        if worker is not None:
            workers[worker] = end
        if start != given_start or end != given_end:
            moved[row] = row._replace(start=start, end=end)
    operations = schedule.operations
    if moved:
        operations = tuple(moved.get(row, row) for row in operations)
        rows = [moved.get(row, row) for row in rows]
    values = objective_values(instance, rows, efficiencies)
    labels = Labels.of(instance)
    return replace(schedule, operations=operations, makespan=values["makespan"], objectives=values, labels=labels)


class Practice:
    """Who has practised how much. In the order of time, `begin` each operation, and `finish` it before the next."""

    def __init__(self, instance: Instance, added_idle: float = 0.0) -> None:
        """`added_idle` lengthens or shortens every pause, to see what times that were rounded may hide."""
        self._instance = instance
        self._curve = instance.curve or Curve()
        self._added_idle = added_idle
        self._experience: dict[Hashable, float] = {}
        self._last_end: dict[Hashable, float] = {}
        self._learner: Hashable = None

    def begin(self, machine: int, worker: int | None, time: float, start: float) -> tuple[float, float]:
        """The operation's duration, and the efficiency with which it is done."""
        curve = self._curve
        learner = self._learner = self._who_learns(machine, worker)
        experience = self._experience.get(learner, 0.0)
        if curve.half_life and experience:
            idle = max(0.0, start - self._last_end[learner] + self._added_idle)
            experience *= retained(idle, curve.half_life)
        efficiency = self._instance.efficiency(worker, machine, experience)
        self._experience[learner] = experience + (1.0 if curve.experience == COUNT else time)
        duration = time / efficiency
        if curve.round_to:
            duration = float(rounded(duration, curve.round_to))
        return duration, efficiency

    def finish(self, end: float) -> None:
        self._last_end[self._learner] = end

    def _who_learns(self, machine: int, worker: int | None) -> Hashable:
        if self._curve.learner == WORKER:
            return worker
        if self._curve.learner == MACHINE:
            return machine
        return worker, machine
