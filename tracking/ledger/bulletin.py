"""What a driver leaves for other machines, which may not open its ledger: how each study of the workspace stands.

The bulletin is a folder with a JSON file for each study. It belongs to the driver's lease, and goes with it.
"""

import json
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from instances.errors import InputError, ShoptuneError, unknown
from instances.files.access import replacing
from tracking.leases import WrittenElsewhereError
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.destination import read_destination
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import StudyRecords, file_studies, study_names, study_rows, with_stages
from tracking.records.definition import StoredStudy
from tracking.records.overview import Overview
from tracking.workspace import Workspace

_RENEWAL_SECONDS = 1.0
_FIRST_POST_SECONDS = 8.0  # that a watcher waits for a driver which has only just begun
# Beyond so many runs, counting them each second costs too much. The overview's count lags while a study resumes.
_MOST_COUNTED = 10_000
_COMPLETE = "complete"  # a file that appears once every study has one


@dataclass(frozen=True)
class Posting:
    """One study. Its `row` has its true state, and `counts` is as from `StudyRecords.counts`."""

    row: dict[str, Any]
    counts: dict[str, int]
    overview: Overview | None
    experiment: str

    @cached_property
    def study(self) -> StoredStudy:
        return StoredStudy.read(self.row)


_POSTING = TypeAdapter(Posting)


@dataclass(frozen=True)
class Bulletin:
    """All studies of a workspace that `machine` is writing to, by name, oldest change first."""

    machine: str
    studies: dict[str, Posting]

    def posting(self, name: str) -> Posting:
        if name not in self.studies:
            raise InputError(unknown("study", name, self.studies))
        return self.studies[name]


@contextmanager
def watching(workspace: Workspace) -> Iterator[sqlite3.Connection | Bulletin]:
    """The ledger, or the bulletin while another machine is writing to it."""
    deadline = time.monotonic() + _FIRST_POST_SECONDS
    with ExitStack() as stack:
        source: sqlite3.Connection | Bulletin | None = None
        while source is None:
            try:
                source = stack.enter_context(open_ledger(workspace))
            except WrittenElsewhereError as error:
                source = _read(error)
                if source is None and time.monotonic() > deadline:
                    problem = f"{workspace.folder} is in use on {error.machine}, which has posted no study yet"
                    raise WrittenElsewhereError(f"{problem}; try again in a moment") from None
                time.sleep(0 if source else _RENEWAL_SECONDS / 4)
        yield source


def study_and_experiment(source: sqlite3.Connection | Bulletin, study: str) -> tuple[StoredStudy, str]:
    """What leads to the dashboards of a `study`, from what `watching` gives."""
    if isinstance(source, Bulletin):
        return source.posting(study).study, source.posting(study).experiment
    records = StudyRecords(source, study)
    return records.study(), read_destination(records).experiment


def watched_names(source: sqlite3.Connection | Bulletin, name: str | None = None) -> list[str]:
    """The study `name` with its stages, as in `file_studies`; or else all studies, oldest change first."""
    if not isinstance(source, Bulletin):
        return file_studies(source, name) if name else study_names(source)
    if not name:
        return list(source.studies)
    studies = sorted((posting.study for posting in source.studies.values()), key=lambda study: study.created)
    return with_stages(name, {study.name: study.definition.stage for study in studies})


@contextmanager
def posting(workspace: Workspace) -> Iterator[None]:
    """Holds the right to write to `workspace`, and keeps its bulletin up to date in the background."""
    with workspace.writing() as lease:
        done = threading.Event()
        poster = _Poster(workspace, lease.bulletin)

        def keep_posting() -> None:
            while not done.wait(_RENEWAL_SECONDS) and not lease.is_lost:
                with suppress(ShoptuneError, OSError):  # there is no ledger yet, or the disk is full
                    poster.post()

        thread = threading.Thread(target=keep_posting, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


class _Poster:
    """Writes the studies that have changed into `folder`."""

    def __init__(self, workspace: Workspace, folder: Path) -> None:
        self._workspace = workspace
        self._folder = folder
        self._posted: dict[int, tuple[object, ...]] = {}  # by the study's id

    def post(self) -> None:
        with open_ledger(self._workspace) as ledger, transaction(ledger, "DEFERRED"):
            versions = {}
            changed = {}
            for row in study_rows(ledger):
                state = self._workspace.true_state(row["name"], row["state"])
                versions[row["id"]] = (*row, state)
                if versions[row["id"]] != self._posted.get(row["id"]):
                    changed[row["id"]] = posting_of(StudyRecords(ledger, row["name"]), state)
            if changed:
                self._flush_log()
        for study, news in changed.items():
            with replacing(self._folder / f"{study}.json") as draft:
                draft.write_text(json.dumps(asdict(news)))
        for deleted in self._posted.keys() - versions.keys():
            (self._folder / f"{deleted}.json").unlink()
        if versions and not self._posted:
            (self._folder / _COMPLETE).touch()
        self._posted = versions

    def _flush_log(self) -> None:
        """So that a run which a watcher has seen survives the loss of this machine, with all that it had cached."""
        with suppress(FileNotFoundError), self._workspace.ledger_log.open("rb") as log:
            os.fsync(log.fileno())


def posting_of(records: StudyRecords, state: str) -> Posting:
    """With the stored overview. `state` is the true one."""
    row = records.row()
    row["state"] = state
    stored = read_overview(records)
    if stored and state == "running" and stored.overview.runs > _MOST_COUNTED:
        counts = {"runs": stored.overview.runs, "failed": stored.overview.failed, "unsent": 0}
    else:
        counts = records.counts(row["mirrored"])
    return Posting(row, counts, stored.overview if stored else None, read_destination(records).experiment)


def _read(error: WrittenElsewhereError) -> Bulletin | None:
    """Each driver of a machine posts all studies, so any complete bulletin will do."""
    for folder in error.bulletins:
        with suppress(OSError, ValueError):
            names = os.listdir(folder)
            if _COMPLETE in names:
                files = [folder / name for name in names if name[0].isdigit()]
                postings = [_POSTING.validate_python(json.loads(file.read_text())) for file in files]
                postings.sort(key=lambda posting: posting.row["updated"])
                return Bulletin(error.machine, {posting.row["name"]: posting for posting in postings})
    return None
