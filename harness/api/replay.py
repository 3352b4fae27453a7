"""Repeating recorded runs: one in this process, or all of a study on Ray."""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd

from harness.api.results import reading
from harness.defaults import WORKSPACE
from harness.driver.progress import Display
from harness.driver.study_files import code_folder
from harness.interrupts import check_interrupts
from instances.arguments import as_whole, check_flags, check_optional_texts
from instances.errors import InputError, unknown
from instances.interface import AnyInstance
from instances.model import Instance
from solver.budget import Budget
from solver.fronts import are_alike
from solver.interface import Solver, Task
from solver.parameters.conditions import complete
from solver.problems.registry import attachment_of, problem_of
from solver.results import Ending, Result
from solver.runs import RunRequest, solve_once
from solver.schedules.front import Front
from solver.schedules.schedule import Schedule
from studies.file.schema import ProgramTable
from studies.file.solver_tables import make_solver
from tracking.ledger.frames import run_ids, runs_frame
from tracking.ledger.reader import StudyRecords
from tracking.records.definition import StoredStudy

CONFIRMED, DIFFERS, UNREPEATABLE, FAILED = "confirmed", "differs", "unrepeatable", "failed"
_MOST_UNDER_WAY = 10_000  # enough for thousands of cores; each holds its recorded solution


@dataclass(frozen=True)
class Replay:
    """A recorded run beside its repetition, as `replay` returns them.

    Attributes:
        run: The run's id, as in the `run` column of the export.
        instance: The instance that it solved.
        solver: The solver's label in the study.
        schedule: The schedule that was found now. For an opaque instance it has no operations.
        recorded: The schedule that the study recorded.
        caveat: Why the two may differ, such as a solver that has changed; None if they should not.
        front: In a study of fronts, the `Front` that was found now. `schedule` is then its first.
        recorded_front: The `Front` that the study recorded.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> again = shoptune.replay("tiny")
        >>> again.schedule.makespan == again.recorded.makespan, again.caveat
        (True, None)
    """

    run: str
    instance: Any
    solver: str
    schedule: Schedule
    recorded: Schedule
    caveat: str | None
    front: Front | None = None
    recorded_front: Front | None = None

    @property
    def value(self) -> float:
        """The makespan that was found now; or, for an opaque instance, the solver's value."""
        return self.schedule.makespan

    @property
    def recorded_value(self) -> float:
        """The makespan or value that the study recorded."""
        return self.recorded.makespan

    @property
    def confirmed(self) -> bool:
        """Whether the repetition reached the recorded makespan, and the recorded value of every objective."""
        if self.front and self.recorded_front:
            return are_alike(self.front.points, self.recorded_front.points)
        return problem_of(self.instance).is_same(self.instance, self.schedule, self.recorded)


def replay(
    name: str,
    run: str | None = None,
    workspace: str | Path = WORKSPACE,
    *,
    instance: str | Instance | None = None,
    solver: str | None = None,
    repeat: int | None = None,
) -> Replay:
    """Solves a recorded run again, on this machine, to confirm its result.

    Args:
        name: The study's name.
        run: The run's id, from the `run` column of the export; by default, the best run that matches the filters.
        workspace: The folder that the study was run in.
        instance: A filter: only runs on this instance, given by its name in the study or as an `Instance`.
        solver: A filter: only runs of the solver with this label.
        repeat: A filter: only runs with this number in the `repeat` column.

    Returns:
        A `Replay`, with both schedules.

    Raises:
        InputError: No such run ended with a schedule.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> shoptune.replay("tiny", instance="gen-4x3-2").confirmed
        True
    """
    return replay_with_result(name, run, workspace, instance, solver, repeat)[0]


def replay_with_result(
    name: str,
    run: str | None,
    workspace: str | Path,
    instance: str | Instance | None,
    solver: str | None,
    repeat: int | None,
) -> tuple[Replay, Result]:
    """As `replay`, and the recorded result, whose solution only its problem understands."""
    check_optional_texts(run=run)
    filters = _filters(instance, solver, repeat)
    with ExitStack() as links:
        with reading(name, workspace) as records:
            runs = _matching(records, run, filters)
            chosen = next(runs[runs["ending"] == Ending.OK].sort_values("rpd", kind="stable").itertuples())
            solved = records.instance(str(chosen.instance))
            request, recorded, caveat, _ = _Repetitions(records, links).of(chosen)
        task = Task(request.instance, request.params, request.budget, request.seed, request.pace, request.objective)
        again = solve_once(request.solver, task)
    problem = problem_of(solved)
    now, then = problem.as_schedule(solved, again), problem.as_schedule(solved, recorded)
    fronts = [problem.as_front(solved, each) for each in (again, recorded) if each.front]
    return Replay(str(chosen.run), solved, str(chosen.solver), now, then, caveat, *fronts), recorded


