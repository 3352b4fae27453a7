"""The compiled decoder behind plain Python types."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from instances.arguments import wrong_argument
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
from solver.schedules.rows import Assignment, Point
from solver.schedules.schedule import Schedule


class Solution(NamedTuple):
    """An order of operations with their machines and workers, which a `Decoder` turns into a schedule.

    Attributes:
        sequence: Job ids. The n-th occurrence of a job stands for its n-th operation.
        machines: The machine of the operation at each position of `sequence`.
        workers: Likewise its worker; None in a shop without workers.

    Example:
        >>> from shoptune import Decoder, Instance, Solution
        >>> shop = Instance.from_jobs("two jobs", 2, [[[(0, 6), (1, 8)], [(1, 4)]], [[(0, 5)]]])
        >>> Decoder(shop).makespan(Solution(sequence=[0, 1, 0], machines=[0, 0, 1]))
        11.0
    """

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
    """The compiled decoder of one instance, for a solver of your own. It counts the evaluations of a run.

    Args:
        instance: An `Instance`, or its name or path.
        objective: A name, or weights by name; by default that of the run that it is made in, or else the makespan.

    Example:
        >>> from shoptune import Decoder, Instance
        >>> shop = Instance.from_jobs("two jobs", 2, [[[(0, 6), (1, 8)], [(1, 4)]], [[(0, 5)]]])
        >>> decoder = Decoder(shop)
        >>> first_options = [[options[0] for options in job] for job in shop.all_options()]
        >>> solution = decoder.solution([0, 1, 0], first_options)
        >>> decoder.value(solution), decoder.evaluations
        (11.0, 1)
        >>> decoder.schedule(solution)
        <Schedule of 3 operations, makespan 11>
    """

    def __init__(self, instance: str | Path | Instance, objective: str | Mapping[str, float] | None = None) -> None:
        if not isinstance(instance, Instance):
            from instances.lookup import as_instance  # here, so that a worker starts without the readers of files

            instance = as_instance(instance)
        self._instance = instance
        self._shop = shop_of(instance)
        self._decoding = decoder_state_of(instance)
        self._genes = new_genes(self._shop)
        self._positions = np.zeros((3, instance.operations), dtype=np.int64)
        compile_once(encoding.encode, self._shop, self._decoding, self._positions, self._genes, True)
        tally = _run_tally.get()
        if objective is None:
            self._objective = tally.objective if tally else MAKESPAN
        else:
            self._objective = Objective.of(objective)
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
        """Whether this run has some evaluations or seconds of its `budget` left."""
        if not isinstance(budget, Budget):
            raise wrong_argument("budget", "a Budget", budget)
        if budget.generations:
            raise InputError("this solver counts evaluations or seconds, not generations")
        if budget.evaluations:
            return self.evaluations < budget.evaluations
        return self._tally.stopwatch.seconds < (budget.seconds or 0)

    def makespan(self, solution: Solution) -> float:
        """The makespan of a `solution`. It counts as an evaluation."""
        makespan = self._encode(solution)
        self._tally.count(makespan, MAKESPAN)
        return makespan

    def value(self, solution: Solution) -> float:
        """The objective's value for a `solution`. It counts as an evaluation."""
        value = self._encode(solution)
        if self._objective != MAKESPAN:
            value = scored_timetable(self._shop, self._decoding, self._scoring, self._genes)
        self._tally.count(value, self._objective)
        return value

    def solution(self, sequence: Sequence[int], options: Sequence[Sequence[Option]]) -> Solution:
        """The `Solution` for a `sequence` of jobs, with the `Option` in `options[job][operation]` for each step."""
        try:
            upcoming = [iter(chosen) for chosen in options]
            taken = [next(upcoming[job]) for job in sequence]
            machines = [option.machine for option in taken]
            workers = [option.worker or 0 for option in taken] if self._instance.workers else None
        except (TypeError, IndexError, StopIteration, AttributeError):
            raise InputError(
                "sequence must list job ids, and options[job] hold one Option for each time that the job is listed"
            ) from None
        return Solution(list(sequence), machines, workers)

    def schedule(self, solution: Solution) -> Schedule:
        """The `Schedule` of a `solution`. It does not count as an evaluation."""
        self._encode(solution)
        return decode_genes(self._instance, self._genes, self._objective)

    def _encode(self, solution: Solution) -> float:
        has_workers = self._instance.kind != FJSP
        for row, name in enumerate(Solution._fields[: 2 + has_workers]):
            try:
                values = np.asarray(solution[row])
            except (TypeError, LookupError, ValueError):
                raise wrong_argument("solution", "a Solution", solution) from None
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
    if objective.rewards_waiting:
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
    if instance.curve or instance.setups:  # the order of operations without duration can count, and no time shows it
        rows = tuple(rows[index] for index in np.argsort(np.argsort(genes[SEQUENCE], kind="stable")).tolist())
    if instance.setups and objective.rewards_waiting:
        rows = tuple(_without_overlaps(rows))
    return Schedule(rows, max(row.end for row in rows), labels=Labels.of(instance))


def _without_overlaps(rows: Sequence[Assignment]) -> Iterator[Assignment]:
    """Waits are added in floats. An overlap in the last digit would swap two operations without duration."""
    job_free: dict[int, float] = {}
    machine_free: dict[int, float] = {}
    for row in rows:
        start = max(row.start, job_free.get(row.job, 0.0), machine_free.get(row.machine, 0.0))
        end = job_free[row.job] = machine_free[row.machine] = max(start, row.end)
        yield row._replace(start=start, end=end)
