"""One instance at a time: solving, checking, and what there is to choose from."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instances import catalogue
from instances.catalogue.fetching import is_cached
from instances.errors import InputError
from instances.lookup import catalogue_entries, load_instance
from instances.model import Instance
from solver.budget import Budget
from solver.custom.function import callable_solver
from solver.interface import Solver, Task
from solver.parameters.ranges import Params, checked
from solver.registry import DEFAULT_SOLVER, find_solver, solver_names
from solver.runs import solve_checked
from solver.schedules.checker import violations
from solver.schedules.objectives import Objective
from solver.schedules.schedule import Schedule, read_schedule

if TYPE_CHECKING:
    import pandas as pd


def solve(
    instance: str | Path | Instance,
    solver: str | Callable[..., Any] | None = None,
    *,
    seed: int = 1,
    generations: int | None = None,
    evaluations: int | None = None,
    seconds: float | None = None,
    params: Mapping[str, Any] | str | Path | None = None,
    objective: str | Mapping[str, float] = "makespan",
) -> Schedule:
    """A checked schedule. `params` is a mapping, or the path of a tuning study's best.toml."""
    file, given = (Path(params), {}) if isinstance(params, str | Path) else (None, params or {})
    chosen, values = choose_solver(solver, file, given)
    budget = choose_budget(chosen, generations, evaluations, seconds)
    return solve_checked(chosen, Task(load_instance(instance), values, budget, seed, objective=Objective.of(objective)))


def choose_solver(
    name: str | Callable[..., Any] | None, file: Path | None, given: Mapping[str, Any]
) -> tuple[Solver, Params]:
    """A file of parameters also names its solver. What is given directly wins over the file."""
    from studies.file.solver_tables import make_solver, read_params

    stored = read_params(file) if file else None
    if callable(name):
        solver = callable_solver(name)
    elif file and stored and stored.name and name in (None, stored.name):
        solver = make_solver(stored, (file.parent / stored.folder).resolve())
    else:
        solver = find_solver(name or DEFAULT_SOLVER)
    try:
        values = checked(solver.parameters, stored.params if stored else {})
    except InputError as error:
        raise InputError(f"{file}: for {solver.name}: {error}") from None
    return solver, solver.configured({**values, **given})


def choose_budget(solver: Solver, generations: int | None, evaluations: int | None, seconds: float | None) -> Budget:
    if generations is None and evaluations is None and seconds is None:
        return solver.default_budget
    budget = Budget(generations, evaluations, seconds)
    solver.check_budget(budget.unit)
    return budget


def check(instance: str | Path | Instance, schedule: str | Path | Schedule) -> list[str]:
    """What is wrong with a schedule; empty if it is valid."""
    shop = load_instance(instance)
    if not isinstance(schedule, Schedule):
        schedule = read_schedule(schedule, shop)
    return violations(shop, schedule)


def solvers() -> "pd.DataFrame":
    """One row for each parameter of each solver."""
    import pandas as pd

    rows = [
        {"solver": solver.name, "parameter": name, "default": parameter.default, "range": str(parameter)}
        | {"levels": list(parameter.levels)}
        for solver in map(find_solver, solver_names())
        for name, parameter in solver.parameters.items()
    ]
    return pd.DataFrame(rows, dtype=object)


def list_instances(which: str | None = None) -> "pd.DataFrame":
    """The catalogue, or one of its sets or instances."""
    import pandas as pd

    if which in catalogue.set_names():
        which = f"set:{which}"
    columns = ("name", "jobs", "operations", "lower_bound", "best_known")
    return pd.DataFrame(
        {column: getattr(entry, column) for column in columns}
        | {"sets": " ".join(entry.sets), "cached": is_cached(entry)}
        for entry in (catalogue_entries(which) if which else catalogue.entries().values())
    )
