"""One instance at a time: solving, checking, and the solvers to choose from."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, Unpack, overload

from instances.arguments import as_whole, check_flags, check_optional_dicts, wrong_argument
from instances.errors import InputError
from instances.lookup import as_instance
from instances.model import Instance
from solver.budget import Budget
from solver.custom.function import callable_solver
from solver.interface import Solver, Task
from solver.parameters.ranges import Params
from solver.parameters.ranges import checked as checked_params
from solver.problems.shop import SHOP
from solver.registry import DEFAULT_SOLVER, find_solver, solver_names
from solver.results import Result, first_faults
from solver.runs import solve_once
from solver.schedules.checker import check_schedule, violations
from solver.schedules.front import Front
from solver.schedules.labels import Labels
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.rows import Point
from solver.schedules.schedule import Schedule, as_schedule, values_of

if TYPE_CHECKING:
    import pandas as pd

Found = TypeVar("Found", Schedule, Front)


class _Options(TypedDict, total=False):
    """The keywords of `solve` that do not decide what it returns."""

    seed: int
    generations: int | None
    evaluations: int | None
    seconds: float | None
    params: Mapping[str, Any] | str | Path | None
    objective: str | Mapping[str, float]
    start: str | Path | Schedule | None
    checked: bool


@overload
def solve(
    instance: str | Path | Instance,
    solver: str | Callable[..., Any] | None = None,
    *,
    front: None = None,
    **options: Unpack[_Options],
) -> Schedule: ...


@overload
def solve(
    instance: str | Path | Instance,
    solver: str | Callable[..., Any] | None = None,
    *,
    front: Sequence[str],
    **options: Unpack[_Options],
) -> Front: ...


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
    start: str | Path | Schedule | None = None,
    checked: bool = False,
    front: Sequence[str] | None = None,
) -> Schedule | Front:
    """Solves one instance, without Ray or a workspace, and checks the schedule.

    Give at most one of `generations`, `evaluations` and `seconds`; with none, the solver has its default budget.
    The first call of a solver on a machine compiles it, which does not count against the budget.

    Args:
        instance: An `Instance`, or its name or path.
        solver: A name from `solvers()`, "module:function", or your own function (see `tunable`). By default, the
            solver that the file `params` names, or else "memetic".
        seed: The same seed gives the same schedule, unless the budget is in seconds.
        generations: A budget in generations.
        evaluations: A budget in decoded solutions.
        seconds: A budget in seconds of search.
        params: Values for the solver's parameters, or the path of a tuning study's best.toml.
        objective: What to minimise: a name such as "tardiness", or weights by name. docs/objectives.md lists them.
        start: A valid `Schedule` of this instance, or its path. A built-in solver or a `variant` goes on from it, and
            returns nothing worse.
        checked: Whether a `variant` runs your operators as plain Python, slowly, so that you can debug them.
        front: Two to four objectives to trade off, in place of one `objective`. docs/fronts.md explains this.

    Returns:
        A valid `Schedule`; or with `front`, a `Front` of them.

    Raises:
        InputError: An argument is wrong, or the instance lacks what the objective needs.
        ShoptuneError: The solver failed, or returned an invalid schedule.

    Example:
        >>> import shoptune
        >>> schedule = shoptune.solve("gen-4x3-1", "ga", evaluations=500, params={"population_size": 20})
        >>> schedule.evaluations, shoptune.check("gen-4x3-1", schedule)
        (500, [])
    """
    if not (solver is None or isinstance(solver, str) or callable(solver)):
        raise wrong_argument("solver", "a name or a function", solver)
    seed = as_whole("seed", seed)
    check_flags(checked=checked)
    if isinstance(params, str | Path):
        chosen, values = choose_solver(solver, Path(params), {})
    else:
        check_optional_dicts(params=params)
        chosen, values = choose_solver(solver, None, params or {})
    budget = choose_budget(chosen, generations, evaluations, seconds)
    shop = as_instance(instance)
    aim = aim_of(Objective.of(objective), front, has_start=start is not None)
    task = Task(shop, values, budget, seed, (), aim, start=start_of(shop, start), is_checking=checked)
    return solved_front(chosen, task) if aim.front else solved_schedule(chosen, task)


def aim_of(objective: Objective, front: Any, has_start: bool) -> Objective:
    """What to pursue: the `front` if one is given, and else the `objective`."""
    if front is None:
        return objective
    if objective != MAKESPAN or has_start:
        raise InputError(f"a front does not go with {'a start' if has_start else 'an objective'}; give one of the two")
    return SHOP.front(front)


def start_of(instance: Instance, start: str | Path | Schedule | None) -> Schedule | None:
    """The checked schedule, without what it took to find it."""
    if start is None:
        return None
    if not isinstance(start, str | Path | Schedule):
        raise wrong_argument("start", "a Schedule or its path", start)
    faults, exact = check_schedule(instance, as_schedule(start, instance))
    if faults:
        place = "" if isinstance(start, Schedule) else f"{start}: "
        raise InputError(f"{place}the start is not a valid schedule of {instance.name}: {first_faults(faults)}")
    return Schedule(exact.operations, exact.makespan, objectives=exact.objectives, labels=Labels.of(instance))


def solved_schedule(solver: Solver, task: Task) -> Schedule:
    """A schedule that has passed the checker. From a solver that gives only a number, it has no operations.

    If this is called within the run of a user's solver, its evaluations count there.
    """
    if task.start and not (solver.built_in or solver.base):
        raise InputError(f"only a built-in solver or a variant takes a start, and {solver.name} is neither")
    found = _counted(solver, task, SHOP.as_schedule)
    return _no_worse(found, task.start, task.objective) if task.start else found


def solved_front(solver: Solver, task: Task) -> Front:
    """As `solved_schedule`, for a `task` whose objective is a front."""
    return _counted(solver, task, SHOP.as_front)


def _counted(solver: Solver, task: Task, read: Callable[[Instance, Result], Found]) -> Found:
    if task.is_checking and not solver.base:
        raise InputError(f"the checked mode is for the operators of a variant, and {solver.name} is none")

    def run() -> Found:
        return read(task.instance, solve_once(solver, task))

    if "solver.tally" not in sys.modules:  # so no run is under way, and we are spared the import of Numba
        return run()
    from solver.tally import running_tally, tallying

    outer = running_tally()
    with tallying(None):
        found = run()
    if outer:
        outer.add(task.instance, task.objective, found)
    return found


def _no_worse(found: Schedule, start: Schedule, objective: Objective) -> Schedule:
    """A search keeps the start's orders and not its waits, which may pay under forgetting or for earliness."""
    given, reached = (objective.value(values_of(each)) for each in (start, found))
    if reached <= given:
        return found
    as_given = {"operations": start.operations, "makespan": start.makespan, "objectives": start.objectives}
    return replace(found, history=(Point(0, 0.0, given),), **as_given)  # type: ignore[arg-type]


