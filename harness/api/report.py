"""Making a study's report, and attaching it to its MLflow run; or drawing one of its figures."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from harness.api.results import reading
from harness.defaults import WORKSPACE
from harness.driver.mirroring import last_target
from harness.driver.progress import Display
from harness.driver.reporting import make_report, other_stages, report_data
from instances.arguments import as_path, check_flags, check_optional_texts, check_texts
from instances.errors import InputError, unknown
from solver.plots.figures import for_cell, styled
from solver.problems.problem import Plot
from studies.report.page import report_plots
from studies.report.paper import chosen_columns
from tracking.ledger.reader import StudyRecords
from tracking.mirror.process import MirrorProcess
from tracking.workspace import Workspace


def report(
    name: str,
    workspace: str | Path = WORKSPACE,
    *,
    pdf: bool = False,
    columns: str | Sequence[str] | None = None,
    tracking_uri: str | None = None,
    quiet: bool = False,
) -> Path:
    """Writes the report of a study, finished or not, and attaches it to the study's MLflow run.

    Args:
        name: The study's name.
        workspace: The folder that the study was run in.
        pdf: Whether to write the figures as PDF too.
        columns: What the table for a paper shows of each solver, as a list or with commas: any of `best`, `mean`,
            `sd`, `rpd`, `seconds` and `failed`. By default `best`, `mean` and `rpd`.
        tracking_uri: An MLflow server or database; by default `MLFLOW_TRACKING_URI`, or else where the study went last.
        quiet: Whether to hide warnings.

    Returns:
        The path of the report's HTML page.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> page = shoptune.report("tiny")
        >>> page.suffix, page.exists()
        ('.html', True)
    """
    workspace = as_path("workspace", workspace)
    check_optional_texts(tracking_uri=tracking_uri)
    check_flags(pdf=pdf, quiet=quiet)
    chosen = chosen_columns(columns)
    place = Workspace(workspace)
    with reading(name, workspace) as records:
        study = records.study()
        target = last_target(records, tracking_uri)
        page = make_report(records, place, pdf, chosen)
    with MirrorProcess(place, study, target, "attach") as mirror:
        mirror.finish()
    for notice in mirror.notices():
        Display(quiet).say(notice)
    if mirror.problem:
        Display(quiet).say(f"The report is not attached in {target}: {mirror.problem}. `shoptune sync` will attach it.")
    return page


def figures(name: str, workspace: str | Path = WORKSPACE) -> dict[str, str]:
    """Lists the figures of a study's report, without drawing any.

    Args:
        name: The study's name.
        workspace: The folder that the study was run in.

    Returns:
        The name of each figure, which `figure` takes, with its caption. They are in the order of the report.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> "gantt-1" in shoptune.figures("tiny")
        True
    """
    with reading(name, workspace) as records:
        return {which: plot.caption for which, plot in _plots(records, Workspace(workspace)).items()}


def figure(name: str, which: str, workspace: str | Path = WORKSPACE) -> Figure:
    """Draws one figure of a study's report. The study may be unfinished, and no file is written.

    Args:
        name: The study's name.
        which: The figure's name, as `figures` lists it.
        workspace: The folder that the study was run in.

    Returns:
        A new Matplotlib figure, which shows in a notebook's cell.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> shoptune.figure("tiny", "gantt-1").savefig("best.png")
    """
    with reading(name, workspace) as records:
        return draw_one(_plots(records, Workspace(workspace)), which, name)


def draw_one(plots: dict[str, Plot], which: str, name: str) -> Figure:
    """Draws the figure `which` among the `plots` of the study `name`."""
    check_texts(which=which)
    if which not in plots:
        raise InputError(f"{name}: {unknown('figure', which, plots)}")
    with styled():
        return for_cell(plots[which].draw())


def _plots(records: StudyRecords, workspace: Workspace) -> dict[str, Plot]:
    return report_plots(report_data(records, workspace), other_stages(records, workspace))
