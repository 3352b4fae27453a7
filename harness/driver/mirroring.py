"""The driver's side of the mirror: where a study goes, and how far it has come."""

from harness.driver.edits import command_line
from harness.driver.progress import Display
from tracking.ledger.reader import StudyRecords
from tracking.ledger.writer import note_mirrored
from tracking.mirror.process import MirrorNews, MirrorProcess
from tracking.mirror.target import Target


def last_target(records: StudyRecords, tracking_uri: str | None) -> Target:
    """The one given or in the environment, or else where the study went last."""
    target = Target.choose(tracking_uri)
    return target if target.uri else Target(records.study().mirror)


def await_mirror(mirror: MirrorProcess, records: StudyRecords, target: Target, display: Display) -> int:
    """Waits until MLflow has everything, or cannot be reached. Says and returns how many runs are unsent."""
    already = mirror.news.dealt_with
    waiting = records.unsent(mirror.news.complete_up_to or 0)
    display.begin("Sending to MLflow", waiting)

    def show(news: MirrorNews) -> None:
        sent = min(waiting, news.dealt_with - already)  # the mirror also counts trials and summaries
        display.advance(max(0, sent - display.done))  # a new process counts from 0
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
            f"They are safe in the ledger. Send them later with: {command_line('sync', records.name, mirror.workspace)}"
        )
    if error := mirror.news.errors.get("optuna"):
        display.say(f"Warning: optuna.db is behind: {error}")
    return unsent


def note_progress(mirror: MirrorProcess, records: StudyRecords, target: Target) -> int:
    study = records.study()
    complete = mirror.news.complete_up_to
    if complete is None:
        complete = study.mirrored if study.mirror == target.public else 0
    note_mirrored(records.connection, records.name, target.public, complete)
    return records.unsent(complete)
