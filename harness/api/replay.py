"""Repeating one recorded run."""

import json
from dataclasses import dataclass, replace
from math import isclose
from pathlib import Path
from typing import Any

from harness.api.results import reading
from harness.defaults import WORKSPACE
from instances.errors import InputError, unknown
from instances.model import Instance
from solver.budget import Budget
from solver.interface import Solver, Task
from solver.parameters.ranges import complete
from solver.runs import solve_checked
from solver.schedules.checker import check_schedule
from solver.schedules.labels import Labels
from solver.schedules.schedule import Schedule
from studies.file.schema import ProgramTable
from studies.file.solver_tables import make_solver
from tracking.ledger.frames import RUN_ID_LENGTH, runs_frame
from tracking.ledger.reader import StudyRecords, pursued_objective


@dataclass(frozen=True)
class Replay:
    run: str
    instance: Instance
    solver: str
    schedule: Schedule  # found now
    recorded: Schedule
    caveat: str | None  # why the two may differ

    @property
    def confirmed(self) -> bool:
        """Processors may differ in the last bit of a power, and the first release stored a solver's rounded times."""
        recorded = check_schedule(self.instance, self.recorded).schedule
        values = [(value, self.schedule.objectives[name]) for name, value in recorded.objectives.items()]
        same = all(isclose(one, other, rel_tol=1e-9, abs_tol=1e-9) for one, other in values)
        return same and abs(self.schedule.makespan - recorded.makespan) <= 1e-12 * recorded.makespan


def replay(
    name: str,
    run: str | None = None,
    workspace: str | Path = WORKSPACE,
    *,
    instance: str | None = None,
    solver: str | None = None,
    repeat: int | None = None,
) -> Replay:
    """Solves a recorded run again: the one with that id, or else the best that matches the filters."""
    with reading(name, workspace) as records:
        chosen = _choose(records, run, {"instance": instance, "solver": solver, "repeat": repeat})
        row = records.connection.execute("SELECT * FROM results WHERE key = ?", (chosen.key,)).fetchone()
        shop, recorded, header = records.instance(chosen.instance), records.schedule(chosen.key), records.header()
    program, budget = _solver(header, row["algorithm"], row["algorithm_version"]), Budget(**json.loads(row["budget"]))
    caveat = None
    if program.version != row["algorithm_version"]:
        caveat = f"{program.name} has changed since this run"
    elif budget.seconds and not recorded.pace:
        caveat = f"{program.name} ran against the clock, and recorded nothing that would repeat that"
    if budget.seconds and recorded.pace:
        budget = Budget(evaluations=recorded.evaluations)
    params = json.loads(row["params"])
    if program.version != row["algorithm_version"]:
        params = complete(program.parameters, {}) | params  # a later version may have more of them
    schedule = solve_checked(
        program, Task(shop, params, budget, row["seed"], recorded.pace, pursued_objective(row["pursued"]))
    )
    recorded = replace(recorded, labels=Labels.of(shop))
    return Replay(chosen.run, shop, chosen.solver, schedule, recorded, caveat)


def _solver(header: dict[str, Any], name: str, version: str) -> Solver:
    """A user's solver is taken from where the study found it."""
    known = header["definition"]["solvers"] + header["definition"]["baselines"]
    known.sort(key=lambda solver: solver["version"] != version)  # two commands may share a name
    program = next((solver["program"] for solver in known if solver["name"] == name), None)
    return make_solver(ProgramTable(**(program or {"name": name})), Path(header["folder"]))


def _choose(records: StudyRecords, run: str | None, filters: dict[str, Any]) -> Any:
    if run is None:
        runs = runs_frame(records)
    else:
        runs = runs_frame(records, "instr(uid, ?2) = 1", run[:RUN_ID_LENGTH])
        if len(runs) != 1:
            raise InputError(
                f"{len(runs)} runs of {records.name} have the id {run!r}; ids are in the export's run column"
            )
    for column, value in filters.items():
        if value is not None and value not in set(runs[column]):
            raise InputError(f"{records.name}: {unknown(column, str(value), map(str, runs[column].unique()))}")
        runs = runs if value is None else runs[runs[column] == value]
    succeeded = runs[runs["status"] == "ok"]
    if succeeded.empty:
        cause = f"; the first failed with: {runs['error'].iloc[0]}" if len(runs) else ""
        raise InputError(f"{records.name} has no such run with a schedule{cause}")
    return next(succeeded.sort_values("rpd", kind="stable").itertuples())
