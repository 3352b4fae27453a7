"""The compiled decoder behind plain Python types."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import typeof_impl

from instances.arguments import is_whole, wrong_argument
from instances.errors import InputError
from instances.model import FJSP, Instance, Option
from solver.budget import Budget
from solver.compiler.loading import compile_together
from solver.kernels.decoder import decode_exactly
from solver.kernels.objectives import scored_timetable
from solver.kernels.scoring import new_scoring
from solver.kernels.search import Search, new_search
from solver.kernels.shop import GENE, MACHINES, SEQUENCE, WORKERS, Genes
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.schedules.checker import check_schedule
from solver.schedules.labels import Labels
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.ordering import order_in_time
from solver.schedules.rows import Assignment
from solver.schedules.schedule import Schedule, values_of
from solver.tally import Tally, running_tally
from solver.toolbox import evaluation, methods
from solver.toolbox.bench import EVALUATED, Bench, new_bench
from solver.toolbox.chromosome import ID, Chromosome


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


class Decoder:
    """The compiled decoder of one instance, and the toolbox for operators and solvers of your own.

    It counts the evaluations of a run. A function that Numba compiles can take it as an argument, and use all of it
    but `evaluations`, `makespan`, `objectives`, `schedule` and `solution`. There, a solution must be a `Chromosome`.

    With a `length`, a method decodes only the first so many positions of the sequence. Such a partial solution counts
    as an evaluation too. Each job counts as ended where it has got to.

    Args:
        instance: An `Instance`, or its name or path.
        objective: A name, or weights by name; by default that of the run that it is made in, or else the makespan.

    Attributes:
        jobs: The number of jobs.
        operations: The number of operations. They are numbered from 0, job after job.
        machines: The number of machines.
        workers: The number of workers; 0 in a shop without any.
        first_operation: The first operation of each job, and at the end `operations`.
        job_of: The job of each operation.
        release: The release date of each job.
        due: The due date of each job; infinite if the shop has none.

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
        tally = running_tally()
        usual = tally.objective if tally else MAKESPAN
        aim = usual if objective is None else Objective.of(objective)
        aim.check(instance)
        tally = tally or Tally(instance, aim)
        shop = shop_of(instance)
        search = new_search(
            shop, decoder_state_of(instance), new_scoring(instance, shop, aim), tally.meter_for(shop), 0
        )
        self._tally: Tally | None = tally
        self._attach(instance, aim, replace(search, random=tally.random), new_bench(instance, shop))
        is_runs_instance = instance.digest == tally.instance.digest
        self._pursues_makespan = is_runs_instance and tally.objective == MAKESPAN
        self._bench.state["is_pursued"] = is_runs_instance and tally.objective == aim
        self._bench.state["has_limit"] = bool(tally.budget.evaluations or tally.budget.seconds)
        compile_together(evaluation.evaluation_calls(self._tools))

    def _attach(self, instance: Instance, objective: Objective, search: Search, bench: Bench) -> None:
        self._instance = instance
        self._objective = objective
        self._bench = bench
        self._toolbox = toolbox = methods.new_toolbox(instance, search, bench)
        self._tools = toolbox._tools
        self._memory = toolbox._memory  # what compiled code reads
        self._numba_type_ = numba.typeof(toolbox)
        self.jobs = toolbox.jobs
        self.operations = toolbox.operations
        self.machines = toolbox.machines
        self.workers = toolbox.workers
        self.first_operation = toolbox.first_operation
        self.job_of = toolbox.job_of
        self.release = toolbox.release
        self.due = toolbox.due

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a new decoder, since this one holds addresses."""
        return Decoder, (self._instance, dict(self._objective.weights))

    @property
    def evaluations(self) -> int:
        """All of this run so far: those of its decoders, and of each `solve` that it has called."""
        return int(self._tools.search.meter.state["evaluations"])

    def within(self, budget: Budget | None = None) -> bool:
        """Whether this run has some evaluations or seconds left. Without a `budget`, it is the run's own."""
        if not (budget is None or isinstance(budget, Budget)):
            raise wrong_argument("budget", "a Budget", budget)
        if self._tally is None:  # an operator's
            return evaluation.has_budget_left(self._tools)
        budget = budget or self._tally.budget
        if budget.generations:
            raise InputError("this solver counts evaluations or seconds, not generations")
        if not budget.unit:
            raise InputError(methods.NO_LIMIT)
        return self._tally.is_within(budget)

    def makespan(self, solution: Solution | Chromosome, length: int | None = None) -> float:
        """The makespan of a `solution`, or of its first `length` positions. It counts as an evaluation."""
        return evaluation.evaluate_read(self._tools, self._read(solution, length), True, self._pursues_makespan)

    def value(self, solution: Solution | Chromosome, length: int | None = None) -> float:
        """The objective's value for a `solution`, or for its first `length` positions. It counts as an evaluation."""
        is_pursued = bool(self._bench.state["is_pursued"])
        return evaluation.evaluate_read(self._tools, self._read(solution, length), False, is_pursued)

    def objectives(self, solution: Solution | Chromosome) -> dict[str, float]:
        """All objectives of a `solution` that the instance has data for. It counts as one evaluation, but is slow."""
        self.value(solution)
        checked = check_schedule(self._instance, self._last_schedule()).schedule
        return values_of(checked)

    def times(self, solution: Solution | Chromosome, length: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The earliest start and the end of each operation, as two arrays; NaN for one that lies beyond `length`.

        It counts as an evaluation, unless this `solution` is the one that was timed last.
        """
        self._time(solution, length)
        return self._bench.starts.copy(), self._bench.ends.copy()

    def critical_path(self, solution: Solution | Chromosome, length: int | None = None) -> np.ndarray:
        """A chain of operations up to the makespan, in which each waits for the one before. It counts as `times` does.

        Two neighbours in it share their job, machine or worker. Where a `solution`, or its first `length` positions,
        has several such chains, it gives one.
        """
        self._time(solution, length)
        return self._bench.path[: evaluation.find_critical_path(self._tools)][::-1].copy()

    def positions(self, solution: Solution | Chromosome) -> np.ndarray:
        """The position of each operation in the sequence of a `solution`."""
        found = np.zeros(self.operations, np.int64)
        methods.fill_positions(self._toolbox, np.asarray(solution.sequence), found)
        return found

    def chromosome(self, source: Schedule | Solution | None = None) -> Chromosome:
        """A random `Chromosome`; or, in Python, that of a `source`, which is a `Schedule` or a `Solution`."""
        if source is None:
            evaluation.draw_asked(self._tools)
            return Chromosome(*self._bench.asked.astype(ID))
        self._read(_solution_of(source) if isinstance(source, Schedule) else source)
        return Chromosome(*self._bench.known[EVALUATED].copy())

    def eligible_machines(self, operation: int) -> np.ndarray:
        """The machines that can run an `operation`, in rising order."""
        return self._look_up(methods.eligible_machines, operation)

    def eligible_workers(self, operation: int, machine: int) -> np.ndarray:
        """The workers who can run an `operation` on that `machine`, in rising order; just 0 in a shop without any."""
        return self._look_up(methods.eligible_workers, operation, machine)

    def basic_time(self, operation: int, machine: int) -> float:
        """The time of an `operation` on that `machine`, before any efficiency; the least, if workers differ."""
        return float(self._look_up(methods.basic_time, operation, machine))

    def duration(self, operation: int, machine: int, worker: int) -> float:
        """How long that `worker` takes for an `operation` on that `machine`, without any experience."""
        return float(self._look_up(methods.duration, operation, machine, worker))

    def setup_time(self, machine: int, before: int, after: int) -> float:
        """The setup of a `machine` between the operations `before` and `after`. Before its first, `before` is -1."""
        return float(self._look_up(methods.setup_time, machine, before, after))

    def random(self) -> float:
        """A random number from 0 up to 1, which follows from the run's seed."""
        return methods.random(self._toolbox)

    def randrange(self, stop: int) -> int:
        """A random whole number from 0 to just below `stop`, which follows from the run's seed."""
        if not is_whole(stop):
            raise wrong_argument("stop", "a whole number", stop)
        return self._look_up(methods.randrange, int(stop))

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

    def schedule(self, solution: Solution | Chromosome) -> Schedule:
        """The `Schedule` of a `solution`. It does not count as an evaluation."""
        self._read(solution)
        return self._last_schedule()

    def _look_up(self, method: Callable[..., Any], *numbers: int) -> Any:
        """Its errors are fixed texts, for compiled code's sake. Here they get the `numbers`."""
        try:
            return method(self._toolbox, *numbers)
        except InputError as error:
            raise InputError(f"{method.__name__}({', '.join(map(str, numbers))}): {error}") from None

    def _last_schedule(self) -> Schedule:
        return decode_genes(self._instance, self._tools.search, self._bench.genes[EVALUATED], self._objective)

    def _read(self, solution: Solution | Chromosome, length: int | None = None) -> int:
        """Takes it into the slot EVALUATED, and returns the number of positions that count."""
        length = self._ask(solution, length)
        if not evaluation.read_asked(self._tools, EVALUATED, length, not isinstance(solution, Chromosome)):
            raise self._fault(solution)
        return length

    def _time(self, solution: Solution | Chromosome, length: int | None) -> None:
        if not evaluation.time_asked(self._tools, self._ask(solution, length), not isinstance(solution, Chromosome)):
            raise self._fault(solution)

    def _ask(self, solution: Solution | Chromosome, length: int | None) -> int:
        """Puts its rows on the bench. With a `length`, those that go by position need be no longer than that."""
        operations = self.operations
        if not (length is None or (is_whole(length) and 0 <= length <= operations)):
            raise wrong_argument("length", f"a whole number from 0 to {operations}", length)
        for row, name in enumerate(Solution._fields[: 2 + (self._instance.kind != FJSP)]):
            try:
                values = np.asarray(solution[row])
            except (TypeError, LookupError, ValueError):
                raise wrong_argument("solution", "a Solution or a Chromosome", solution) from None
            is_by_operation = row != SEQUENCE and isinstance(solution, Chromosome)
            fewest = operations if length is None or is_by_operation else length
            if (
                values.ndim != 1
                or not fewest <= len(values) <= operations
                or (len(values) and values.dtype.kind not in "iu")
            ):
                raise InputError(f"{name} must be {fewest} whole numbers, one for each operation")
            self._bench.asked[row, : len(values)] = values
        return operations if length is None else int(length)

    def _fault(self, solution: Solution | Chromosome) -> "IllegalGeneError":
        row = int(self._bench.state["fault_row"])
        position = int(self._bench.state["fault_position"])
        rows = self._bench.asked
        job = rows[SEQUENCE, position]
        if row == SEQUENCE:
            cause = f"job {job} does not exist, or has no operation left"
            return IllegalGeneError(f"position {position} of the solution: {cause}", row, position)
        place, operation, column = f"position {position} of the solution: ", f"this operation of job {job}", position
        if isinstance(solution, Chromosome):
            column = int(self.first_operation[job] + np.count_nonzero(rows[SEQUENCE, :position] == job))
            place, operation = "", f"operation {column}"
        _, machine, worker = rows[:, column]
        if row == MACHINES:
            return IllegalGeneError(f"{place}{operation} cannot run on machine {machine}", row, column)
        return IllegalGeneError(f"{place}worker {worker} cannot run {operation} on machine {machine}", row, column)


class IllegalGeneError(InputError):
    """A solution is illegal at this `column` of this `row`."""

    def __init__(self, message: str, row: int = 0, column: int = 0) -> None:
        super().__init__(message)
        self.row = row
        self.column = column


@typeof_impl.register(Decoder)
def _typeof(decoder: Decoder, _: Any) -> Any:
    return decoder._numba_type_


def operators_decoder(instance: Instance, objective: Objective, search: Search, bench: Bench) -> Decoder:
    """What a variant's operators are given. It works on the `search` itself, and its entries are yet to be readied."""
    decoder = object.__new__(Decoder)
    decoder._tally = None
    decoder._pursues_makespan = objective == MAKESPAN
    decoder._attach(instance, objective, search, bench)
    for flag in ("is_pursued", "ends_at_budget", "has_limit"):
        bench.state[flag] = 1
    return decoder


def _solution_of(schedule: Schedule) -> Solution:
    """Its operations in the order of time."""
    by_job = sorted(schedule.operations)
    rows = [by_job[index] for index in order_in_time(by_job, schedule.operations)]
    return Solution([row.job for row in rows], [row.machine for row in rows], [row.worker or 0 for row in rows])


def genes_of(instance: Instance, schedule: Schedule) -> Genes:
    """Of a valid `schedule`. They keep its orders, and not its waits."""
    shop = shop_of(instance)
    sequence = _solution_of(schedule).sequence
    choices = []
    skills = []
    for operation, row in enumerate(sorted(schedule.operations)):
        first, end = shop.choice_start[operation : operation + 2]
        choice = first + shop.machine_ids[shop.choice_machine[first:end]].searchsorted(row.machine)
        crew = shop.worker_ids[shop.skill_worker[shop.skill_start[choice] : shop.skill_end[choice]]]
        choices.append(choice)
        skills.append(shop.skill_start[choice] + (0 if row.worker is None else crew.searchsorted(row.worker)))
    return np.array([sequence, choices, skills], GENE)


def decode_genes(instance: Instance, search: Search, genes: Genes, objective: Objective = MAKESPAN) -> Schedule:
    """With the arrays of a `search` for that `objective`. Only for earliness do operations wait."""
    shop = search.shop
    decoding = search.decoding
    if objective.rewards_waiting:
        scoring = search.scoring
        scored_timetable(shop, decoding, scoring, genes)
        starts, ends = scoring.starts, scoring.ends
    else:
        starts, ends = np.zeros((2, instance.operations))
        decode_exactly(shop, decoding, genes, starts, ends)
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
