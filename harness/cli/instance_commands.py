"""instances list, show, fetch, generate and extend."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harness.cli.output import (
    ColumnOption,
    FormatOption,
    InstanceArgument,
    JsonFlag,
    column_mapping,
    print_facts,
    print_table,
    say,
)
from instances.errors import InputError

if TYPE_CHECKING:
    from instances.model import Instance

app = typer.Typer(help="List, show, fetch, generate and extend instances.", no_args_is_help=True)

Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same instance everywhere.")]
Name = Annotated[str | None, typer.Option("--name", metavar="NAME", help="The instance's name.")]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the JSON here, not to standard output.")]
_RANGE = "LOW HIGH"
CurveKeys = Annotated[
    list[str] | None,
    typer.Option("--curve", metavar="KEY=VALUE", help="Set a key of the learning curve, such as half_life=50."),
]
DueDates = Annotated[
    float | None,
    typer.Option(metavar="FACTOR", help="Add due dates, up to FACTOR times a lower bound on the makespan; try 1.3."),
]
Rates = Annotated[bool, typer.Option("--rates", help="Add machine rates, wages and defect rates.")]


@app.command("list")
def list_(
    which: Annotated[
        str | None, typer.Argument(metavar="SET", help="A set, such as paper or fjsp33; by default all.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the public instances, with their best-known makespans."""
    from harness.api.instances import list_instances

    print_table(list_instances(which), as_json)


@app.command()
def show(
    instance: InstanceArgument, form: FormatOption = None, column: ColumnOption = None, as_json: JsonFlag = False
) -> None:
    """Show an instance's size, fingerprint and best-known makespan."""
    from instances.bounds.makespan import best_lower_bound
    from instances.catalogue import identify
    from instances.catalogue.best_found import best_found
    from instances.lookup import load_instance

    shop = load_instance(instance, form, columns=column_mapping(column))
    entry = identify(shop)
    facts = {name: getattr(shop, name) for name in ("name", "kind", "jobs", "operations", "machines", "workers")}
    facts |= {"options": len(shop.option_time), "fingerprint": shop.fingerprint, "catalogue_name": entry and entry.name}
    facts |= {"learning": json.dumps(shop.curve.given()) if not as_json else shop.curve.given()} if shop.curve else {}
    if shop.release:
        facts["latest_release"] = max(shop.release)
    if shop.setups:
        facts["longest_setup"] = float(max(shop.setups.times.max(), shop.setups.initial.max()))
    facts |= {"best_known": entry and entry.best_known, "best_found": best_found(shop)}
    print_facts(facts | {"lower_bound": best_lower_bound(shop)}, as_json)


