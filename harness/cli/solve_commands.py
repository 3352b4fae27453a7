"""solve, check and solvers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from harness.cli.output import (
    ColumnOption,
    FormatOption,
    GanttOption,
    InstanceArgument,
    JsonFlag,
    OutOption,
    column_mapping,
    print_facts,
    print_json,
    print_table,
    say,
)
from instances.errors import InputError

if TYPE_CHECKING:
    from instances.model import Instance
    from solver.interface import Task
    from solver.schedules.front import Front
    from solver.schedules.objectives import Objective

app = typer.Typer()
_FAULTS_SHOWN = 20
_POINTS_SHOWN = 15


@app.command()
def solve(
    instance: InstanceArgument,
    solver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A name from `shoptune solvers`, or module:function; by default memetic."),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="The same seed gives the same schedule, unless the budget is in seconds.")
    ] = 1,
    generations: Annotated[int | None, typer.Option(metavar="N", help="A budget in generations.")] = None,
    evaluations: Annotated[int | None, typer.Option(metavar="N", help="A budget in evaluated solutions.")] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="A budget in seconds of search.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a parameter of the solver.")
    ] = None,
    params: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the solver and its parameters from a tuning study's best.toml."),
    ] = None,
    objective: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="What to minimise: a name such as tardiness, or weights such as makespan=1,cost=0.1."
        ),
    ] = "makespan",
    front: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="Find the Pareto front of two to four objectives, such as makespan,cost."),
    ] = None,
    start: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Go on from this schedule, and return nothing worse.")
    ] = None,
    checked: Annotated[
        bool, typer.Option("--checked", help="Run a variant's own operators as plain Python, slowly.")
    ] = False,
    out: OutOption = None,
    gantt: GanttOption = None,
    form: FormatOption = None,
    columns: ColumnOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find a schedule for one instance.

    Give at most one of `--generations`, `--evaluations` and `--seconds`. With none, the solver has its default budget.
    """
    from harness.api.solve import aim_of, choose_budget, choose_solver, solved_front, solved_schedule, start_of
    from harness.cli.compile_progress import showing_compilation
    from instances.bounds.makespan import best_lower_bound
    from instances.catalogue import identify
    from instances.files.access import check_writable
    from instances.lookup import load_instance
    from solver.criterion import rpd
    from solver.interface import Task
    from solver.schedules.front import check_front_path
    from solver.schedules.objectives import MAKESPAN
    from solver.schedules.schedule import check_schedule_path

    chosen, values = choose_solver(solver, params, _settings(settings or []))
    budget = choose_budget(chosen, generations, evaluations, seconds)
    aim = aim_of(_objective(objective), front, has_start=start is not None)
    if out and aim.front:
        check_front_path(out)
    elif out:
        check_schedule_path(out, has_operations=chosen.is_checked)
    if gantt:
        from solver.plots.figures import check_figure_path

        check_figure_path(gantt)
    check_writable(out, gantt, source=Path(instance))
    shop = load_instance(instance, form, columns=column_mapping(columns))
    if gantt and not chosen.is_checked:
        raise InputError(f"{chosen.name} gives only a number, so there is no schedule to draw")
    task = Task(shop, values, budget, seed, objective=aim, start=start_of(shop, start), is_checking=checked)
    if aim.front:
        with showing_compilation():
            found = solved_front(chosen, task)
        _show_front(found, task, chosen.name, out, gantt, as_json)
        return
    with showing_compilation():
        schedule = solved_schedule(chosen, task)
    facts = {"instance": shop.name, "solver": chosen.name, "seed": seed, "makespan": schedule.makespan}
    value, reference, bound = schedule.makespan, None, schedule.lower_bound
    if aim == MAKESPAN:
        reference = entry.best_known if (entry := identify(shop)) else None
        bound = max(best_lower_bound(shop), bound or 0)
    else:
        facts |= {"objective": str(aim), "value": (value := aim.value(schedule.objectives))}
    facts |= {"reference": reference, "rpd": reference and rpd(value, reference)}
    facts |= {"lower_bound": bound, "gap": None if bound is None else rpd(value, bound)}
    facts |= {} if chosen.is_checked else {"checked": False}
    details = facts | {"params": values, "budget": budget.as_dict()}
    if out:
        schedule.save(out, **details)
    if gantt:
        from solver.plots.gantt import save_gantt

        save_gantt(shop, schedule, gantt)
    if as_json:
        print(schedule.to_json(**details), end="")
    else:
        print_facts(facts | {"evaluations": schedule.evaluations, "seconds": round(schedule.seconds, 3)}, False)
        if str(aim) == "tardiness" and not value:
            say("This is the first plan found that is on time. For the shortest: --objective tardiness=1000,makespan=1")


