"""The ways to do each operation of a shop, as flat arrays."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instances.arguments import wrong_argument
from instances.errors import InputError

NestedJobs = Sequence[Sequence[Sequence[Sequence[float]]]]  # jobs -> operations -> options -> numbers


class Option(NamedTuple):
    """One way to do an operation.

    Attributes:
        machine: The machine's id, from 0.
        worker: The worker's id, from 0; None in a shop without workers.
        time: How long it takes. With learning, this is the basic time, which efficiency divides.

    Example:
        >>> from shoptune import Instance
        >>> Instance.from_jobs("shop", 2, [[[(1, 5)]]]).options(0, 0)
        [Option(machine=1, worker=None, time=5.0)]
    """

    machine: int
    worker: int | None
    time: float


class OperationError(InputError):
    """A fault in one operation. Readers use `index`, its number across all jobs, to name the line."""

    def __init__(self, index: int, place: str, cause: str) -> None:
        super().__init__(f"{place}: {cause}")
        self.index = index
        self.cause = cause


class OptionTable(NamedTuple):
    """A row for each option, with the columns `machine`, `worker` and `time`.

    Job `j` owns the operations `job_start[j]:job_start[j + 1]`, and operation `o` the rows
    `option_start[o]:option_start[o + 1]`. The ids may be any floats until they are checked and `in_order`.
    """

    job_start: NDArray[np.int64]
    option_start: NDArray[np.int64]
    machine: np.ndarray
    worker: np.ndarray
    time: NDArray[np.float64]

    @classmethod
    def from_jobs(cls, jobs: NestedJobs, lists_workers: bool) -> "OptionTable":
        """Flattens `jobs`, whose options have a worker between machine and time if it `lists_workers`."""
        width = 3 if lists_workers else 2
        shape = "(machine, worker, time)" if lists_workers else "(machine, time)"
        try:
            operations = [operation for job in jobs for operation in job]
            options = [option for operation in operations for option in operation]
            job_start = np.cumsum([0, *map(len, jobs)])
            option_start = np.cumsum([0, *map(len, operations)])
            fits = all(len(option) == width for option in options)
            if fits:
                rows = np.array(options, dtype=np.float64).reshape(len(options), width)
        except (TypeError, ValueError, OverflowError):
            raise wrong_argument("jobs", f"lists of operations, each a list of {shape}", jobs) from None
        if not fits:
            raise InputError(f"jobs: every option must be {shape}")
        worker = rows[:, 1] if lists_workers else np.zeros(len(rows))
        return cls(job_start, option_start, rows[:, 0], worker, rows[:, -1])

    @property
    def jobs(self) -> int:
        return len(self.job_start) - 1

    @property
    def operations(self) -> int:
        return len(self.option_start) - 1

    def operation_of_rows(self) -> NDArray[np.int64]:
        """For each row, the operation that it belongs to."""
        return np.repeat(np.arange(self.operations), np.diff(self.option_start))

    def in_order(self, machines: int, workers: int) -> "OptionTable":
        """With whole ids, and each operation's rows sorted by machine and then by worker."""
        machine = self.machine.astype(np.int64)
        worker = self.worker.astype(np.int64)
        rank = (self.operation_of_rows() * machines + machine) * max(1, workers) + worker
        order = np.argsort(rank, kind="stable")
        time = self.time[order] + 0.0  # adding zero turns -0.0 into 0.0
        return self._replace(machine=machine[order], worker=worker[order], time=time)

    def operation_error(self, operation: int, cause: str) -> OperationError:
        """The error for an `operation`, which is numbered across all jobs."""
        job = int(np.searchsorted(self.job_start, operation, side="right")) - 1
        return OperationError(operation, f"job {job}, operation {operation - self.job_start[job]}", cause)

    def row_error(self, row: int, cause: str) -> OperationError:
        """The error for the operation that owns a `row`."""
        return self.operation_error(int(self.operation_of_rows()[row]), cause)

    def jobs_as_json(self, lists_workers: bool) -> list[str]:
        """Each job as JSON without spaces. An option is [machine, time], or [machine, worker, time]."""
        columns = [self.machine.tolist()]
        if lists_workers:
            columns.append(self.worker.tolist())
        columns.append([int(time) if time.is_integer() else time for time in self.time.tolist()])

        # One flat list and one format for each operation: json.dumps of nested lists is slower on large shops.
        width = len(columns)
        values: list[float] = [0] * (width * len(self.time))
        for position, column in enumerate(columns):
            values[position::width] = column
        option_format = _json_list(["%r"] * width)
        operations = []
        for start, end in pairwise(self.option_start.tolist()):
            operation_format = _json_list([option_format] * (end - start))
            operations.append(operation_format % tuple(values[width * start : width * end]))
        return [_json_list(operations[start:end]) for start, end in pairwise(self.job_start.tolist())]


def _json_list(items: list[str]) -> str:
    return "[" + ",".join(items) + "]"
