"""Bringing MLflow level with the ledger."""

from pathlib import Path
from typing import Any

from harness.defaults import WORKSPACE
from harness.driver.progress import Display
from instances.arguments import as_path, check_flags, check_optional_texts
from instances.errors import ShoptuneError
from tracking.ledger.connection import open_ledger
from tracking.ledger.destination import note_destination
from tracking.ledger.reader import StudyRecords, file_studies, study_names
from tracking.ledger.writer import note_interrupted, note_mirrored
from tracking.mirror.process import MirrorNews, MirrorProcess
from tracking.mirror.target import Target, checked_experiment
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
    with open_ledger(place) as ledger, Display(quiet) as display:
        for study in file_studies(ledger, name) if name else study_names(ledger):
            records = StudyRecords(ledger, study)
            if not name and place.is_driven(study):
                display.say(f"{study} is running, and mirrors itself.")
                continue
            target = last_target(records, tracking_uri)
            with place.driving(study):
                note_interrupted(ledger, study)
                note_destination(records, experiment)
                with MirrorProcess(place, records.header(), target, "sync") as mirror:
                    unsent[study] = await_mirror(mirror, records, target, display)
                if mirror.problem and not unsent[study]:
                    raise ShoptuneError(f"cannot compare {study} with {target}: {mirror.problem}")
    return unsent


def last_target(records: StudyRecords, tracking_uri: str | None) -> Target:
    """The one given or in the environment, or else where the study went last."""
    target = Target.choose(tracking_uri)
    return target if target.uri else Target(records.header()["mirror"])


def await_mirror(mirror: MirrorProcess, records: StudyRecords, target: Target, display: Display) -> int:
    """Waits until MLflow has everything, or cannot be reached. Says and returns how many runs are unsent."""
    already = mirror.news.dealt_with
    display.begin("Sending to MLflow", records.unsent(mirror.news.complete_up_to or 0))

    def show(news: MirrorNews) -> None:
        display.advance(max(0, news.dealt_with - already - display.done))  # a new process counts from 0
        for notice in mirror.notices():
            display.say(notice)

    mirror.finish(show)
    show(mirror.news)
    unsent = note_progress(mirror, records, target)
    if mirror.problem and not unsent:
        display.say(f"Warning: {target} had every run, but could not be updated: {mirror.problem}")
    elif mirror.problem:
        display.say(
            f"Warning: {unsent} runs of {records.name} are unsent to {target}: {mirror.problem}\n"
            f"They are safe in the ledger. Send them later with: shoptune sync {records.name}"
        )
    if error := mirror.news.errors.get("optuna"):
        display.say(f"Warning: optuna.db is behind: {error}")
    return unsent


def note_progress(mirror: MirrorProcess, records: StudyRecords, target: Target) -> int:
    header: dict[str, Any] = records.header()
    complete = mirror.news.complete_up_to
    if complete is None:
        complete = header["mirrored"] if header["mirror"] == target.public else 0
    note_mirrored(records.connection, records.name, target.public, complete)
    return records.unsent(complete)
