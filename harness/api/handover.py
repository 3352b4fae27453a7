"""Handing a study over, and deleting one."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from harness.defaults import WORKSPACE
from harness.driver.outputs import write_winner
from harness.driver.progress import Display
from harness.driver.study_files import copy_now, edited_files, remove_unchanged
from instances.arguments import as_path, check_flags, check_texts
from instances.errors import InputError, ShoptuneError
from instances.files.access import check_writable
from instances.files.digests import file_digest
from instances.files.suffixes import check_suffix
from solver.custom.bundle import Bundle
from solver.host.description import describe_host
from studies.kinds.registry import kind_of
from tracking.ledger.attachments import keep_attachment
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.frames import brief_frame
from tracking.ledger.handover.copies import KeptCopy, link_attachments, read_copy, write_copy
from tracking.ledger.handover.packing import write_archive
from tracking.ledger.handover.restoring import FAULTS, Restorer
from tracking.ledger.handover.room import check_room, explaining_failed_writes
from tracking.ledger.handover.tables import Loss, count_loss, delete_study, delete_unused_attachments
from tracking.ledger.handover.unfinished import clearing_unfinished, draft_folder, note_new_paths
from tracking.ledger.handover.unpacking import Archive, open_archive
from tracking.ledger.reader import StudyRecords, file_studies, study_names
from tracking.mirror.forgetting import forget_in_mlflow, forget_in_optuna
from tracking.records.definition import StoredStudy
from tracking.workspace import Workspace


def archive(name: str, workspace: str | Path = WORKSPACE, *, out: str | Path, quiet: bool = False) -> Path:
    """Packs a study into one file: its runs, instances, parameter files and solver code, and the versions used.

    Args:
        name: The study's name. All its stages go with it.
        workspace: The folder that the study was run in.
        out: The .zip file to write.
        quiet: Whether to hide warnings about what the archive lacks.

    Returns:
        The path of the file.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> shoptune.archive("tiny", out="tiny.zip").name
        'tiny.zip'
    """
    check_texts(name=name)
    check_flags(quiet=quiet)
    out = as_path("out", out)
    check_suffix(out, "an archive", [".zip"])
    check_writable(out)
    display = Display(quiet)
    place = Workspace(as_path("workspace", workspace))
    with open_ledger(place) as ledger, transaction(ledger, "DEFERRED"):
        studies = _with_stages(ledger, name)
        latest = max(studies, key=lambda study: study.study().updated)
        copy = _copy_of(latest, display)
        write_archive(out, name, studies, copy)
        solvers = [solver for each in studies for solver in each.study().definition.all_solvers]
        edited = edited_files(copy, latest.study(), place) if copy else []
    for file in edited:
        display.say(f"Warning: {file} has changed since the study ran. The archive holds the one that the runs used.")
    if any("target_runner" in solver.program for solver in solvers):
        display.say("Warning: the archive lacks the programs and files that the target runner uses.")
    for path in copy.outside if copy else ():
        display.say(f"Warning: the archive lacks {path}, which lies outside the study's folder. Running needs it.")
    return out


def restore(file: str | Path, workspace: str | Path = WORKSPACE, *, quiet: bool = False) -> str:
    """Adds the study in an archive to a workspace, where `report`, `replay` and `run_study` then find it by its name.

    This runs no code, writes only inside the workspace, and overwrites nothing. Replaying or running the study
    later does run the sender's code.

    Args:
        file: A file that `archive` wrote.
        workspace: The folder to add it to. It is made if it is missing.
        quiet: Whether to hide where the study's files are, and which versions differ from the sender's.

    Returns:
        The study's name.

    Raises:
        InputError: The file is damaged or too large, or the workspace has a study of that name. Nothing was restored.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> shoptune.restore(shoptune.archive("tiny", out="tiny.zip"), "colleague", quiet=True)
        'tiny'
        >>> shoptune.replay("tiny", workspace="colleague").confirmed
        True
    """
    check_flags(quiet=quiet)
    place = Workspace(as_path("workspace", workspace))
    display = Display(quiet)
    with open_archive(as_path("file", file)) as opened, _undoing_creation(place), ExitStack() as held:
        manifest = opened.manifest
        held.enter_context(explaining_failed_writes(opened, place))
        for name in dict.fromkeys(manifest.studies):
            held.enter_context(place.driving(name))
        held.enter_context(clearing_unfinished(place))
        check_room(opened, place)
        with open_ledger(place, create=True) as ledger, transaction(ledger):
            folder = _enter(opened, ledger, place)
    if manifest.study_file:
        display.say(f"The study's file, instances and code are in {folder}")
    if differences := _version_differences(manifest.versions):
        display.say(f"Warning: the study ran with other versions: {', '.join(differences)}.")
    for path in manifest.outside:
        display.say(f"Warning: running the study needs {path}, which the archive lacks.")
    return manifest.name


def delete(name: str, workspace: str | Path = WORKSPACE, *, quiet: bool = False) -> int:
    """Deletes a study from a workspace, with its reports. Runs that another study uses are kept. It does not ask.

    Args:
        name: The study's name. All its stages go with it.
        workspace: The folder that the study was run in.
        quiet: Whether to hide warnings about what was not deleted, such as runs on an MLflow server.

    Returns:
        The number of runs that were deleted.

    Raises:
        InputError: There is no such study, or a study of the workspace is running.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> name = shoptune.restore(shoptune.archive("tiny", out="tiny.zip"), "scratch", quiet=True)
        >>> shoptune.delete(name, "scratch") > 0
        True
    """
    check_flags(quiet=quiet)
    names, _ = plan_deletion(name, workspace)
    place = Workspace(workspace)
    with open_ledger(place, create=True) as ledger, ExitStack() as held:
        for study in names:
            held.enter_context(place.driving(study))
        with clearing_unfinished(place), transaction(ledger):
            _refuse_while_running(ledger, place, names)
            studies = [StudyRecords(ledger, study) for study in names]
            stored = [records.study() for records in studies]
            copies = [read_copy(ledger, study) for study in names]
            loss = count_loss(studies)
            for records in studies:
                delete_study(records)
            # Files go before the commit. After a kill the study is still known, and deleting it again finishes the job.
            for study_row, copy in zip(stored, copies, strict=True):
                _remove_traces(study_row, copy, place, Display(quiet))
            delete_unused_attachments(ledger)  # last, since an edited one is first copied to its study's folder
    return loss.deleted


def plan_deletion(name: str, workspace: str | Path) -> tuple[list[str], Loss]:
    """The studies that `delete` would take from `workspace` with `name`, and what would become of their runs."""
    check_texts(name=name)
    with open_ledger(Workspace(as_path("workspace", workspace))) as ledger:
        studies = _with_stages(ledger, name)
        return [study.name for study in studies], count_loss(studies)


def _with_stages(ledger: sqlite3.Connection, name: str) -> list[StudyRecords]:
    return [StudyRecords(ledger, study) for study in file_studies(ledger, name)]


def _copy_of(latest: StudyRecords, display: Display) -> KeptCopy | None:
    try:
        return read_copy(latest.connection, latest.name) or copy_now(latest)
    except (InputError, ValueError) as error:
        display.say(
            f"Warning: the archive has the runs and instances, but no study file or code. An earlier release ran "
            f"{latest.name} and kept no copy of those, and they cannot be gathered now: {error}"
        )
        return None


@contextmanager
def _undoing_creation(place: Workspace) -> Iterator[None]:
    """A refused archive leaves no new workspace behind."""
    is_new = not place.folder.exists()
    try:
        yield
    except BaseException:
        if is_new and place.ledger.is_file():
            with open_ledger(place) as ledger:
                is_new = not study_names(ledger)
        if is_new:
            shutil.rmtree(place.folder, ignore_errors=True)
        raise


def _enter(opened: Archive, ledger: sqlite3.Connection, place: Workspace) -> Path:
    """Call this within a transaction, and within `clearing_unfinished`. Returns the folder of the study's file."""
    manifest = opened.manifest
    names = (f"{manifest.name}-{number}" if number > 1 else manifest.name for number in count(1))
    root = next(place.restored / name for name in names if not os.path.lexists(place.restored / name))
    folder = (root / (manifest.study_file or "study.toml")).parent
    copy = opened.copy()
    known = {name.casefold(): name for name in study_names(ledger)}  # their reports may share a folder
    if taken := [known[name.casefold()] for name in manifest.studies if name.casefold() in known]:
        raise opened.refusal(f"{place.folder} already has a study named {taken[0]!r}; choose another --workspace")
    Restorer(ledger, opened, folder).enter()
    for name in manifest.studies:
        _check_readable(opened, StudyRecords(ledger, name))
        if copy:
            write_copy(ledger, name, copy, manifest.opaque)

    attachments = {path: place.attachments / content for path, content in manifest.opaque.items()}
    note_new_paths(place, manifest.studies, [root, *attachments.values(), *map(place.reports, manifest.studies)])
    if copy:
        root.mkdir(parents=True)
        Bundle("", dict(copy.files)).write(root)
        for path, stored in attachments.items():
            _store_attachment(opened, path, stored, draft_folder(place))
        link_attachments(attachments, root)
    for name in manifest.studies:
        if not place.reports(name).exists():
            write_winner(StudyRecords(ledger, name).study(), place.reports(name))
    return folder


