"""The commands that run studies and read a workspace."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from harness.cli.output import JsonFlag, WorkspaceOption, print_json, print_table, records, say
from harness.defaults import WORKSPACE
from harness.interrupts import Terminated

if TYPE_CHECKING:
    from harness.running import StudyResult

app = typer.Typer()

StudyName = Annotated[str, typer.Argument(help="The study's name.")]
AnyStudy = Annotated[str | None, typer.Argument(help="A study's name; by default all.")]
TrackingUri = Annotated[
    str | None, typer.Option(metavar="URI", help="An MLflow server; also read from MLFLOW_TRACKING_URI.")
]
_DEFAULT = Path(WORKSPACE)


@app.command()
def run(
    study: Annotated[str, typer.Argument(help="A TOML file, or quickstart or paper.")],
    workspace: WorkspaceOption = _DEFAULT,
    cpus: Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use; by default all.")] = None,
    address: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="A Ray cluster to run on, or auto.")] = None,
    tracking_uri: TrackingUri = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a study. Run it again to resume it, extend it, or retry its failed runs."""
    try:
        from harness.running import run_study

        result = run_study(study, workspace, cpus=cpus, address=address, tracking_uri=tracking_uri)
    except KeyboardInterrupt as signal:
        say(
            f"Stopped. Finished runs are saved; to resume, run the same command again:\n  {_command_line(tracking_uri)}"
        )
        raise typer.Exit(143 if isinstance(signal, Terminated) else 130) from None
    _print_result(result, as_json)
    _say_next_steps(result, workspace, tracking_uri)
    raise typer.Exit(1 if result.failed else 0)


@app.command()
def export(
    name: StudyName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file.")],
    workspace: WorkspaceOption = _DEFAULT,
) -> None:
    """Write a study's runs as a table."""
    from harness import results

    say(f"Wrote {len(results.export(name, workspace, out=out))} runs to {out}")


@app.command()
def status(name: AnyStudy = None, workspace: WorkspaceOption = _DEFAULT, as_json: JsonFlag = False) -> None:
    """Show how far the studies in a workspace are."""
    from harness import results

    table = results.status(name, workspace)
    print_table(
        table if as_json else table.assign(updated=[f"{at:%Y-%m-%d %H:%M} UTC" for at in table["updated"]]), as_json
    )


@app.command()
def ui(
    name: Annotated[str | None, typer.Argument(help="The study to open; by default the latest.")] = None,
    workspace: WorkspaceOption = _DEFAULT,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="By default 5000, or the next free.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open a browser.")] = True,
) -> None:
    """Open the dashboards: MLflow, and optuna-dashboard for tuning studies."""
    from harness.watching import watch

    try:
        watch(name, workspace, port, browser, say)
    except KeyboardInterrupt:
        say("Dashboards stopped.")


@app.command()
def sync(
    name: AnyStudy = None,
    workspace: WorkspaceOption = _DEFAULT,
    tracking_uri: TrackingUri = None,
    as_json: JsonFlag = False,
) -> None:
    """Send MLflow whatever it lacks. This also rebuilds a deleted store."""
    from harness import syncing

    problems = syncing.sync(name, workspace, tracking_uri=tracking_uri)
    if as_json:
        print_json({study: {"unsent": unsent} for study, unsent in problems.items()})
    else:
        for study, unsent in problems.items():
            print(f"{study}: {unsent} runs unsent" if unsent else f"{study}: MLflow holds every run")
    raise typer.Exit(1 if any(problems.values()) else 0)


def _print_result(result: "StudyResult", as_json: bool) -> None:
    counts = {"runs": len(result.runs), "solved": result.solved, "failed": result.failed, "unsent": result.unsent}
    if as_json:
        print_json({"study": result.name, **counts, "summary": records(result.summary), **result.conclusions})
        return
    conclusions = result.conclusions
    if table := conclusions.get("table"):
        print("Mean RPD at each level, the factors by falling range:")
        for factor in table["factors"]:
            means = "  ".join(
                f"{level}: {mean:.2f}" for level, mean in zip(factor["levels"], factor["means"], strict=True)
            )
            print(f"  {factor['name']:18} range {factor['range']:5.2f}   {means}")
        if table.get("confirmed") is not None:
            print(
                f"The best levels predict {table['predicted']:.2f}; their confirming run gave {table['confirmed']:.2f}."
            )
        print()
    if result.best_params:
        shares = conclusions.get("importances") or {}
        print(f"Best parameters (trial {conclusions['best']['trial']}):")
        for name, value in result.best_params.items():
            print(f"  {name:18} {value!s:8}" + (f" importance {shares[name]:.0%}" if name in shares else ""))
        print()
    if len(result.summary):
        if result.kind != "benchmark":
            print("On the test instances (low and high: 95% interval; difference and p: paired, against the first):")
        print_table(result.summary)
        print()
    for line in filter(None, [conclusions.get("verdict"), *conclusions.get("notes", [])]):
        print(line)
    sys.stdout.flush()


def _say_next_steps(result: "StudyResult", workspace: Path, tracking_uri: str | None) -> None:
    from harness.publishing import BEST_PARAMS
    from tracking.target import Target

    where = shlex.join([result.name, *([] if workspace == _DEFAULT else ["--workspace", str(workspace)])])
    say(f"{result.name}: {len(result.runs)} runs, {result.solved} of them solved now, {result.failed} failed.")
    if result.failed:
        say("The export's error column has the causes. Running the study again retries the failed runs.")
    if result.best_params:
        best = workspace / "reports" / result.name / BEST_PARAMS
        say(f"Use the winner:      shoptune solve INSTANCE --params {shlex.quote(str(best))}")
    say(f"Export the runs:     shoptune export {where} --out runs.csv")
    server = Target.choose(tracking_uri).public
    say(f"Open the dashboard:  {server if server.startswith('http') else f'shoptune ui {where}'}")


def _command_line(tracking_uri: str | None) -> str:
    from tracking.target import Target

    return shlex.join(["shoptune", *map(Target(tracking_uri or "").scrub, sys.argv[1:])])
