"""The text forms of the public collections. The form is the one whose grammar consumes the file exactly.

Setup matrices may follow the jobs: one for each machine, by operation or by job. In Taillard's matrices, a flow shop
has a row of times for each machine, and a job shop has times and machines by job.
"""

import contextlib
import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from instances.errors import InputError
from instances.files.limits import MAX_OPERATIONS, MAX_OPTIONS, MAX_RESOURCES, MAX_TIME
from instances.formats.scanning import LineError, Numbers, scan
from instances.model import Instance, OperationError, Setups
from instances.model.setups import check_setup_size

TEXT_FORMATS = {
    "fjsp": "FJSP, ids from 1",
    "fjsp0": "FJSP, ids from 0",
    "fjsspw": "FJSSP-W, ids from 1",
    "jsp": "classic job shop",
}
TAILLARD = "taillard"
_LABEL = re.compile(r"^[^\S\n]*+(?:processing )?times[^\S\n]*+:?[^\S\n]*+$", re.IGNORECASE | re.MULTILINE)
_NUMBERS = re.compile(r"\s*+(?>\d++(?:\.\d*+)?\s*+)++", re.ASCII)
Line = tuple[int, list[float] | str]  # its number; its numbers, or else its words


class Matrices:
    """The numbers from the index `start` on, read as setups of jobs that begin at the operations `job_start`.

    The length of a row tells whether it stands for an operation or for a job. Where each job has one operation,
    the two mean the same.
    """

    def __init__(self, numbers: Numbers, start: int, job_start: list[int], machines: int) -> None:
        self.numbers = numbers
        self.start = start
        self.job_start = job_start
        self.machines = machines
        self.jobs = len(job_start) - 1
        self.operations = job_start[-1]
        self.count = len(numbers.values) - start
        firsts = np.frombuffer(numbers.line_firsts, dtype=np.int64)
        self.line_starts = firsts[firsts >= start] - start
        self.widths = np.diff(self.line_starts, append=self.count)

    def read(self) -> Setups:
        """The setups. An error names the first line that does not fit."""
        size = self._size()
        try:
            check_setup_size(self.machines, size)
        except InputError as error:
            raise self._error(0, str(error)) from None
        self._check_rows(size)
        times = np.frombuffer(self.numbers.values)[self.start :]
        is_wrong = ~((times >= 0) & (times <= MAX_TIME))
        if is_wrong.any():
            index = int(is_wrong.argmax())
            raise self._error(index, f"a setup time must be a number from 0 to {MAX_TIME:g}, not {times[index]:g}")
        return Setups(self._families(size), times.reshape(self.machines, size, size))

    def _size(self) -> int:
        """The rows of one matrix: as many as most lines have numbers, or if rows are wrapped, as the total says."""
        sizes = (self.operations, self.jobs)
        usual = int(np.bincount(self.widths).argmax())
        if usual in sizes:
            return usual
        for size in sizes:
            if self.count == self.machines * size**2:
                return size
        raise self._error(
            0,
            f"numbers are left over after the {self.jobs} jobs that the header declares; as a row of a setup matrix, "
            f"a line needs {self.operations} numbers (by operation) or {self.jobs} (by job), not {usual}",
        )

    def _check_rows(self, size: int) -> None:
        owner = "operation" if size == self.operations else "job"
        ends = self.line_starts + self.widths
        if np.bincount(self.widths).argmax() == size:
            is_wrong = self.widths != size
        else:
            is_wrong = self.line_starts // size != (ends - 1) // size
        if is_wrong.any():
            line = int(is_wrong.argmax())
            cause = f"a row of a setup matrix needs {size} numbers, one for each {owner}, not {self.widths[line]}"
            raise self._error(int(self.line_starts[line]), cause)
        rows = self.count // size
        needed = self.machines * size
        shape = f"{self.machines} machines need {needed} rows of setups, {size} each, and there are {rows}"
        if rows > needed:
            raise self._error(needed * size, f"numbers are left over: {shape}")
        if rows < needed:
            raise self._error(self.count - 1, f"the file is cut off, or numbers are left over after the jobs: {shape}")

    def _families(self, size: int) -> list[list[int]]:
        spans = list(pairwise(self.job_start))
        if size == self.operations:
            return [list(range(first, end)) for first, end in spans]
        return [[job] * (end - first) for job, (first, end) in enumerate(spans)]

    def _error(self, index: int, cause: str) -> LineError:
        return LineError(self.numbers.line_of(self.start + index), cause)