def _store_attachment(opened: Archive, path: str, stored: Path, drafts: Path) -> None:
    """Makes `stored` the archive's file `path`. The workspace may have it already, for another study."""
    content = stored.name
    if not stored.exists():
        with opened.open_attachment(content) as file:
            keep_attachment(drafts, content, file, opened.path)
        stored.parent.mkdir(exist_ok=True)
        shutil.move(drafts / content, stored)
    elif file_digest(str(stored)) != content:
        raise opened.refusal(
            f"{stored}, the workspace's copy of {path}, was edited; move it away, or choose another --workspace"
        )


def _check_readable(opened: Archive, records: StudyRecords) -> None:
    """A study that cannot be read would also stop `status`, for the whole workspace."""
    try:
        kind_of(records.study().definition)
        file_studies(records.connection, records.name)
        brief_frame(records)
    except (*FAULTS, ShoptuneError) as error:
        raise opened.refusal(f"the study {records.name!r} is damaged, or of a later release ({error!r})") from None


def _version_differences(theirs: dict[str, str]) -> list[str]:
    ours = describe_host(tuple(theirs))["versions"]
    return [
        f"{name} {version} (here: {ours.get(name, 'none')})"
        for name, version in theirs.items()
        if ours.get(name) != version
    ]


def _refuse_while_running(ledger: sqlite3.Connection, place: Workspace, doomed: list[str]) -> None:
    """A running study may have taken an answer from the ledger, and not yet have noted that it uses it."""
    for other in study_names(ledger):
        if other not in doomed and place.is_driven(other):
            raise InputError(f"the study {other!r} is running in {place.folder}, and may need these runs; wait for it")


def _remove_traces(study: StoredStudy, copy: KeptCopy | None, place: Workspace, display: Display) -> None:
    name = study.name
    for folder in (place.reports(name), place.replays(name)):
        shutil.rmtree(folder, ignore_errors=True)
    if copy:
        remove_unchanged(copy, Path(study.folder), place)
    try:
        forget_in_mlflow(place, study.uid)
        forget_in_optuna(place, name)
    except Exception as error:  # a damaged mirror must not keep the study in the ledger
        display.say(f"Warning: the dashboards may still show {name}: {error}")
    if study.mirror:
        display.say(f"The runs of {name} in {study.mirror} are left there.")
