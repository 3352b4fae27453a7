"""Repeating one recorded run."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from harness.api.results import reading
from harness.defaults import WORKSPACE
from harness.driver.study_files import code_folder
from instances.arguments import as_whole, check_optional_texts
from instances.errors import InputError, unknown
from instances.interface import AnyInstance
from instances.model import Instance
from solver.budget import Budget
from solver.interface import Solver, Task
from solver.parameters.conditions import complete
from solver.problems.registry import attachment_of, problem_of
from solver.results import Ending, Result
from solver.runs import solve_once
from solver.schedules.schedule import Schedule
from studies.file.schema import ProgramTable
from studies.file.solver_tables import make_solver
from tracking.ledger.frames import run_ids, runs_frame
from tracking.ledger.reader import StudyRecords
from tracking.records.definition import StoredStudy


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
    instance_name = instance.name if isinstance(instance, Instance) else instance
    return replay_with_result(name, run, workspace, instance_name, solver, repeat)[0]


def replay_with_result(
    name: str, run: str | None, workspace: str | Path, instance: str | None, solver: str | None, repeat: int | None
) -> tuple[Replay, Result]:
    """As `replay`, and the recorded result, whose solution only its problem understands."""
    check_optional_texts(run=run, instance=instance, solver=solver)
    if repeat is not None:
        repeat = as_whole("repeat", repeat)
    with reading(name, workspace) as records:
        chosen = _choose(records, run, {"instance": instance, "solver": solver, "repeat": repeat})
        request = records.request(chosen.key)
        solved = records.instance(chosen.instance)
        recorded = records.result(chosen.key)
        study = records.study()
        kept = code_folder(records.connection, name)
    program = _solver(study, kept, request.solver, request.version)
    params = request.params
    budget = request.budget
    caveat = None
    if program.version != request.version:
        caveat = f"{program.name} has changed since this run"
        params = complete(program.parameters, {}) | params  # a later version may have more of them
    elif budget.seconds and not recorded.pace:
        caveat = f"{program.name} ran against the clock, and recorded nothing that would repeat that"
    if budget.seconds and recorded.pace:
        budget = Budget(evaluations=recorded.effort.evaluations)
    with _under_its_name(solved) as named:
        task: Task[Any] = Task(named, params, budget, request.seed, recorded.pace, request.objective)
        again = solve_once(program, task)
    problem = problem_of(solved)
    now, then = problem.as_schedule(solved, again), problem.as_schedule(solved, recorded)
    return Replay(chosen.run, solved, chosen.solver, now, then, caveat), recorded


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


def _choose(records: StudyRecords, run: str | None, filters: dict[str, Any]) -> Any:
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
    succeeded = runs[runs["ending"] == Ending.OK]
    if succeeded.empty:
        cause = f"; the first ended with: {runs['error'].iloc[0]}" if len(runs) else ""
        raise InputError(f"{records.name} has no such run that succeeded{cause}")
    return next(succeeded.sort_values("rpd", kind="stable").itertuples())