def parse_text(text: str, name: str, form: str | None) -> Instance:
    numbers = scan(text)
    if len(numbers.header) not in (2, 3):
        raise LineError(numbers.header_line, "the header must be: jobs, machines, and maybe workers or flexibility")
    candidates = [form] if form else ["fjsp0", "jsp"] if len(numbers.header) == 2 else ["fjsp", "fjsspw"]
    found: dict[str, Instance] = {}
    failures: list[tuple[tuple[bool, int, int], str, InputError]] = []
    for candidate in candidates:
        reader = _Reader(numbers, candidate, guessed=form is None)
        try:
            found[candidate] = reader.read(name)
        except InputError as error:
            failures.append((reader.progress(), candidate, error))
    if len(found) > 1:
        flags = " or ".join(f"--format {candidate} ({TEXT_FORMATS[candidate]})" for candidate in found)
        raise InputError(f"the numbers fit two forms exactly, with different meanings; choose {flags}")
    if found:
        return next(iter(found.values()))
    if form is None and len(numbers.header) == 3:  # some collections count from 0 under this header too
        with contextlib.suppress(InputError):
            return _Reader(numbers, "fjsp0", guessed=False).read(name)
    _, nearest, cause = max(failures, key=lambda failure: failure[0])
    raise InputError(f"{cause} (read as {TEXT_FORMATS[nearest]}" + (")" if form else "; --format chooses another)"))


