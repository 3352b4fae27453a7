"""The compiled decoder behind plain Python types."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from instances.errors import InputError
from instances.model import FJSP, Instance, Option
from solver.budget import Budget
from solver.compiler.loading import compile_once
from solver.host.stopwatch import Stopwatch, untimed
from solver.kernels import decoder, encoding
from solver.kernels.objectives import scored_timetable
from solver.kernels.scoring import new_scoring
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, new_genes
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.schedules.labels import Labels
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.schedule import Assignment, Point, Schedule


class Solution(NamedTuple):
    """The article's encoding: the n-th occurrence of a job in `sequence` is its n-th operation,
    and runs on the machine and with the worker at the same position. FJSP has no `workers`."""

    sequence: Sequence[int]
    machines: Sequence[int]
    workers: Sequence[int] | None = None


@dataclass
class Tally:
    """What has been decoded since a start, and to what end."""

    objective: Objective = MAKESPAN
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    evaluations: int = 0
    history: list[Point] = field(default_factory=list)

    def count(self, value: float, objective: Objective) -> None:
        self.evaluations += 1
        if objective == self.objective and (not self.history or value < self.history[-1].makespan):
            self.history.append(Point(self.evaluations, self.stopwatch.seconds, value))


_run_tally: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def tallying(objective: Objective = MAKESPAN) -> Iterator[Tally]:
    """All decoders made inside count together. So a user's solver gets its evaluations and history recorded."""
    token = _run_tally.set(tally := Tally(objective))
    try:
        with tally.stopwatch.heeding_pauses():
            yield tally
    finally:
        _run_tally.reset(token)


class Decoder:
    """Decodes solutions of one instance."""

    def __init__(self, instance: Instance, objective: str | Mapping[str, float] | Objective | None = None) -> None:
        """Without an objective it has that of the run that it is made in, or else the makespan."""
        self._instance = instance
        self._shop, self._decoding = shop_of(instance), decoder_state_of(instance)
        self._genes = new_genes(self._shop)
        self._positions = np.zeros((3, instance.operations), dtype=np.int64)
        compile_once(encoding.encode, self._shop, self._decoding, self._positions, self._genes, True)
        tally = _run_tally.get()
        self._objective = (tally.objective if tally else MAKESPAN) if objective is None else Objective.of(objective)
        self._objective.check(instance)
        self._scoring = new_scoring(instance, self._shop, self._objective)
        if self._objective != MAKESPAN:
            with untimed():
                compile_once(scored_timetable, self._shop, self._decoding, self._scoring, self._genes)
        self._tally = tally or Tally(self._objective)

    @property
    def evaluations(self) -> int:
        """The calls of `makespan` and `value` in this run."""
        return self._tally.evaluations

    def within(self, budget: Budget) -> bool:
        """Whether this run has some of its evaluations or seconds left."""
        if budget.generations:
            raise InputError("this solver counts evaluations or seconds, not generations")
        if budget.evaluations:
            return self.evaluations < budget.evaluations
        return self._tally.stopwatch.seconds < (budget.seconds or 0)

    def makespan(self, solution: Solution) -> float:
        makespan = self._encode(solution)
        self._tally.count(makespan, MAKESPAN)
        return makespan

    def value(self, solution: Solution) -> float:
        """Of the objective."""
        value = self._encode(solution)
        if self._objective != MAKESPAN:
            value = scored_timetable(self._shop, self._decoding, self._scoring, self._genes)
        self._tally.count(value, self._objective)
        return value

    def solution(self, sequence: Sequence[int], options: Sequence[Sequence[Option]]) -> Solution:
        """Encodes a sequence of jobs, with `options[job][operation]` chosen for each operation."""
        upcoming = [iter(chosen) for chosen in options]
        taken = [next(upcoming[job]) for job in sequence]
        workers = [option.worker or 0 for option in taken] if self._instance.workers else None
        return Solution(list(sequence), [option.machine for option in taken], workers)

    def schedule(self, solution: Solution) -> Schedule:
        self._encode(solution)
        return decode_genes(self._instance, self._genes, self._objective)

    def _encode(self, solution: Solution) -> float:
        has_workers = self._instance.kind != FJSP
        for row, name in enumerate(Solution._fields[: 2 + has_workers]):
            values = np.asarray(solution[row])
            if values.shape != (self._instance.operations,) or values.dtype.kind not in "iu":
                raise InputError(f"{name} must be {self._instance.operations} whole numbers, one for each operation")
            self._positions[row] = values
        makespan, row, position = encoding.encode(self._shop, self._decoding, self._positions, self._genes, has_workers)
        if position >= 0:
            job, machine, worker = self._positions[:, position]
            cause = [
                f"job {job} does not exist, or has no operation left",
                f"this operation of job {job} cannot run on machine {machine}",
                f"worker {worker} cannot run this operation of job {job} on machine {machine}",
            ][row]
            raise InputError(f"position {position} of the solution: {cause}")
        return makespan


def decode_genes(instance: Instance, genes: Genes, objective: Objective = MAKESPAN) -> Schedule:
    """Only for earliness do operations wait."""
    shop, decoding = shop_of(instance), decoder_state_of(instance)
    if "earliness_tardiness" in dict(objective.weights):
        scoring = new_scoring(instance, shop, objective)
        starts, ends, entry, arguments = scoring.starts, scoring.ends, scored_timetable, (scoring, genes)
    else:
        starts, ends = np.zeros((2, instance.operations))
        entry, arguments = decoder.timetable, (genes, starts, ends)  # type: ignore[assignment]
    compile_once(entry, shop, decoding, *arguments)
    entry(shop, decoding, *arguments)
    jobs = np.repeat(np.arange(instance.jobs), instance.job_lengths)
    steps = np.arange(instance.operations) - instance.job_start[jobs]
    machines = shop.machine_ids[shop.choice_machine[genes[MACHINES]]]
    workers = shop.worker_ids[shop.skill_worker[genes[WORKERS]]] if instance.workers else np.full(len(jobs), None)
    columns = (column.tolist() for column in (jobs, steps, machines, workers, starts, ends))
    rows = tuple(map(Assignment, *columns))
    if instance.curve:  # the order of operations without duration can count, and their times do not show it
        rows = tuple(rows[index] for index in np.argsort(np.argsort(genes[SEQUENCE], kind="stable")).tolist())
    return Schedule(rows, float(ends.max()), labels=Labels.of(instance))
