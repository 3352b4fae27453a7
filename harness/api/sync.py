"""Bringing MLflow level with the ledger."""

from pathlib import Path

from harness.defaults import WORKSPACE
from harness.driver.mirroring import await_mirror, last_target
from harness.driver.progress import Display
from harness.driver.watcher import renew_overview
from instances.arguments import as_path, check_flags, check_optional_texts
from instances.errors import ShoptuneError
from tracking.ledger.bulletin import posting
from tracking.ledger.connection import check_has_ledger, open_ledger
from tracking.ledger.destination import note_destination
from tracking.ledger.reader import StudyRecords, file_studies, study_names
from tracking.ledger.writer import note_interrupted
from tracking.mirror.process import MirrorProcess
from tracking.mirror.target import checked_experiment
from tracking.workspace import Workspace


def sync(
    name: str | None = None,
    workspace: str | Path = WORKSPACE,
    *,
    tracking_uri: str | None = None,
    experiment: str | None = None,
    quiet: bool = False,
) -> dict[str, int]:
    """Compares every recorded run with MLflow, and sends what differs.

    Args:
        name: A study, with all its stages; by default, every study in the workspace.
        workspace: The folder that the study was run in.
        tracking_uri: An MLflow server or database; by default `MLFLOW_TRACKING_URI`, or else where the study went last.
        experiment: The MLflow experiment; by default, the one that the study went to last.
        quiet: Whether to hide progress and warnings.

    Returns:
        For each study, the number of runs that could not be sent.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> shoptune.sync("tiny", quiet=True)
        {'tiny': 0}
    """
    workspace = as_path("workspace", workspace)
    check_optional_texts(name=name, tracking_uri=tracking_uri)
    check_flags(quiet=quiet)
    experiment = checked_experiment(experiment)
    place, unsent = Workspace(workspace), {}
    check_has_ledger(place)
    with posting(place), open_ledger(place, create=True) as ledger, Display(quiet) as display:
        for study in file_studies(ledger, name) if name else study_names(ledger):
            records = StudyRecords(ledger, study)
            if not name and place.is_driven(study):
                display.say(f"{study} is running, and mirrors itself.")
                continue
            target = last_target(records, tracking_uri)
            with place.driving(study):
                note_interrupted(ledger, study)
                renew_overview(records)
                note_destination(records, experiment)
                with MirrorProcess(place, records.study(), target, "sync") as mirror:
                    unsent[study] = await_mirror(mirror, records, target, display)
                if mirror.problem and not unsent[study]:
                    raise ShoptuneError(f"cannot compare {study} with {target}: {mirror.problem}")
    return unsent