class _Reader:
    """Walks the counts of one grammar, noting only where the (id, time) pairs are; NumPy then gathers them."""

    def __init__(self, numbers: Numbers, form: str, guessed: bool) -> None:
        self.numbers, self.form, self.guessed = numbers, form, guessed
        self.at = 0
        self.options = 0
        self.consumed = False
        self.job_start, self.option_start, self.operation_at = array("q", [0]), array("q", [0]), array("q")
        self.run_at, self.run_length = array("q"), array("q")  # runs of pairs

    def progress(self) -> tuple[bool, int, int]:
        """How well the grammar fitted before it failed: the best fit gives the most useful message."""
        if self.form != "jsp":
            return self.consumed, len(self.job_start), self.at
        # Any line of even length is a list of pairs. Only jobs that visit each machine once speak for this form.
        regular = int((np.diff(self.job_start) == self.numbers.header[1]).sum())
        return self.consumed and regular == len(self.job_start) - 1, 1 + regular, self.at if regular else 0

    def read(self, name: str) -> Instance:
        jobs = self._header(0, "jobs", MAX_OPERATIONS)
        machines = self._header(1, "machines", MAX_RESOURCES)
        workers = self._header(2, "workers", MAX_RESOURCES) if self.form == "fjsspw" else 0
        read_job: Callable[[], None] = self._classic_job if self.form == "jsp" else self._flexible_job
        for job in range(jobs):
            if self.at == len(self.numbers.values):
                raise self._error(f"the file is cut off: it holds {job} of {jobs} jobs")
            read_job()
            if not self.numbers.starts_line(self.at):
                raise self._error(f"numbers are left over after the last operation of job {job + 1} of {jobs}")
            self.job_start.append(len(self.operation_at))
        if self.at == len(self.numbers.values):
            self.consumed = True
            return self._gather(name, machines, workers)
        if self.form == "jsp":
            raise self._error(f"numbers are left over after the {jobs} jobs that the header declares")
        setups = Matrices(self.numbers, self.at, self.job_start.tolist(), machines).read()
        self.consumed = True
        return replace(self._gather(name, machines, workers), setups=setups)

    def _error(self, cause: str, index: int | None = None) -> LineError:
        return LineError(self.numbers.line_of(self.at if index is None else index), cause)

    def _header(self, position: int, what: str, most: int) -> int:
        value = self.numbers.header[position] if position < len(self.numbers.header) else 0.0
        if not (value.is_integer() and 1 <= value <= most):
            cause = f"the number of {what} must be a whole number from 1 to {most:,}, not {value:.15g}"
            raise LineError(self.numbers.header_line, cause)
        return int(value)

    def _skip(self, count: int) -> None:
        self.at += count
        if self.at > len(self.numbers.values):
            self.at = len(self.numbers.values)
            raise self._error("the file is cut off in the middle of a job")

    def _count(self, owner: str, what: str, most: int) -> int:
        self._skip(1)
        value = self.numbers.values[self.at - 1]
        if value == 0:
            raise self._error(f"{owner} has no {what}", self.at - 1)
        if not (value.is_integer() and 0 < value <= most):
            raise self._error(f"expected a count of {what}s up to {most:,}, found {value:.15g}", self.at - 1)
        return int(value)

    def _pairs(self, count: int) -> None:
        self.run_at.append(self.at)
        self.run_length.append(count)
        self._skip(2 * count)
        self.options += count
        if self.options > MAX_OPTIONS or len(self.operation_at) > MAX_OPERATIONS:
            raise self._error(f"more than the limit of {MAX_OPERATIONS:,} operations or {MAX_OPTIONS:,} options")

    def _flexible_job(self) -> None:
        for _ in range(self._count("a job", "operation", MAX_OPERATIONS)):
            self.operation_at.append(self.at)
            machines = self._count("an operation", "machine", MAX_RESOURCES)
            if self.form == "fjsspw":
                for _ in range(machines):
                    self._skip(1)
                    self._pairs(self._count("a machine", "worker", MAX_RESOURCES))
            else:
                self._pairs(machines)
            self.option_start.append(self.options)

    def _classic_job(self) -> None:
        """A line is a job if there are as many lines as jobs; otherwise a job visits every machine once."""
        jobs, machines = map(int, self.numbers.header[:2])
        line_per_job = len(self.numbers.line_firsts) == jobs
        first = self.at
        while self.at == first or not (
            self.numbers.starts_line(self.at) if line_per_job else self.at - first == 2 * machines
        ):
            if line_per_job and self.numbers.starts_line(self.at + 1):
                raise self._error("a machine without its time ends the line; is it cut off?")
            self.operation_at.append(self.at)
            self._pairs(1)
            self.option_start.append(self.options)
        lengths = set(np.diff(self.job_start[:2]).tolist()) if len(self.job_start) == jobs > 1 else set()
        if lengths == {machines} and self.at - first < 2 * machines and self.job_start[-1] == machines * (jobs - 1):
            raise self._error(f"the file is cut off: the last job alone has fewer than {machines} operations", first)

    def _gather(self, name: str, machines: int, workers: int) -> Instance:
        values = np.frombuffer(self.numbers.values)
        starts, lengths = np.array(self.run_at), np.array(self.run_length)
        run_of = np.repeat(starts, lengths)
        pair_at = run_of + 2 * (np.arange(self.options) - np.repeat(np.cumsum(lengths) - lengths, lengths))
        machine_at = run_of - 2 if workers else pair_at
        first_id = self._first_id(values[machine_at], machines)
        machine = self._ids(values, machine_at, "machine", first_id, machines)
        worker = self._ids(values, pair_at, "worker", 1, workers) if workers else np.zeros_like(machine)
        structure = np.array(self.job_start), np.array(self.option_start)
        if self.form == "jsp" and self.guessed:
            self._check_no_revisit(
                np.repeat(np.arange(len(structure[0]) - 1), np.diff(structure[0])) * machines + machine
            )
        try:
            return Instance(name, machines, workers, *structure, machine, worker, values[pair_at + 1])
        except OperationError as error:
            raise self._error(error.cause, self.operation_at[error.index]) from None

    def _check_no_revisit(self, visits: np.ndarray) -> None:
        """An FJSP file with more machines than its longest time can pass for a job shop, but not for one like this."""
        first_visits = np.unique(visits, return_index=True)[1]
        for again in np.setdiff1d(np.arange(len(visits)), first_visits):
            raise self._error(
                "a job visits a machine twice; if that is meant, use --format jsp", self.operation_at[again]
            )

    def _first_id(self, ids: np.ndarray, machines: int) -> int:
        if self.form in ("fjsp", "fjsspw"):
            return 1
        # A two-number header means ids from 0, unless they can only be from 1.
        return int((self.guessed or self.form == "jsp") and ids.min() >= 1 and ids.max() == machines)

    def _ids(self, values: np.ndarray, where: np.ndarray, what: str, first: int, count: int) -> np.ndarray:
        ids = values[where]
        for row in np.flatnonzero((ids < first) | (ids >= first + count) | (ids != np.floor(ids))):
            cause = f"{what} {ids[row]:.15g} is out of range: ids are {first} to {first + count - 1}"
            raise self._error(cause, int(where[row]))
        return ids.astype(np.int64) - first


