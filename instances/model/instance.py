"""The instance: a shop's jobs, machines and workers."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from instances.arguments import as_pair, as_whole, check_texts, wrong_argument
from instances.curve import COUNT, Curve
from instances.errors import InputError
from instances.learning import Learning
from instances.model import identity, validation
from instances.model.names import Names
from instances.model.options import NestedJobs, Option, OptionTable
from instances.model.setups import Setups
from instances.objective_data import ObjectiveData

FJSP = "FJSP"
FJSSP_W = "FJSSP-W"
DRCFJSP_LE = "DRCFJSP-LE"


class NoSuchOperationError(InputError, IndexError):
    """A job or an operation was asked for that the instance does not have."""


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A job shop, valid and immutable. Get one from `load_instance`, `generate` or `Instance.from_jobs`.

    All ids count from 0. `options` and `all_options` list the ways to do each operation.

    Attributes:
        name: The instance's name in results.
        machines: The number of machines.
        workers: The number of workers; 0 in an FJSP.
        job_start: Operations are numbered across jobs, and job `j` owns `job_start[j]:job_start[j + 1]`.
        option_start: Likewise, the options of each operation. They are sorted by machine and worker.
        option_machine: The machine of each option.
        option_worker: The worker of each option; all zeros unless the kind is FJSSP-W.
        option_time: The time of each option.
        learning: The workers who learn; None unless the kind is DRCFJSP-LE.
        names: What the shop calls its jobs, machines, workers and operations.
        curve: Its `learning` table; None for the usual curve, or where nobody learns.
        data: Due dates and rates.
        release: The earliest start of each job; empty if all may start at 0.
        setups: The setup times; None if there are none.

    Example:
        >>> from shoptune import Instance
        >>> shop = Instance.from_jobs("two jobs", 2, [[[(0, 6), (1, 8)], [(1, 4)]], [[(0, 5)]]])
        >>> shop.kind, shop.job_lengths
        ('FJSP', (2, 1))
        >>> [option.time for option in shop.options(job=0, operation=0)]
        [6.0, 8.0]
    """

    name: str
    machines: int
    workers: int
    job_start: NDArray[np.int64]
    option_start: NDArray[np.int64]
    option_machine: NDArray[np.int64]
    option_worker: NDArray[np.int64]
    option_time: NDArray[np.float64]
    learning: Learning | None = None
    names: Names = field(default_factory=Names)
    curve: Curve | None = None
    data: ObjectiveData = field(default_factory=ObjectiveData)
    release: tuple[float, ...] = ()
    setups: Setups | None = None

    def __post_init__(self) -> None:
        table = OptionTable(
            np.array(self.job_start, dtype=np.int64),
            np.array(self.option_start, dtype=np.int64),
            np.asarray(self.option_machine, dtype=np.float64),
            np.asarray(self.option_worker, dtype=np.float64),
            np.asarray(self.option_time, dtype=np.float64),
        )
        validation.check_sizes(table, self.machines, self.workers, self.names)
        validation.check_values(table, self.machines, self.workers)
        table = table.in_order(self.machines, self.workers)
        validation.check_repeats(table, self.kind == FJSSP_W)
        if self.learning:
            validation.check_crews(table, self.machines, self.workers, self.learning)
        curve = validation.canonical_curve(self.curve, self.learning, self.workers)
        validation.check_data(self.data, table.jobs, self.machines, self.workers)

        object.__setattr__(self, "curve", curve)
        object.__setattr__(self, "release", validation.canonical_release(self.release, table.jobs))
        object.__setattr__(self, "setups", validation.canonical_setups(self.setups, table, self.machines))
        self._freeze("job_start", table.job_start)
        self._freeze("option_start", table.option_start)
        self._freeze("option_machine", table.machine)
        self._freeze("option_worker", table.worker)
        self._freeze("option_time", table.time)

    @classmethod
    def from_jobs(
        cls, name: str, machines: int, jobs: NestedJobs, workers: int | Learning = 0, names: Names | None = None
    ) -> "Instance":
        """Builds an instance from plain lists.

        Args:
            name: The instance's name in results.
            machines: The number of machines.
            jobs: A list of jobs. A job is a list of operations, and an operation a list of `(machine, time)`.
            workers: The number of workers, which makes each option `(machine, worker, time)`; or a `Learning`.
            names: The shop's own names.

        Returns:
            The `Instance`.
        """
        check_texts(name=name)
        machines = as_whole("machines", machines)
        if not isinstance(names, Names | None):
            raise wrong_argument("names", "a Names", names)
        if isinstance(workers, Learning):
            learning = workers
            count = len(workers.rates)
        else:
            learning = None
            count = as_whole("workers", workers)
        table = OptionTable.from_jobs(jobs, lists_workers=bool(count and not learning))
        return cls(name, machines, count, *table, learning, names or Names())

    @property
    def kind(self) -> str:
        """One of "FJSP" (no workers), "FJSSP-W" (a time for each worker) and "DRCFJSP-LE" (workers who learn)."""
        if self.learning:
            return DRCFJSP_LE
        return FJSSP_W if self.workers else FJSP

    @property
    def jobs(self) -> int:
        """The number of jobs."""
        return len(self.job_start) - 1

    @property
    def operations(self) -> int:
        """The number of operations in all jobs."""
        return len(self.option_start) - 1

    @cached_property
    def job_lengths(self) -> tuple[int, ...]:
        """The number of operations in each job."""
        return tuple(np.diff(self.job_start).tolist())

    @property
    def learns(self) -> bool:
        """Whether durations depend on experience: of workers, or in an FJSP with a curve, of machines."""
        return bool(self.learning or self.curve)

    @property
    def forgets(self) -> bool:
        """Whether experience fades in a pause."""
        return bool(self.curve and self.curve.half_life)

    def efficiency(self, worker: int | None, machine: int, experience: float) -> float:
        """What divides the basic time when a `worker` (None in an FJSP) runs a `machine`; 1 where nobody learns.

        `experience` is the basic time or the number of operations finished, as the instance's curve has it.
        """
        return efficiency_of(self.learning, self.curve, worker or 0, machine, experience)

    def options(self, job: int, operation: int) -> list[Option]:
        """Every legal machine and worker for an `operation`, which is counted from 0 within its `job`."""
        rows = self._rows(job, operation)
        machines = self.option_machine[rows].tolist()
        times = self.option_time[rows].tolist()
        if self.kind == FJSSP_W:
            return list(map(Option, machines, self.option_worker[rows].tolist(), times))
        offers = zip(machines, times, strict=True)
        if learning := self.learning:
            return [Option(machine, worker, time) for machine, time in offers for worker in learning.crew(machine)]
        return [Option(machine, None, time) for machine, time in offers]

    def all_options(self) -> list[list[list[Option]]]:
        """The options by job and operation."""
        return [[self.options(job, step) for step in range(length)] for job, length in enumerate(self.job_lengths)]

    def times_on(self, job: int, operation: int, machine: int) -> dict[int, float]:
        """The time of a `job`'s `operation` on a `machine` by worker, who is 0 unless the kind is FJSSP-W.

        It is empty if the machine is not eligible.
        """
        rows = self._rows(job, operation)
        machines = self.option_machine[rows].tolist()
        if machine not in machines:
            return {}
        first = rows.start + machines.index(machine)
        rows = slice(first, first + machines.count(machine))
        return dict(zip(self.option_worker[rows].tolist(), self.option_time[rows].tolist(), strict=True))

    def setup_time(self, machine: int, before: tuple[int, int] | None, after: tuple[int, int]) -> float:
        """The setup of a `machine` between two operations, each given as `(job, operation)`; 0 without setups.

        `before` is None if `after` is the machine's first operation.
        """
        if not 0 <= as_whole("machine", machine) < self.machines:
            raise NoSuchOperationError(f"{self.name} has no machine {machine}")
        family = self._family(*as_pair("after", after))
        previous = None if before is None else self._family(*as_pair("before", before))
        if self.setups is None:
            return 0.0
        if previous is None:
            return self.setups.initial.item(machine, family)
        return self.setups.times.item(machine, previous, family)

    def renamed(self, name: str) -> "Instance":
        """The same shop under another `name`."""
        return self if name == self.name else replace(self, name=name)

    def jobs_as_json(self) -> list[str]:
        """Each job as it stands in the instance's JSON, without spaces."""
        return self._table().jobs_as_json(self.kind == FJSSP_W)

    @cached_property
    def digest(self) -> str:
        """Identifies the exact content, ids included, so a schedule for one digest fits every instance with it."""
        extras: dict[str, object] = {}
        if self.curve:
            extras |= self.curve.given()
        extras |= self.data.given()
        if self._has_unlisted_workers():
            extras["workers"] = self.workers
        if self.release:
            extras["release"] = self.release
        if self.setups:
            extras["setups"] = identity.setups_digest(self.setups.family_of, self.setups.times, self.setups.initial)
        return identity.content_digest(self.kind, self._table(), self.learning, extras)

    @cached_property
    def edition(self) -> str:
        """As `digest`, but it also covers what our solvers never see: the names in the shop, and idle machines."""
        return identity.edition_digest(self.digest, self.machines, self.names)

    @cached_property
    def fingerprint(self) -> str:
        """A hash that identifies the problem, whatever the file's name, layout or unused ids. The catalogue uses it.

        It leaves out due dates and rates, because they do not change the best makespan.
        """
        plain = identity.plain_fingerprint(self._table(), self.kind == FJSSP_W, self.learning)
        timed = identity.timing_fingerprint(plain, self._table(), self.release, self.setups)
        return identity.curve_fingerprint(timed, self.curve)

    @cached_property
    def has_unlisted_machines(self) -> bool:
        """Whether the last machines appear nowhere but in their count."""
        if self.learning or self.data.machine_rates or self.setups:
            return False
        return self.machines > self.option_machine.max() + 1

    def _has_unlisted_workers(self) -> bool:
        """Whether the last workers appear nowhere but in their count. They are idle, which `worker_balance` sees."""
        if self.kind != FJSSP_W or self.data.wages or self.data.defect_rates:
            return False
        return self.workers > self.option_worker.max() + 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and (self.name, self.digest) == (other.name, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return (
            f"<{self.kind} {self.name!r}: {self.jobs} jobs, {self.operations} operations, "
            f"{self.machines} machines, {self.workers} workers>"
        )

    def _table(self) -> OptionTable:
        return OptionTable(self.job_start, self.option_start, self.option_machine, self.option_worker, self.option_time)

    def _family(self, job: int, operation: int) -> int:
        self._rows(job, operation)  # refuses an operation that does not exist
        return self.setups.families[job][operation] if self.setups else 0

    def _rows(self, job: int, operation: int) -> slice:
        """Where the options of an operation lie in the arrays."""
        try:
            if 0 <= job < self.jobs and 0 <= operation < self.job_lengths[job]:
                index = self.job_start.item(job) + operation
                return slice(self.option_start.item(index), self.option_start.item(index + 1))
        except TypeError:
            raise wrong_argument("job and operation", "whole numbers", (job, operation)) from None
        raise NoSuchOperationError(f"{self.name} has no job {job}, operation {operation}")

    def _freeze(self, name: str, array: np.ndarray) -> None:
        array.setflags(write=False)
        object.__setattr__(self, name, array)


def efficiency_of(
    learning: Learning | None, curve: Curve | None, worker: int, machine: int, experience: float
) -> float:
    """Without `learning` it is the machine that learns; without a `curve` too, nobody does."""
    if curve is None:
        return learning.efficiency(worker, machine, experience) if learning else 1.0
    if learning is None:
        practice = _practice(curve, experience, curve.experience_unit or 1.0)
        return 1.0 / curve.factor(practice, curve.exponent or 0.0)
    initial = learning.efficiency(worker, machine, 0)
    practice = _practice(curve, experience, learning.experience_unit)
    factor = curve.factor(practice, math.log2(learning.rates[worker]))
    if not factor:
        return learning.max_efficiency
    return min(learning.max_efficiency, initial / factor)


def _practice(curve: Curve, experience: float, unit: float) -> float:
    """The x of the curve: a count of operations as it is, and a time in its unit."""
    return experience if curve.experience == COUNT else experience / unit