@app.command()
def fetch(
    names: Annotated[list[str] | None, typer.Argument(help="Names of instances or sets, or the word all.")] = None,
    folder: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="Copy the files from this folder instead of downloading."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Download public instances into the cache, and verify them.

    Without names, this fetches the sets fjsp33 and workers30. With `--from` and no names, it takes all public
    instances that the folder holds.
    """
    from instances.catalogue.fetching import fetch_entries
    from instances.files.cache import cache_folder
    from instances.lookup import entries_to_fetch

    entries = entries_to_fetch(names or [], folder)
    fetch_entries(entries, folder)
    print_facts({"instances": len(entries), "cache": str(cache_folder())}, as_json)


@app.command()
def generate(
    jobs: Annotated[int, typer.Option(metavar="N", help="The number of jobs.")] = 10,
    machines: Annotated[int, typer.Option(metavar="N", help="The number of machines.")] = 6,
    operations: Annotated[
        tuple[int, int] | None, typer.Option(metavar=_RANGE, help="The number of operations in a job.")
    ] = None,
    flexibility: Annotated[
        tuple[int, int] | None, typer.Option(metavar=_RANGE, help="The number of machines that can do an operation.")
    ] = None,
    times: Annotated[tuple[int, int], typer.Option(metavar=_RANGE, help="The processing times, before learning.")] = (
        1,
        20,
    ),
    learning: Annotated[bool, typer.Option(help="Whether the shop has workers who learn, or no workers.")] = True,
    flow: Annotated[
        int | None, typer.Option(metavar="N", help="Make a flow shop, with N machines at each stage.")
    ] = None,
    setups: Annotated[
        tuple[int, int] | None, typer.Option(metavar=_RANGE, help="Add setup times in this range.")
    ] = None,
    families: Annotated[
        int | None, typer.Option(metavar="N", help="The number of setup families; by default each job is one.")
    ] = None,
    release: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION", help="Add release dates, up to this part of a lower bound on the makespan; try 0.5."
        ),
    ] = None,
    curve: CurveKeys = None,
    due_dates: DueDates = None,
    rates: Rates = False,
    seed: Seed = 1,
    name: Name = None,
    out: Out = None,
) -> None:
    """Make a random instance. Values are drawn between LOW and HIGH, both included."""
    from instances import generator

    shape: dict[str, Any] = {"operations": operations, "flexibility": flexibility, "times": times, "flow": flow}
    shape |= {"curve": _curve(curve), "due_dates": due_dates, "rates": rates}
    shape |= {"setups": setups, "families": families, "release": release}
    _emit(generator.generate(jobs, machines, seed=seed, learning=learning, name=name, **shape), out)


@app.command()
def extend(
    instance: InstanceArgument,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The number of workers; by default `--worker-ratio` decides.")
    ] = None,
    worker_ratio: Annotated[
        float, typer.Option(metavar="RATIO", help="Workers per machine; the total is rounded up.")
    ] = 0.7,
    skill_probability: Annotated[
        float, typer.Option(metavar="P", help="The chance that a worker can run a machine.")
    ] = 0.5,
    min_crew: Annotated[int, typer.Option(metavar="N", help="The fewest workers who can run each machine.")] = 2,
    efficiency: Annotated[
        tuple[float, float], typer.Option(metavar=_RANGE, help="The workers' efficiency at the start.")
    ] = (0.6, 1.0),
    learning_rate: Annotated[
        tuple[float, float],
        typer.Option(metavar=_RANGE, help="The learning rates. Lower is faster, and 1 is no learning."),
    ] = (0.85, 0.95),
    max_efficiency: Annotated[float, typer.Option(metavar="E", help="The efficiency at which learning stops.")] = 1.2,
    experience_unit: Annotated[
        float | None,
        typer.Option(metavar="TIME", help="The work that counts as one unit of practice; by default the mean time."),
    ] = None,
    learning: Annotated[bool, typer.Option(help="Whether an instance without workers gets workers who learn.")] = True,
    operators: Annotated[
        int | None, typer.Option(metavar="N", help="Add N identical workers, who can run any machine and do not learn.")
    ] = None,
    curve: CurveKeys = None,
    due_dates: DueDates = None,
    rates: Rates = False,
    seed: Seed = 1,
    name: Name = None,
    out: Out = None,
    form: FormatOption = None,
    column: ColumnOption = None,
) -> None:
    """Add workers who learn, identical operators, a learning curve, due dates or rates to an instance."""
    from instances import generator
    from instances.files.access import check_writable
    from instances.lookup import load_instance

    check_writable(out, source=Path(instance))
    skills = workers, worker_ratio, skill_probability, min_crew
    workforce = generator.Workforce(*skills, efficiency, learning_rate, max_efficiency, experience_unit)
    added: dict[str, Any] = {"learning": learning, "curve": _curve(curve), "due_dates": due_dates, "rates": rates}
    chosen = None if workforce == generator.Workforce() else workforce
    shop = load_instance(instance, form, columns=column_mapping(column))
    _emit(generator.extend(shop, chosen, seed=seed, name=name, operators=operators, **added), out)


def _curve(pairs: list[str] | None) -> dict[str, Any]:
    """A value is JSON, or else a word."""
    table = {}
    for pair in pairs or []:
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--curve takes KEY=VALUE, not {pair!r}")
        try:
            table[key.strip()] = json.loads(value)
        except (ValueError, RecursionError):
            table[key.strip()] = value.strip()
    return table


def _emit(instance: "Instance", out: Path | None) -> None:
    from harness.api.instances import write_instance
    from instances.formats.json_format import to_json

    if out:
        write_instance(instance, out)
        say(f"Wrote {instance!r} to {out}")
    else:
        print(to_json(instance), end="")