def has_labels(text: str) -> bool:
    """Whether the label of the times stands under a header, and not above it as a title."""
    label = _LABEL.search(text)
    return bool(label and any(isinstance(row, list) for _, row in _lines(text[: label.start()])))


def is_bare_matrix(text: str) -> bool:
    """Not if it could be a classic job shop that is cut off."""
    header, *rows = [row for _, row in _lines(text) if isinstance(row, list)] or [[]]
    if len(header) not in (2, 5) or len(rows) != header[1] or any(len(row) != header[0] for row in rows):
        return False
    return len(header) == 5 or len(rows[0]) % 2 == 1 or any(max(row[::2]) > header[1] for row in rows)


def parse_matrices(text: str, name: str) -> list[Instance]:
    """A file may hold several, which are then named NAME-1 and so on."""
    lines, shops = list(_lines(text))[::-1], []
    while lines:
        number, header = lines.pop()
        if isinstance(header, str):
            continue
        if (
            len(header) < 2
            or not all(n.is_integer() and n >= 1 for n in header[:2])
            or header[0] * header[1] > MAX_OPERATIONS
        ):
            raise LineError(
                number, f"expected the numbers of jobs and machines, for up to {MAX_OPERATIONS:,} operations"
            )
        jobs, machines = int(header[0]), int(header[1])
        times, route = _matrix(lines, jobs * machines, number), None
        if lines and lines[-1][1] == "machines":
            route = _matrix(lines, jobs * machines, number)
        shops.append(_shop(name, jobs, machines, times, route, number))
    if not shops:
        raise InputError("no instance found: expected a line with the numbers of jobs and machines")
    return shops if len(shops) == 1 else [shop.renamed(f"{name}-{index}") for index, shop in enumerate(shops, 1)]


def _lines(text: str) -> Iterator[Line]:
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.partition("#")[0].strip():
            yield number, list(map(float, line.split())) if _NUMBERS.fullmatch(line) else line.lower().strip(": ")


def _matrix(lines: list[Line], size: int, header: int) -> list[float]:
    if lines and lines[-1][1] in ("times", "processing times", "machines"):
        lines.pop()
    values: list[float] = []
    while len(values) < size:
        if not lines:
            raise LineError(header, f"the file is cut off: this shop has {len(values)} of {size} numbers")
        number, row = lines.pop()
        if isinstance(row, str) or len(values) + len(row) > size:
            raise LineError(number, f"expected {size - len(values)} more numbers of the matrix, none of them negative")
        values += row
    return values


def _shop(name: str, jobs: int, machines: int, times: list[float], route: list[float] | None, line: int) -> Instance:
    if route is None:
        chains = [[[(step, times[step * jobs + job])] for step in range(machines)] for job in range(jobs)]
    else:
        options = [[(machine - 1, time)] for machine, time in zip(route, times, strict=True)]
        chains = [options[job * machines : (job + 1) * machines] for job in range(jobs)]  # type: ignore[misc]
    try:
        return Instance.from_jobs(name, machines, chains)
    except InputError as error:
        raise LineError(line, f"in the shop that starts here, {error}") from None
