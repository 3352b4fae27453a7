"""One validated, immutable model for DRCFJSP-LE, FJSSP-W and FJSP."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instances.curve import COUNT, MACHINE, PAIR, Curve
from instances.errors import InputError
from instances.files.limits import MAX_OPERATIONS, MAX_OPTIONS, MAX_RESOURCES, MAX_TIME
from instances.learning import Learning
from instances.objective_data import OWNERS, ObjectiveData

FJSP, FJSSP_W, DRCFJSP_LE = "FJSP", "FJSSP-W", "DRCFJSP-LE"


class Option(NamedTuple):
    """One way to do an operation. With learning, `time` is the basic time. `worker` is None for FJSP."""

    machine: int
    worker: int | None
    time: float


class OperationError(InputError):
    """A fault in one operation. Readers use `index`, its number across all jobs, to name the line."""

    def __init__(self, index: int, place: str, cause: str) -> None:
        super().__init__(f"{place}: {cause}")
        self.index, self.cause = index, cause


@dataclass(frozen=True)
class Names:
    """What a shop calls its jobs, machines, workers and operations. Empty where it only numbers them."""

    jobs: tuple[str, ...] = ()
    machines: tuple[str, ...] = ()
    workers: tuple[str, ...] = ()
    operations: tuple[str, ...] = ()  # one label for each operation, job after job


def curve_fingerprint(plain: str, curve: Curve | None) -> str:
    """It follows from the fingerprint without the curve, so the catalogue knows it without the file."""
    if curve is None:
        return plain
    return hashlib.sha256((plain + json.dumps(curve.given(), separators=(",", ":"))).encode()).hexdigest()


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """A job shop. All ids count from 0.

    Operations are numbered across jobs, and options across operations: job `j` owns operations
    `job_start[j]:job_start[j + 1]`, and likewise `option_start`. An operation's options are sorted by machine
    and worker. `option_worker` is all zeros unless the kind is FJSSP-W.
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
    curve: Curve | None = None  # None for the usual curve, or where nobody learns
    data: ObjectiveData = field(default_factory=ObjectiveData)

    def __post_init__(self) -> None:
        self._freeze("job_start", np.array(self.job_start, dtype=np.int64))
        self._freeze("option_start", np.array(self.option_start, dtype=np.int64))
        self._check_sizes()
        owner = np.repeat(np.arange(self.operations), np.diff(self.option_start))
        machine, worker, time = (np.asarray(a, dtype=np.float64) for a in self._option_columns())
        self._check_values(owner, machine, worker, time)
        order = np.argsort((owner * self.machines + machine.astype(np.int64)) * max(1, self.workers)
                           + worker.astype(np.int64), kind="stable")  # fmt: skip
        self._freeze("option_machine", machine[order].astype(np.int64))
        self._freeze("option_worker", worker[order].astype(np.int64))
        self._freeze("option_time", time[order] + 0.0)  # adding zero turns -0.0 into 0.0
        self._check_repeats(owner)
        self._check_crews(owner)
        self._settle_curve()
        self._check_data()

    @classmethod
    def from_jobs(
        cls,
        name: str,
        machines: int,
        jobs: Sequence[Sequence[Sequence[Sequence[float]]]],
        workers: int | Learning = 0,
        names: Names | None = None,
    ) -> "Instance":
        """Builds from jobs -> operations -> `(machine, time)`, or `(machine, worker, time)` if `workers` is a count."""
        learning = workers if isinstance(workers, Learning) else None
        count = len(workers.rates) if isinstance(workers, Learning) else workers
        width = 3 if count and not learning else 2
        operations = [operation for job in jobs for operation in job]
        options = [option for operation in operations for option in operation]
        if any(len(option) != width for option in options):
            raise InputError(f"every option must be {'(machine, worker, time)' if width == 3 else '(machine, time)'}")
        table = np.array(options, dtype=np.float64).reshape(-1, width)
        return cls(
            name,
            machines,
            count,
            np.cumsum([0, *map(len, jobs)]),
            np.cumsum([0, *map(len, operations)]),
            table[:, 0],  # type: ignore[arg-type]
            table[:, 1] if width == 3 else np.zeros(len(table)),  # type: ignore[arg-type]
            table[:, -1],
            learning,
            names or Names(),
        )

    @property
    def kind(self) -> str:
        return DRCFJSP_LE if self.learning else FJSSP_W if self.workers else FJSP

    @property
    def learns(self) -> bool:
        """Whether durations depend on experience: of workers, or in an FJSP with a curve, of machines."""
        return bool(self.learning or self.curve)

    @property
    def forgets(self) -> bool:
        return bool(self.curve and self.curve.half_life)

    def efficiency(self, worker: int | None, machine: int, experience: float) -> float:
        """Under this instance's own curve. `experience` is a basic time or a count, as the curve has it."""
        learning, curve = self.learning, self.curve
        if curve is None:
            return learning.efficiency(worker or 0, machine, experience) if learning else 1.0
        unit = learning.experience_unit if learning else curve.experience_unit or 1.0
        x = experience if curve.experience == COUNT else experience / unit
        if learning is None:
            return 1.0 / curve.factor(x, curve.exponent or 0.0)
        initial, exponent = learning.efficiency(worker or 0, machine, 0), math.log2(learning.rates[worker or 0])
        factor = curve.factor(x, exponent)
        return min(learning.max_efficiency, initial / factor) if factor else learning.max_efficiency

    @property
    def jobs(self) -> int:
        return len(self.job_start) - 1

    @property
    def operations(self) -> int:
        return len(self.option_start) - 1

    @cached_property
    def job_lengths(self) -> tuple[int, ...]:
        """The number of operations in each job."""
        return tuple(np.diff(self.job_start).tolist())

    def options(self, job: int, operation: int) -> list[Option]:
        """Every legal machine and worker for an operation."""
        span = self._span(job, operation)
        rows = zip(*(column[span].tolist() for column in self._option_columns()), strict=True)
        if self.learning:
            return [Option(machine, w, time) for machine, _, time in rows for w in self.learning.crew(machine)]
        return [Option(machine, worker if self.workers else None, time) for machine, worker, time in rows]

    def all_options(self) -> list[list[list[Option]]]:
        """The options by job and operation."""
        return [[self.options(job, step) for step in range(length)] for job, length in enumerate(self.job_lengths)]

    def times_on(self, job: int, operation: int, machine: int) -> dict[int, float]:
        """Listed worker -> time, on one machine; empty if it is not eligible. Only FJSSP-W lists workers but 0."""
        span = self._span(job, operation)
        machines = self.option_machine[span].tolist()
        if machine not in machines:
            return {}
        first = span.start + machines.index(machine)
        rows = slice(first, first + machines.count(machine))
        return dict(zip(self.option_worker[rows].tolist(), self.option_time[rows].tolist(), strict=True))

    def renamed(self, name: str) -> "Instance":
        return self if name == self.name else replace(self, name=name)

    @cached_property
    def digest(self) -> str:
        """Identifies the exact content, ids included, so a schedule for one digest fits every instance with it."""
        learning = asdict(self.learning) if self.learning else None
        digest = hashlib.sha256(json.dumps([self.kind, self.jobs, self.operations, learning]).encode())
        for array in (self.job_start, self.option_start, *self._option_columns()):
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
        further: dict[str, object] = {}
        if self.curve:
            further |= self.curve.given()
        further |= self.data.given()
        if self._has_unlisted_workers():
            further["workers"] = self.workers
        if further:
            digest.update(json.dumps(further).encode())
        return digest.hexdigest()

    @cached_property
    def edition(self) -> str:
        """As `digest`, but it also covers what our solvers never see: the names in the shop, and idle machines."""
        described = json.dumps([self.digest, self.machines, asdict(self.names)])
        return hashlib.sha256(described.encode()).hexdigest()

    @cached_property
    def has_unlisted_machines(self) -> bool:
        """Whether the last machines appear nowhere but in their count."""
        if self.learning or self.data.machine_rates:
            return False
        return self.machines > self.option_machine.max() + 1

    def _has_unlisted_workers(self) -> bool:
        """Whether the last workers appear nowhere but in their count. They are idle, which `worker_balance` sees."""
        if self.kind != FJSSP_W or self.data.wages or self.data.defect_rates:
            return False
        return self.workers > self.option_worker.max() + 1

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the problem whatever the file's name, spelling or unused ids; the catalogue's key.

        Due dates and rates are no part of it: they leave the makespan, and so a published best, as it is.
        """
        used, machines = np.unique(self.option_machine, return_inverse=True)
        columns = [machines]
        if self.kind == FJSSP_W:
            columns.append(np.unique(self.option_worker, return_inverse=True)[1])
        text = "[" + ",".join(self.jobs_as_json(columns)) + "]"
        if learning := self.learning:
            rows = [[row[machine] for machine in used.tolist()] for row in learning.initial]
            workers = [[row, rate] for row, rate in zip(rows, learning.rates, strict=True) if any(row)]
            text += json.dumps([workers, learning.max_efficiency, learning.experience_unit], separators=(",", ":"))
        return curve_fingerprint(hashlib.sha256(text.encode()).hexdigest(), self.curve)

    def jobs_as_json(self, id_columns: Sequence[NDArray[np.int64]]) -> list[str]:
        """Each job as JSON without spaces, an option being its ids and then its time."""
        width = len(id_columns) + 1
        values: list[float] = [0] * (width * len(self.option_time))
        for position, column in enumerate(id_columns):
            values[position::width] = column.tolist()
        values[width - 1 :: width] = [int(t) if t.is_integer() else t for t in self.option_time.tolist()]
        option = "[" + ",".join(["%r"] * width) + "]"
        starts, firsts = self.option_start.tolist(), self.job_start.tolist()
        operations = [
            "[" + ",".join([option] * (end - start)) % tuple(values[width * start : width * end]) + "]"
            for start, end in pairwise(starts)
        ]
        return ["[" + ",".join(operations[start:end]) + "]" for start, end in pairwise(firsts)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and (self.name, self.digest) == (other.name, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return (
            f"<{self.kind} {self.name!r}: {self.jobs} jobs, {self.operations} operations, "
            f"{self.machines} machines, {self.workers} workers>"
        )

    def _span(self, job: int, operation: int) -> slice:
        if not (0 <= job < self.jobs and 0 <= operation < self.job_lengths[job]):
            raise IndexError(f"{self.name} has no job {job}, operation {operation}")
        index = self.job_start.item(job) + operation
        return slice(self.option_start.item(index), self.option_start.item(index + 1))

    def _option_columns(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        return self.option_machine, self.option_worker, self.option_time

    def _freeze(self, name: str, array: np.ndarray) -> None:
        array.setflags(write=False)
        object.__setattr__(self, name, array)

    def _fault(self, index: int, cause: str) -> OperationError:
        job = int(np.searchsorted(self.job_start, index, side="right")) - 1
        return OperationError(int(index), f"job {job}, operation {index - self.job_start[job]}", cause)

    def _check_sizes(self) -> None:
        for what, count, least, most in [
            ("jobs", self.jobs, 1, MAX_OPERATIONS),
            ("machines", self.machines, 1, MAX_RESOURCES),
            ("workers", self.workers, 0, MAX_RESOURCES),
            ("operations", self.operations, 0, MAX_OPERATIONS),
            ("options", len(self.option_time), 0, MAX_OPTIONS),
        ]:
            if not least <= count <= most:
                raise InputError(f"the number of {what} must be between {least} and {most:,}, not {count:,}")
            named = getattr(self.names, what, ())
            if named and len(named) != count:
                raise InputError(f"names: {len(named)} names for {count} {what}")
        for job in np.flatnonzero(np.diff(self.job_start) < 1):
            raise InputError(f"job {job} has no operation")
        for index in np.flatnonzero(np.diff(self.option_start) < 1):
            raise self._fault(int(index), "the operation has no machine")

    def _check_values(self, owner: np.ndarray, machine: np.ndarray, worker: np.ndarray, time: np.ndarray) -> None:
        for what, ids, count in [("machine", machine, self.machines), ("worker", worker, max(1, self.workers))]:
            for row in np.flatnonzero(~((ids >= 0) & (ids < count) & (ids == np.floor(ids)))):
                raise self._fault(owner[row], f"{what} {ids[row]:g} is out of range (ids are 0 to {count - 1})")
        for row in np.flatnonzero(~((time >= 0) & (time <= MAX_TIME))):
            raise self._fault(owner[row], f"a time must be a number from 0 to {MAX_TIME:g}, not {time[row]:g}")

    def _check_repeats(self, owner: np.ndarray) -> None:
        same = (np.diff(owner) == 0) & (np.diff(self.option_machine) == 0) & (np.diff(self.option_worker) == 0)
        for row in np.flatnonzero(same & (np.diff(self.option_time) != 0)):
            what = "a machine and worker are" if self.kind == FJSSP_W else "a machine is"
            first, second = self.option_time[row : row + 2]
            raise self._fault(owner[row], f"{what} listed twice, with the times {first:g} and {second:g}")

    def _check_crews(self, owner: np.ndarray) -> None:
        if not self.learning:
            return
        if self.workers != len(self.learning.initial):
            raise InputError(f"{self.workers} workers are declared but {len(self.learning.initial)} are described")
        for worker, row in enumerate(self.learning.initial):
            if len(row) != self.machines:
                raise InputError(f"worker {worker}: {len(row)} efficiencies for {self.machines} machines")
        staffed = np.array([any(column) for column in zip(*self.learning.initial, strict=True)])
        for option in np.flatnonzero(~staffed[self.option_machine]):
            raise self._fault(owner[option], f"no worker can run machine {self.option_machine[option]}")

    def _settle_curve(self) -> None:
        """Spells a curve in one way, so that a table of defaults changes no fingerprint."""
        if (curve := self.curve) is None:
            return
        if self.learning:
            if curve.exponent is not None or curve.experience_unit is not None:
                raise InputError(
                    "learning.exponent is for a shop without workers; here each worker has a learning_rate"
                )
            curve = replace(curve, learner=None if curve.learner == PAIR else curve.learner)
        elif self.workers and curve != Curve():
            raise InputError("learning: the times of an FJSSP-W instance are given for each worker, who does not learn")
        elif curve != Curve():
            if curve.learner not in (None, MACHINE):
                raise InputError(f"learning.learner: a shop without workers has no {curve.learner}; its machines learn")
            if curve.exponent is None and curve.curve is None:
                raise InputError("learning: a shop without workers needs an exponent or a curve")
            unit = None if curve.experience == COUNT or curve.experience_unit == 1 else curve.experience_unit
            curve = replace(curve, learner=MACHINE, experience_unit=unit)
        object.__setattr__(self, "curve", None if curve == Curve() else curve)

    def _check_data(self) -> None:
        for name, values in self.data.given().items():
            if len(values) != (count := getattr(self, OWNERS[name])):
                raise InputError(f"{name}: {len(values)} numbers for {count} {OWNERS[name]}")