def choose_solver(
    name: str | Callable[..., Any] | None, file: Path | None, given: Mapping[str, Any]
) -> tuple[Solver, Params]:
    """A file of parameters also names its solver. What is given directly wins over the file."""
    from studies.file.solver_tables import make_solver, read_params

    stored = read_params(file) if file else None
    if callable(name):
        solver = callable_solver(name, SHOP.dialect())
    elif file and stored and stored.name and name in (None, stored.name):
        solver = make_solver(stored, (file.parent / stored.folder).resolve())
    else:
        solver = find_solver(name or DEFAULT_SOLVER)
    try:
        values = checked_params(solver.parameters, stored.params if stored else {})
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
    """Checks a schedule, whoever made it, against every rule of its instance.

    Args:
        instance: An `Instance`, or its name or path.
        schedule: A `Schedule`, or the path of its JSON or table.

    Returns:
        One sentence for each fault; an empty list if the schedule is valid.

    Example:
        >>> from shoptune import Assignment, Instance, Schedule, check
        >>> shop = Instance.from_jobs("one step", 1, [[[(0, 5)]]])
        >>> check(shop, Schedule((Assignment(0, 0, 0, None, start=0, end=5),), makespan=5))
        []
        >>> len(check(shop, Schedule((Assignment(0, 0, 0, None, start=0, end=3),), makespan=3)))
        1
    """
    shop = as_instance(instance)
    return violations(shop, as_schedule(schedule, shop))


def solvers() -> "pd.DataFrame":
    """Lists the solvers that can be given by name, with their parameters.

    Returns:
        A DataFrame with one row for each `parameter` of each `solver`: its `default`, the `range` that is tuned over,
        and its `levels` in the orthogonal table.

    Example:
        >>> import shoptune
        >>> "population_size" in list(shoptune.solvers().query("solver == 'ga'")["parameter"])
        True
    """
    import pandas as pd

    rows = [
        {
            "solver": solver.name,
            "parameter": name,
            "default": parameter.default,
            "range": str(parameter),
            "levels": list(parameter.levels),
        }
        for solver in map(find_solver, solver_names())
        for name, parameter in solver.parameters.items()
    ]
    return pd.DataFrame(rows, dtype=object)
