"""The commands that run studies and read a workspace."""

import math
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from harness.cli.irace_options import TakingIraceOptions, scenario_with_options
from harness.cli.output import (
    GanttOption,
    JsonFlag,
    OutOption,
    WorkspaceOption,
    print_facts,
    print_json,
    print_table,
    records,
    say,
)
from harness.cli.study_output import print_overviews, print_plan, print_result, print_status_json, say_next_steps
from harness.defaults import WORKSPACE
from harness.interrupts import interrupted_exit_code
from instances.errors import InputError
from instances.files.access import check_writable, write_text
from instances.files.suffixes import check_suffix

if TYPE_CHECKING:
    import pandas as pd

    from solver.schedules.front import Front

app = typer.Typer()

StudyName = Annotated[str, typer.Argument(help="The study's name.")]
AnyStudy = Annotated[str | None, typer.Argument(help="A study's name; by default, all studies.")]
TrackingUri = Annotated[
    str | None, typer.Option(metavar="URI", help="An MLflow server or database; also read from MLFLOW_TRACKING_URI.")
]
ExperimentOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The MLflow experiment, in place of the study's own.")
]
CpusOption = Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use; by default all.")]
AddressOption = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="A Ray cluster to run on; auto finds a running one.")
]
PdfFlag = Annotated[bool, typer.Option("--pdf", help="Write the figures as PDF as well as SVG.")]
_DEFAULT = Path(WORKSPACE)
_MOST_DIFFERING = 20  # runs that `replay --all` lists
_STUDIES = (
    "The studies' names. NAME@previous is a study before the last edit of a solver, NAME@VERSION has that version "
    "of a solver, and FOLDER/NAME is a study in another workspace."
)


