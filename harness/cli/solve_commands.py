"""solve, check and solvers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    from solver.schedules.objectives import Objective

app = typer.Typer()
_FAULTS_SHOWN = 20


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
    from harness.api.solve import choose_budget, choose_solver, solved_schedule, start_of
    from harness.cli.compile_progress import showing_compilation
    from instances.bounds.makespan import best_lower_bound
    from instances.catalogue import identify
    from instances.files.access import check_writable
    from instances.lookup import load_instance
    from solver.criterion import rpd
    from solver.interface import Task
    from solver.schedules.objectives import MAKESPAN
    from solver.schedules.schedule import check_schedule_path

    chosen, values = choose_solver(solver, params, _settings(settings or []))
    budget = choose_budget(chosen, generations, evaluations, seconds)
    if out:
        check_schedule_path(out, has_operations=chosen.is_checked)
    if gantt:
        from solver.plots.figures import check_figure_path

        check_figure_path(gantt)
    check_writable(out, gantt, source=Path(instance))
    shop = load_instance(instance, form, columns=column_mapping(columns))
    aim = _objective(objective)
    if gantt and not chosen.is_checked:
        raise InputError(f"{chosen.name} gives only a number, so there is no schedule to draw")
    task = Task(shop, values, budget, seed, objective=aim, start=start_of(shop, start), is_checking=checked)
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


@app.command()
def check(
    instance: InstanceArgument,
    schedule: Annotated[Path, typer.Argument(help="A schedule, as JSON or as a table that `solve --out` wrote.")],
    form: FormatOption = None,
    columns: ColumnOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a schedule against every constraint."""
    from instances.lookup import load_instance
    from solver.schedules.checker import check_schedule
    from solver.schedules.schedule import read_schedule

    shop = load_instance(instance, form, columns=column_mapping(columns))
    given = read_schedule(schedule, shop)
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
        more = [f"and {len(faults) - _FAULTS_SHOWN} more"] if len(faults) > _FAULTS_SHOWN else []
        print("invalid:", *faults[:_FAULTS_SHOWN], *more, sep="\n  ")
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
