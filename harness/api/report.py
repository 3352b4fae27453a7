"""Making a study's report, and attaching it to its MLflow run."""

from pathlib import Path

from harness.api.results import reading
from harness.defaults import WORKSPACE
from harness.driver.mirroring import last_target
from harness.driver.progress import Display
from harness.driver.reporting import make_report
from instances.arguments import as_path, check_flags, check_optional_texts
from tracking.mirror.process import MirrorProcess
from tracking.workspace import Workspace


def report(
    name: str,
    workspace: str | Path = WORKSPACE,
    *,
    pdf: bool = False,
    tracking_uri: str | None = None,
    quiet: bool = False,
) -> Path:
    """Writes the report of a study, finished or not, and attaches it to the study's MLflow run.

    Args:
        name: The study's name.
        workspace: The folder that the study was run in.
        pdf: Whether to write the figures as PDF too.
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
    place = Workspace(workspace)
    with reading(name, workspace) as records:
        header = records.header()
        target = last_target(records, tracking_uri)
        page = make_report(records, place, pdf)
    with MirrorProcess(place, header, target, "attach") as mirror:
        mirror.finish()
    for notice in mirror.notices():
        Display(quiet).say(notice)
    if mirror.problem:
        Display(quiet).say(f"The report is not attached in {target}: {mirror.problem}. `shoptune sync` will attach it.")
    return page
