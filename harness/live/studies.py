"""What the live page shows of each study. A refresh costs the same however many runs there are."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from queue import SimpleQueue
from sqlite3 import Connection, Row
from typing import Generic, TypeVar

from harness.driver.progress import outlook
from harness.driver.watcher import overview_of
from instances.errors import InputError, ShoptuneError, unknown
from studies.kinds.registry import draw_conclusions
from studies.report.live.views import StudyView
from tracking.ledger.bulletin import Bulletin, Posting, watching
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import StudyRecords, study_rows
from tracking.records.conclusions import Conclusions
from tracking.records.overview import Overview
from tracking.workspace import Workspace

_PATIENCE = 0.25  # seconds, in which a small study is worked out
_REST = 3  # an answer is kept for so many times as long as it took, so that renewing it leaves the core to others
Value = TypeVar("Value")


@dataclass
class Latest(Generic[Value]):
    """The last answer for one study. It has no `value` until it is first worked out, or if there was a `problem`."""

    value: Value | None = None
    problem: str | None = None
    version: Hashable = None
    keep_until: float = 0
    settled: threading.Event = field(default_factory=threading.Event)  # clear while it is being worked out


class Background(Generic[Value]):
    """Calls `work` with a study's name, for one study at a time, and keeps what it returns."""

    def __init__(self, work: Callable[[str], Value]) -> None:
        self._work = work
        self._answers: dict[str, Latest[Value]] = {}
        self._lock = threading.Lock()
        self._waiting: SimpleQueue[str] = SimpleQueue()
        # An executor's thread would hold up Ctrl-C until its work is done.
        threading.Thread(target=self._work_on, daemon=True).start()

    def ask(self, study: str, version: Hashable, patience: float = 0) -> Latest[Value]:
        """The answer for `study`, which is renewed if it is of another `version`. Waits `patience` seconds for that."""
        with self._lock:
            is_new = study not in self._answers
            answer = self._answers.setdefault(study, Latest())
            may_renew = answer.settled.is_set() and time.monotonic() >= answer.keep_until
            is_due = is_new or (may_renew and (answer.version != version or answer.problem is not None))
            if is_due:
                answer.version = version
                answer.settled.clear()
                self._waiting.put(study)
        if is_due:
            answer.settled.wait(patience)
        return answer

    def _work_on(self) -> None:
        while True:
            study = self._waiting.get()
            answer = self._answers[study]
            started = time.thread_time()
            try:
                answer.value = self._work(study)
                answer.problem = None
            except Exception as error:  # the page shows it, and the other studies still get their answers
                answer.value = None
                answer.problem = str(error) if isinstance(error, ShoptuneError) else repr(error)
            answer.keep_until = time.monotonic() + _REST * (time.thread_time() - started)
            answer.settled.set()


class StudyViews:
    """Reads the studies of a `workspace`, and keeps those that are at rest for its list."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._resting: dict[str, tuple[tuple[object, ...], StudyView]] = {}
        self._overviews = Background(self._work_out_overview)
        self._conclusions = Background(self._work_out_conclusions)

    def look(self, name: str | None) -> tuple[StudyView, list[StudyView]]:
        """The study `name`, by default the latest, and all studies with the newest first."""
        with watching(self._workspace) as ledger:
            if isinstance(ledger, Bulletin):
                return _from_bulletin(ledger, name)
            rows = {row["name"]: row for row in study_rows(ledger)}
            if not rows:
                raise InputError("no study is left in this workspace")
            states = {study: self._workspace.true_state(study, row["state"]) for study, row in rows.items()}
            name = name or _latest(states, {study: row["updated"] for study, row in rows.items()})
            if name not in rows:
                raise InputError(unknown("study", name, list(rows)))
            shown = self._read(ledger, rows[name], states[name], _PATIENCE)  # the first in the queue
            views = [shown if study == name else self._listed(ledger, rows[study], states[study]) for study in rows]
        if shown.study.state == "finished":
            version = tuple(rows[name])
            answer = self._conclusions.ask(name, version, _PATIENCE)
            if answer.version == version and answer.settled.is_set():
                shown = replace(shown, conclusions=answer.value, problem=shown.problem or answer.problem)
        return shown, views

    def _listed(self, ledger: Connection, row: Row, state: str) -> StudyView:
        version, view = self._resting.get(row["name"], (None, None))
        if view and version == (*row, state):
            return view
        return self._read(ledger, row, state, patience=0)

    def _read(self, ledger: Connection, row: Row, state: str, patience: float) -> StudyView:
        name = row["name"]
        version = (*row, state)
        records = StudyRecords(ledger, name)
        view = StudyView(replace(records.study(), state=state))
        stored = read_overview(records)
        if stored and state == "running":
            return replace(view, overview=stored.overview, time_left=outlook(stored.overview))
        if stored and stored.is_of(row["change"]):
            view = replace(view, overview=stored.overview)
            self._resting[name] = (version, view)
            return view
        answer = self._overviews.ask(name, version, patience)
        if answer.value and answer.version == version and answer.settled.is_set():
            view = replace(view, overview=answer.value)
            if state != "running":
                self._resting[name] = (version, view)
            return view
        meanwhile = stored.overview if stored and not stored.is_outdated else answer.value
        return replace(view, overview=meanwhile, problem=answer.problem)

    def _work_out_overview(self, name: str) -> Overview:
        with open_ledger(self._workspace) as ledger, transaction(ledger, "DEFERRED"):
            return overview_of(StudyRecords(ledger, name), self._workspace)

    def _work_out_conclusions(self, name: str) -> Conclusions:
        from tracking.ledger.frames import brief_frame  # pandas would delay the first page

        with open_ledger(self._workspace) as ledger, transaction(ledger, "DEFERRED"):
            records = StudyRecords(ledger, name)
            return draw_conclusions(records.study(), brief_frame(records), records.trial_params())


def _from_bulletin(bulletin: Bulletin, name: str | None) -> tuple[StudyView, list[StudyView]]:
    """As `StudyViews.look`, while another machine has the ledger."""
    postings = sorted(bulletin.studies.values(), key=lambda posting: -posting.study.created)
    views = {posting.study.name: _posted_view(posting, bulletin.machine) for posting in postings}
    states = {study: view.study.state for study, view in views.items()}
    name = name or _latest(states, {study: view.study.updated for study, view in views.items()})
    return _posted_view(bulletin.posting(name), bulletin.machine), list(views.values())


def _posted_view(posting: Posting, machine: str) -> StudyView:
    study = posting.study
    overview = posting.overview or Overview(posting.counts["runs"], posting.counts["failed"])
    time_left = outlook(overview) if study.state == "running" else None
    return StudyView(study, overview, time_left, elsewhere=machine)


def _latest(states: dict[str, str], updated: dict[str, float]) -> str:
    """The first study that is running, or else the one that was `updated` last."""
    running = [study for study, state in states.items() if state == "running"]
    return running[0] if running else max(updated, key=updated.__getitem__)