@app.command(cls=TakingIraceOptions)
def run(
    context: typer.Context,
    study: Annotated[
        str,
        typer.Argument(
            help="A study file, an irace scenario, a built-in study (quickstart, paper) or a restored study."
        ),
    ],
    workspace: WorkspaceOption = _DEFAULT,
    cpus: CpusOption = None,
    address: AddressOption = None,
    tracking_uri: TrackingUri = None,
    experiment: ExperimentOption = None,
    solver_version: Annotated[
        str | None, typer.Option(metavar="TEXT", help="For an irace scenario: reuse only the runs of this version.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count the runs and estimate their cost.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a study. Run it again to resume it, extend it, or retry its failed runs.

    A scenario also takes irace's options, such as `--max-experiments`, `--seed`, `--parallel` and `--exec-dir`.
    """
    source = scenario_with_options(context, study, solver_version) or study
    if dry_run:
        from harness.api.plan import plan_file

        print_plan(plan_file(source, workspace, cpus, address, solver_version), as_json)
        return
    try:
        from harness.api.run import run_file
        from harness.cli.streams import stdout_to_stderr

        with stdout_to_stderr():  # Ray prints there when a node or a worker dies
            result = run_file(
                source, workspace, cpus, address, tracking_uri, experiment=experiment, solver_version=solver_version
            )
    except KeyboardInterrupt:
        say(
            f"Stopped. Finished runs are saved; to resume, run the same command again:\n  {_command_line(tracking_uri)}"
        )
        raise typer.Exit(interrupted_exit_code()) from None
    print_result(result, as_json)
    if not as_json and "command_line" in result.conclusions:
        print(f"The winner as a command line:\n{result.conclusions['command_line']}", flush=True)
    say_next_steps(result, workspace, tracking_uri)
    raise typer.Exit(1 if any(each.failed for each in [result, *result.stages.values()]) else 0)


@app.command()
def export(
    name: StudyName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file.")],
    workspace: WorkspaceOption = _DEFAULT,
    histories: Annotated[
        bool, typer.Option("--histories", help="Write how each run improved, as a .csv file for IOHanalyzer.")
    ] = False,
    points: Annotated[bool, typer.Option("--points", help="Write a row for each point of each run's front.")] = False,
) -> None:
    """Write a study's runs as a table."""
    from harness.api import results
    from harness.api.histories import export_histories

    if histories and points:
        raise InputError("--histories and --points are two different tables; give one")
    if points:
        say(f"Wrote {len(results.export(name, workspace, out=out, points=True))} points to {out}")
    elif histories:
        say(f"Wrote {export_histories(name, workspace, out=out)} rows to {out}")
    else:
        say(f"Wrote {len(results.export(name, workspace, out=out))} runs to {out}")


@app.command()
def freeze(
    name: StudyName,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The .csv file to write; by default NAME-references.csv.")
    ] = None,
    previous: Annotated[
        bool, typer.Option("--previous", help="Write the references as they were before they last moved.")
    ] = False,
    workspace: WorkspaceOption = _DEFAULT,
) -> None:
    """Write a study's references to a file. Once the study names it, further runs change no RPD."""
    from harness.api.freeze import freeze, next_steps

    path = freeze(name, workspace, out=out, previous=previous)
    say("\n".join([f"Wrote {path}", *next_steps(name, workspace, path)]))


@app.command()
def status(name: AnyStudy = None, workspace: WorkspaceOption = _DEFAULT, as_json: JsonFlag = False) -> None:
    """Show the progress of studies. With a name, also show the leading solver, the nodes and the failures."""
    from harness.api import results

    studies = results.look_at_studies(name, workspace)
    table = results.status_table(studies)
    if as_json:
        print_status_json(table)
        return
    times = [f"{at:%Y-%m-%d %H:%M} UTC" for at in table["updated"]]
    print_table(table.drop(columns=results.LEAD_COLUMNS).assign(updated=times))
    if name:
        print_overviews({posting.study.name: posting.overview for posting in studies if posting.overview})


@app.command()
def report(
    name: StudyName,
    workspace: WorkspaceOption = _DEFAULT,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also copy the HTML page to this file.")] = None,
    pdf: PdfFlag = False,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES",
            help="Each solver's columns in the table for a paper, with commas: any of best, mean, sd, rpd, seconds "
            "and failed. By default best,mean,rpd.",
        ),
    ] = None,
    tracking_uri: TrackingUri = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a study's report: one HTML page, and beside it the figures and the tables as CSV and LaTeX."""
    from harness.api.report import report

    _check_page(out)
    page = report(name, workspace, pdf=pdf, columns=columns, tracking_uri=tracking_uri)
    copy = _copied_page(page, out)
    if as_json:
        print_json({"report": str(copy), "folder": str(page.parent)})
    else:
        print(copy)


@app.command()
def replay(
    name: StudyName,
    run: Annotated[str | None, typer.Argument(help="A run's id, from the export; by default the best run.")] = None,
    instance: Annotated[
        str | None, typer.Option(metavar="NAME", help="Consider only the runs on this instance.")
    ] = None,
    solver: Annotated[str | None, typer.Option(metavar="LABEL", help="Consider only this solver's runs.")] = None,
    repeat: Annotated[int | None, typer.Option(metavar="N", help="Consider only the runs of this repeat.")] = None,
    workspace: WorkspaceOption = _DEFAULT,
    out: OutOption = None,
    gantt: GanttOption = None,
    point: Annotated[
        int | None, typer.Option(metavar="N", help="Of a front: the point to write and draw, in place of all.")
    ] = None,
    every_run: Annotated[bool, typer.Option("--all", help="Repeat every run, on Ray, and write no files.")] = False,
    cpus: CpusOption = None,
    address: AddressOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Repeat a recorded run, confirm its result, and write its schedule and Gantt chart.

    With `--all`, confirm the whole study. `--cpus` and `--address` apply only then.
    """
    from harness.api.replay import replay_all, replay_with_result
    from harness.api.results import reading
    from harness.cli.streams import stdout_to_stderr
    from solver.plots.figures import check_figure_path
    from solver.problems.registry import problem_of
    from solver.schedules.schedule import check_schedule_path
    from tracking.workspace import REPLAYS

    if every_run:
        if run or out or gantt or point is not None:
            raise InputError("a run's id, --point, --out and --gantt are for one run, and do not go with --all")
        try:
            with stdout_to_stderr():  # Ray prints there when a node or a worker dies
                findings = replay_all(
                    name, workspace, instance=instance, solver=solver, repeat=repeat, cpus=cpus, address=address
                )
        except KeyboardInterrupt:
            say("Stopped.")
            raise typer.Exit(interrupted_exit_code()) from None
        _end_with_findings(findings, as_json)
    if cpus or address:
        raise InputError("--cpus and --address need --all; one run is repeated in this process")
    if out:
        check_schedule_path(out)
    if gantt:
        check_figure_path(gantt)
    check_writable(out, gantt)
    again, recorded = replay_with_result(name, run, workspace, instance, solver, repeat)
    problem = problem_of(again.instance)
    if (out or gantt) and not recorded.solution:
        say(f"{again.solver} gives only a number, so there is no schedule to write or to draw.")
    stem = workspace / REPLAYS / name / (again.run if point is None else f"{again.run}-{point}")
    out, gantt = out or stem.with_suffix(".json"), gantt or stem.with_suffix(".png")
    facts = {"run": again.run, "instance": again.instance.name, "solver": again.solver}
    measure = problem.value_names[0]
    values = {"recorded": again.recorded_value, measure: again.value, "confirmed": again.confirmed}
    if again.recorded_front:
        files = _save_front(again.instance, again.recorded_front, point, out, gantt, facts)
        values = {"points": len(again.recorded_front), "confirmed": again.confirmed}
    elif point is None:
        files = problem.save_solution(again.instance, recorded, out, gantt, facts)
    else:
        raise InputError(f"--point is for a front, and {name} has one objective")
    with reading(name, workspace) as records:
        if records.definition().criterion.is_timed:
            times = {"recorded_seconds": again.recorded.seconds, "seconds": again.schedule.seconds}
            values = (values if again.value or again.recorded_value else {"confirmed": again.confirmed}) | times
    print_facts(facts | values | files, as_json)
    if not again.confirmed:
        cause = f": {again.caveat}" if again.caveat else ""
        shown = " The files show the recorded schedule." if recorded.solution else ""
        differing = "other objectives" if math.isclose(again.value, again.recorded_value) else f"{measure}s"
        differing = "fronts" if again.recorded_front else differing
        say(f"The {differing} differ{cause}.{shown}")
        raise typer.Exit(1)


def _save_front(
    instance: Any, front: "Front", point: int | None, out: Path, gantt: Path, details: dict[str, Any]
) -> dict[str, Any]:
    """Writes and draws that `point`; or writes all and draws the compromise. Returns what to tell the user."""
    from solver.plots.gantt import save_gantt

    drawn = front.compromise if point is None else point
    if not 0 <= drawn < len(front):
        raise InputError(f"this run's front has the points 0 to {len(front) - 1}, and no point {point}")
    schedule = front.schedules[drawn]
    facts: dict[str, Any] = {"point": drawn, **schedule.objectives}
    if not schedule.operations:
        return facts
    (front if point is None else schedule).save(out, **details)
    save_gantt(instance, schedule, gantt)
    return facts | {"schedule": str(out), "gantt": str(gantt)}


def _end_with_findings(findings: "pd.DataFrame", as_json: bool) -> NoReturn:
    """Prints what `replay_all` has found, and fails if any run differs."""
    from harness.api.replay import CONFIRMED, DIFFERS, FAILED, UNREPEATABLE

    outcomes = findings["outcome"]
    counts = {outcome: int((outcomes == outcome).sum()) for outcome in (CONFIRMED, DIFFERS, UNREPEATABLE, FAILED)}
    differing = findings[outcomes == DIFFERS].drop(columns="outcome")
    if as_json:
        print_json({"runs": len(findings), **counts, "differing": records(differing)})
    else:
        if len(differing):
            print_table(differing.head(_MOST_DIFFERING), digits=10)
        if len(differing) > _MOST_DIFFERING:
            print(f"... and {len(differing) - _MOST_DIFFERING} more, which --json lists")
        line = f"{counts[CONFIRMED]} confirmed, {counts[DIFFERS]} different, {counts[UNREPEATABLE]} cannot be repeated"
        if counts[UNREPEATABLE]:
            line += " (they ran against the clock, and recorded no pace)"
        if counts[FAILED]:
            line += f", {counts[FAILED]} had no result in the study"
        print(f"{len(findings)} runs: {line}")
    raise typer.Exit(1 if len(differing) else 0)


@app.command()
def ui(
    name: Annotated[str | None, typer.Argument(help="The study to open; by default the latest.")] = None,
    workspace: WorkspaceOption = _DEFAULT,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="N", help="MLflow's port; by default 5000, or the next free one."),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open a browser.")] = True,
) -> None:
    """Open the live page in a browser. This also serves MLflow and, for tuning studies, optuna-dashboard."""
    from harness.api.ui import ui

    try:
        ui(name, workspace, port, browser, say)
    except KeyboardInterrupt:
        say("Dashboards stopped.")


@app.command()
def sync(
    name: AnyStudy = None,
    workspace: WorkspaceOption = _DEFAULT,
    tracking_uri: TrackingUri = None,
    experiment: ExperimentOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Copy to MLflow the runs that it lacks. This also rebuilds a deleted MLflow store."""
    from harness.api.sync import sync

    problems = sync(name, workspace, tracking_uri=tracking_uri, experiment=experiment)
    if as_json:
        print_json({study: {"unsent": unsent} for study, unsent in problems.items()})
    else:
        for study, unsent in problems.items():
            print(f"{study}: {unsent} runs unsent" if unsent else f"{study}: MLflow holds every run")
    raise typer.Exit(1 if any(problems.values()) else 0)


def _command_line(tracking_uri: str | None) -> str:
    from tracking.mirror.target import Target

    return shlex.join(["shoptune", *map(Target(tracking_uri or "").scrub, sys.argv[1:])])


@app.command()
def compare(
    studies: Annotated[list[str], typer.Argument(help=_STUDIES)],
    workspace: WorkspaceOption = _DEFAULT,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also copy the report's page here.")] = None,
    pdf: PdfFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Compare the solvers of studies that have run, or one study with its previous version. Nothing is solved."""
    from harness.api.compare import compare

    _check_page(out)
    result = compare(*studies, workspace=workspace, pdf=pdf)
    assert result.report
    page = _copied_page(result.report, out)
    if as_json:
        counts = {"runs": result.count, "solved": result.solved, "failed": result.failed}
        facts = {"summary": records(result.summary), "warnings": result.warnings, "report": str(page)}
        print_json({"study": result.name, **counts, **facts, **result.conclusions})
    else:
        print_result(result, as_json=False)
        say(f"Read the report:     {page}")


def _check_page(out: Path | None) -> None:
    if out:
        check_suffix(out, "the page", [".html", ".htm"])
    check_writable(out)


def _copied_page(page: Path, out: Path | None) -> Path:
    """Where the user will find it."""
    if out:
        write_text(out, page.read_text("utf-8"))
    return out or page