def _show_front(front: "Front", task: "Task", solver: str, out: Path | None, gantt: Path | None, as_json: bool) -> None:
    """Writes the files that `solve` was asked for, and prints the points."""
    facts: dict[str, object] = {"instance": task.instance.name, "solver": solver, "seed": task.seed}
    details = facts | {"params": task.params, "budget": task.budget.as_dict()}
    if out:
        front.save(out, **details)
    if gantt:
        from solver.plots.gantt import save_gantt

        save_gantt(task.instance, front.schedules[front.compromise], gantt)
        say(f"{gantt} shows point {front.compromise}, the compromise.")
    if as_json:
        print(front.to_json(**details), end="")
        return
    facts |= {"points": len(front), "compromise": front.compromise}
    print_facts(facts | {"evaluations": front.evaluations, "seconds": round(front.seconds, 3)}, False)
    print()
    spread = {round(step * (len(front) - 1) / (_POINTS_SHOWN - 1)) for step in range(_POINTS_SHOWN)}
    shown = sorted(spread | {front.compromise})
    print_table(front.to_frame().iloc[shown], digits=7)
    if len(shown) < len(front) and not out:
        say("These are some of the points. --out front.csv writes all, and --out front.json their schedules.")


def _check_front(shop: "Instance", front: "Front", as_json: bool) -> NoReturn:
    from solver.schedules.checker import violations

    faults = [
        f"schedules[{at}]: {fault}" for at, each in enumerate(front.schedules) for fault in violations(shop, each)
    ]
    faults += [] if front.schedules else ["the front has no schedules"]
    if as_json:
        print_json({"valid": not faults, "schedules": len(front), "violations": faults})
    elif faults:
        _print_faults(faults)
    else:
        print(f"valid, a front of {len(front)} schedules")
    raise typer.Exit(1 if faults else 0)


def _print_faults(faults: list[str]) -> None:
    more = [f"and {len(faults) - _FAULTS_SHOWN} more"] if len(faults) > _FAULTS_SHOWN else []
    print("invalid:", *faults[:_FAULTS_SHOWN], *more, sep="\n  ")


@app.command()
def check(
    instance: InstanceArgument,
    schedule: Annotated[Path, typer.Argument(help="A schedule, as JSON or as a table that `solve --out` wrote.")],
    form: FormatOption = None,
    columns: ColumnOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a schedule, or each of a front, against every constraint."""
    from instances.lookup import load_instance
    from solver.schedules.checker import check_schedule
    from solver.schedules.front import read_front
    from solver.schedules.schedule import HoldsFrontError, read_schedule

    shop = load_instance(instance, form, columns=column_mapping(columns))
    try:
        given = read_schedule(schedule, shop)
    except HoldsFrontError:
        _check_front(shop, read_front(schedule), as_json)
    faults, exact = check_schedule(shop, given)
    if as_json:
        print_json(
            {
                "valid": not faults,
                "makespan": None if faults else exact.makespan,
                "violations": faults,
                "objectives": exact.objectives,
            }
        )
    elif faults:
        _print_faults(faults)
    else:
        print(f"valid, makespan {exact.makespan:.10g}")
        if exact.makespan - given.makespan > 1e-6:
            say(f"That is with exact durations; the file's rounded times give {given.makespan:.10g}.")
    raise typer.Exit(1 if faults else 0)


@app.command()
def solvers(as_json: JsonFlag = False) -> None:
    """List the solvers and their parameters."""
    from harness.api.solve import solvers
    from solver.registry import find_solver

    table = solvers()
    if as_json:
        print_table(table, as_json)
        return
    for name, rows in table.groupby("solver", sort=False):
        print(f"{name}: {find_solver(name).summary}")
        print_table(rows.drop(columns="solver"))
        print()


def _settings(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--set takes KEY=VALUE, not {pair!r}")
    return {key.strip(): value.strip() for key, value in (pair.split("=", 1) for pair in pairs)}


def _objective(text: str) -> "Objective":
    from solver.schedules.objectives import Objective

    if "=" not in text:
        return Objective.of(text.strip())
    try:
        weights = {name.strip(): float(weight) for name, weight in (term.split("=") for term in text.split(","))}
    except ValueError:
        raise InputError(f"--objective takes a name, or weights such as makespan=1,cost=0.1; not {text!r}") from None
    return Objective.of(weights)