def replay_all(
    name: str,
    workspace: str | Path = WORKSPACE,
    *,
    instance: str | Instance | None = None,
    solver: str | None = None,
    repeat: int | None = None,
    cpus: int | None = None,
    address: str | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Solves all recorded runs of a study again, on Ray, to confirm their results. It records nothing.

    Args:
        name: The study's name.
        workspace: The folder that the study was run in.
        instance: A filter, as in `replay`.
        solver: A filter, as in `replay`.
        repeat: A filter, as in `replay`.
        cpus: The most cores to use; by default all.
        address: The address of a Ray cluster to run on; by default, this machine does the work.
        quiet: Whether to hide progress.

    Returns:
        A DataFrame with one row for each run. It has the export's `run`, `instance`, `solver` and `repeat`, the
        `recorded` and the `replayed` makespan or value, an `outcome`, and its `cause` where one is known. The outcome
        is "confirmed" or "differs". A run that is not solved again is "unrepeatable" if it ran against the clock and
        recorded no pace, or "failed" if the study has no result for it.

    Raises:
        InputError: No such run has succeeded.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> set(shoptune.replay_all("tiny", instance="gen-4x3-2", cpus=1, quiet=True)["outcome"])
        {'confirmed'}
    """
    filters = _filters(instance, solver, repeat)
    if cpus is not None:
        cpus = as_whole("cpus", cpus, least=1)
    check_optional_texts(address=address)
    check_flags(quiet=quiet)
    with reading(name, workspace) as records, ExitStack() as links, Display(quiet) as display:
        runs = _matching(records, None, filters)
        runs = runs[["run", "instance", "solver", "repeat", "key", "algorithm", "version", "cores", "ending"]]
        distinct = runs[runs["ending"] == Ending.OK].drop_duplicates("key")
        display.begin(name, len(distinct))
        findings = _repeat_on_ray(distinct, _Repetitions(records, links), cpus, address, display)
    table = runs[["run", "instance", "solver", "repeat"]].reset_index(drop=True)
    found = pd.DataFrame([findings.get(key, _Finding(FAILED)) for key in runs["key"]])
    return table.join(found.astype({"recorded": float, "replayed": float}))


class _Finding(NamedTuple):
    """What came of one run in `replay_all`."""

    outcome: str
    recorded: float | None = None
    replayed: float | None = None
    cause: str | None = None


class _Repetition(NamedTuple):
    """The request that should lead to a recorded result again."""

    request: RunRequest
    recorded: Result
    caveat: str | None  # why it may not
    is_repeatable: bool  # False if only the clock ended the run

    def judge(self, again: Result) -> _Finding:
        """Compares the recorded result with the one that the request has now led to."""
        recorded = _main_value(self.recorded)
        if again.ending is not Ending.OK:
            first_line = (again.error or again.ending).splitlines()[0]
            return _Finding(DIFFERS, recorded, None, f"it now fails: {first_line}")
        instance = self.request.instance
        problem = problem_of(instance)
        now, then = problem.as_schedule(instance, again), problem.as_schedule(instance, self.recorded)
        if are_alike(again.front, self.recorded.front) if again.front else problem.is_same(instance, now, then):
            return _Finding(CONFIRMED, recorded, _main_value(again))
        cause = "other objectives differ" if _main_value(again) == recorded else None
        return _Finding(DIFFERS, recorded, _main_value(again), self.caveat or cause)


def _main_value(result: Result) -> float:
    return next(iter(result.values.values()))


class _Repetitions:
    """Makes the repetitions of a study's runs, loading each instance and solver once. They last as long as `links`."""

    def __init__(self, records: StudyRecords, links: ExitStack) -> None:
        self._records = records
        self._links = links
        self._kept_code = code_folder(records.connection, records.name)
        self._instances: dict[str, AnyInstance] = {}
        self._solvers: dict[tuple[str, str], Solver] = {}

    def of(self, run: Any) -> _Repetition:
        """`run` is a row of `runs_frame` that has succeeded."""
        stored = self._records.request(run.key)
        recorded = self._records.result(run.key)
        solver = self._solver(stored.solver, stored.version)
        params = stored.params
        budget = stored.budget
        is_repeatable = not budget.seconds or bool(recorded.pace)
        caveat = None
        if solver.version != stored.version:
            caveat = f"{solver.name} has changed since this run"
            params = complete(solver.parameters, {}) | params  # a later version may have more of them
        elif not is_repeatable:
            caveat = f"{solver.name} ran against the clock, and recorded nothing that would repeat that"
        if budget.seconds and recorded.pace:
            budget = Budget(evaluations=recorded.effort.evaluations)
        instance = self._instance(run.instance)
        request = RunRequest(instance, solver, params, budget, stored.seed, stored.objective, recorded.pace)
        return _Repetition(request, recorded, caveat, is_repeatable)

    def _instance(self, name: str) -> AnyInstance:
        if name not in self._instances:
            self._instances[name] = self._links.enter_context(_under_its_name(self._records.instance(name)))
        return self._instances[name]

    def _solver(self, name: str, version: str) -> Solver:
        if (name, version) not in self._solvers:
            self._solvers[name, version] = _solver(self._records.study(), self._kept_code, name, version)
        return self._solvers[name, version]


def _repeat_on_ray(
    runs: pd.DataFrame, repetitions: _Repetitions, cpus: int | None, address: str | None, display: Display
) -> dict[str, _Finding]:
    """The finding for each of the `runs`, by its key. Ray is started only if one of them can be repeated."""
    from harness.driver.runner import open_pool

    widest = runs.sort_values("cores", ascending=False).drop_duplicates(["algorithm", "version"])
    largest = {str(run.solver): repetitions.of(run).request for run in widest.itertuples()}
    solvers = [request.solver for request in largest.values()]
    reservations = {label: request.reservation for label, request in largest.items()}

    findings: dict[str, _Finding] = {}
    unsent: deque[RunRequest] = deque()
    under_way: dict[str, dict[str, _Repetition]] = {}  # by the key of the request, and then by the recorded key
    with ExitStack() as cluster:

        @cache
        def pool() -> Any:
            return cluster.enter_context(open_pool(solvers, reservations, cpus, address, display.say, display.say))

        def work_until(most_left: int) -> None:
            while len(under_way) > most_left:
                check_interrupts()
                done = pool().work(unsent, seconds=0.25)
                for request, result in done:
                    for key, repetition in under_way.pop(request.key).items():
                        findings[key] = repetition.judge(result)
                display.advance(len(findings) - display.done)

        for run in runs.itertuples():
            key = str(run.key)
            repetition = repetitions.of(run)
            if not repetition.is_repeatable:
                findings[key] = _Finding(UNREPEATABLE, _main_value(repetition.recorded))
                display.advance(1, from_ledger=True)
                continue
            if repetition.request.key not in under_way:
                unsent.append(repetition.request)
            under_way.setdefault(repetition.request.key, {})[key] = repetition
            if len(under_way) >= _MOST_UNDER_WAY:
                work_until(_MOST_UNDER_WAY // 2)
        work_until(0)
    return findings


def _solver(study: StoredStudy, kept: Path | None, name: str, version: str) -> Solver:
    """A user's solver is taken from where the study found it; or, if it has changed there, from its `kept` code."""
    known = list(study.definition.all_solvers)
    known.sort(key=lambda solver: solver.version != version)  # two commands may share a name
    program = next((solver.program for solver in known if solver.name == name), None)
    table = ProgramTable(**(program or {"name": name}))
    limits = study.definition.criterion.limits
    original = None
    with suppress(InputError):  # its folder may be gone
        original = make_solver(table, Path(study.folder), limits)
    if original and original.version == version:
        return original  # a target runner finds its programs only there
    copied = None
    with suppress(InputError):  # it may need what lies outside the study's folder
        copied = kept and make_solver(table, kept, limits)
    if copied and (copied.version == version or not original):
        return copied
    return original or make_solver(table, Path(study.folder), limits)


@contextmanager
def _under_its_name(instance: AnyInstance) -> Iterator[AnyInstance]:
    """The workspace keeps an attachment under its hash, and a solver may go by the file's name."""
    attachment = attachment_of(instance)
    if attachment is None:
        yield instance
        return
    with TemporaryDirectory(prefix="shoptune-replay-") as folder:
        link = Path(folder, attachment.name)
        link.symlink_to(attachment.path)
        yield problem_of(instance).with_attachment_at(instance, link)


def _filters(instance: str | Instance | None, solver: str | None, repeat: int | None) -> dict[str, Any]:
    """The user's arguments, checked, by the column that each is about."""
    instance_name = instance.name if isinstance(instance, Instance) else instance
    check_optional_texts(instance=instance_name, solver=solver)
    if repeat is not None:
        repeat = as_whole("repeat", repeat)
    return {"instance": instance_name, "solver": solver, "repeat": repeat}


def _matching(records: StudyRecords, run: str | None, filters: dict[str, Any]) -> pd.DataFrame:
    """The runs with that id and those values. At least one of them has succeeded."""
    if run is None:
        runs = runs_frame(records)
    else:
        runs = runs_frame(records, run_ids(records, run))
        if len(runs) != 1:
            raise InputError(
                f"{len(runs)} runs of {records.name} have the id {run!r}; ids are in the export's run column"
            )
    for column, value in filters.items():
        if value is not None and value not in set(runs[column]):
            raise InputError(f"{records.name}: {unknown(column, str(value), map(str, runs[column].unique()))}")
        runs = runs if value is None else runs[runs[column] == value]
    if not (runs["ending"] == Ending.OK).any():
        cause = f"; the first ended with: {runs['error'].iloc[0]}" if len(runs) else ""
        raise InputError(f"{records.name} has no such run that succeeded{cause}")
    return runs
