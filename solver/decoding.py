"""The compiled decoder behind plain Python types."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from instances.errors import InputError
from instances.model import FJSP, Instance, Option
from solver.budget import Budget
from solver.kernels import decoder, encoding
from solver.kernels.loading import compile_once
from solver.kernels.shop import MACHINES, WORKERS, Genes, new_genes
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.schedule import Assignment, Point, Schedule


class Solution(NamedTuple):
    """The article's encoding: the n-th occurrence of a job in `sequence` is its n-th operation,
    and runs on the machine and with the worker at the same position. FJSP has no `workers`."""

    sequence: Sequence[int]
    machines: Sequence[int]
    workers: Sequence[int] | None = None


@dataclass
class Tally:
    """What has been decoded since a start."""

    started: float = field(default_factory=time.perf_counter)
    evaluations: int = 0
    history: list[Point] = field(default_factory=list)

    def count(self, makespan: float) -> None:
        self.evaluations += 1
        if not self.history or makespan < self.history[-1].makespan:
            self.history.append(Point(self.evaluations, time.perf_counter() - self.started, makespan))


_run_tally: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def tallying() -> Iterator[Tally]:
    """All decoders made inside count together. So a user's solver gets its evaluations and history recorded."""
    token = _run_tally.set(tally := Tally())
    try:
        yield tally
    finally:
        _run_tally.reset(token)


class Decoder:
    """Decodes solutions of one instance."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._shop, self._decoding = shop_of(instance), decoder_state_of(instance)
        self._genes = new_genes(self._shop)
        self._positions = np.zeros((3, instance.operations), dtype=np.int64)
        compile_once(encoding.encode, self._shop, self._decoding, self._positions, self._genes, True)
        self._tally = _run_tally.get() or Tally()

    @property
    def evaluations(self) -> int:
        """The calls of `makespan` in this run."""
        return self._tally.evaluations

    def within(self, budget: Budget) -> bool:
        """Whether this run has some of its evaluations or seconds left."""
        if budget.generations:
            raise InputError("this solver counts evaluations or seconds, not generations")
        if budget.evaluations:
            return self.evaluations < budget.evaluations
        return time.perf_counter() - self._tally.started < (budget.seconds or 0)

    def makespan(self, solution: Solution) -> float:
        makespan = self._encode(solution)
        self._tally.count(makespan)
        return makespan

    def solution(self, sequence: Sequence[int], options: Sequence[Sequence[Option]]) -> Solution:
        """Encodes a sequence of jobs, with `options[job][operation]` chosen for each operation."""
        upcoming = [iter(chosen) for chosen in options]
        taken = [next(upcoming[job]) for job in sequence]
        workers = [option.worker or 0 for option in taken] if self._instance.workers else None
        return Solution(list(sequence), [option.machine for option in taken], workers)

    def schedule(self, solution: Solution) -> Schedule:
        self._encode(solution)
        return decode_genes(self._instance, self._genes)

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


def decode_genes(instance: Instance, genes: Genes) -> Schedule:
    shop = shop_of(instance)
    starts, ends = np.zeros(instance.operations), np.zeros(instance.operations)
    arguments = shop, decoder_state_of(instance), genes, starts, ends
    compile_once(decoder.timetable, *arguments)
    decoder.timetable(*arguments)
    jobs = np.repeat(np.arange(instance.jobs), instance.job_lengths)
    steps = np.arange(instance.operations) - instance.job_start[jobs]
    machines = shop.machine_ids[shop.choice_machine[genes[MACHINES]]]
    workers = shop.worker_ids[shop.skill_worker[genes[WORKERS]]] if instance.workers else np.full(len(jobs), None)
    columns = (column.tolist() for column in (jobs, steps, machines, workers, starts, ends))
    return Schedule(tuple(map(Assignment, *columns)), float(ends.max()))
