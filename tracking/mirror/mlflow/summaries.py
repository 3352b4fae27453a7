"""Keeping a study's summary runs level with its overview.

While a study runs, each summary grows by the new points of its series. MLflow cannot take a point back, and a better
reference changes the earlier ones. So when the study ends, a new run with the ledger's series replaces each summary.
For a user who may not delete runs, the summary is finished as it stands, with its last point put right.

A summary's tags say what it holds, so a later mirror goes on with it. Summaries are few, and go through MLflow's client
whatever writes the single runs.
"""

import html
import json
import re
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from mlflow import MlflowClient
from mlflow.entities import Run

from solver.keys import stable_hash
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import StudyRecords
from tracking.mirror.mlflow.entries import (
    ID,
    RANK,
    SERIES,
    STUDY_STATUS,
    MlflowEntry,
    Summary,
    headline_of,
    is_own_tag,
    summaries_of,
)
from tracking.mirror.mlflow.links import runs_fragment, summary_fragment
from tracking.mirror.mlflow.writers.client_requests import ClientRequests, stored_run
from tracking.mirror.mlflow.writers.writing import LONGEST_NAME, StoredRun, milliseconds
from tracking.records.definition import StoredStudy

_KIND = "summary"
_SUBJECT = "shoptune.subject"  # a tag that a summary shares with the one that replaces it
_ENDS = "shoptune.ends"  # a tag with the first and the last point of its series
_NAME = "mlflow.runName"
_CLOCK_ERROR_SECONDS = 24 * 3600
_SHORTEST_PAUSE = 1.0
_LONGEST_PAUSE = 15.0
_SHARE = 0.05  # of the mirror's time, while the study runs

_Point = tuple[int, float]
_DESCRIPTION = "mlflow.note.content"
_DESCRIBED = "shoptune.described"  # so that a deleted description does not come back
_MARKDOWN = re.compile(r"[\\`*_\[\]()~|]")
_LONGEST_HEADLINE = 600


class _Held(NamedTuple):
    """A summary run, and the `ends` of the series that MLflow has for it. There are none before its first point."""

    stored: StoredRun
    ends: list[_Point]

    def goes_on_as(self, summary: Summary) -> bool:
        """After an edit of the study, its series may begin anew."""
        if not self.ends or not summary.points:
            return not self.ends
        (first_step, _), (last_step, _) = self.ends
        return summary.points[0][0] == first_step and summary.points[-1][0] >= last_step

    def lacks(self, summary: Summary) -> list[_Point]:
        """The later points; or else the last one, if it has changed."""
        if not self.ends:
            return summary.points
        last = self.ends[-1]
        later = [point for point in summary.points if point[0] > last[0]]
        return later or [point for point in summary.points[-1:] if tuple(point) != last]


class Summaries:
    """Of the study `records`, in the experiment whose id is `experiment`. Each also gets the `shared_tags`."""

    def __init__(
        self,
        client: MlflowClient,
        experiment: str,
        records: StudyRecords,
        shared_tags: Mapping[str, str],
        tell_user: Callable[[str], None],
    ) -> None:
        self._requests = ClientRequests(client, experiment, records.study().uid)
        self._client = client
        self._experiment = experiment
        self._records = records
        self._shared_tags = shared_tags
        self._tell_user = tell_user
        self._growing: dict[tuple[str, ...], _Held] = {}  # by subject
        self._shown: tuple[int, str] | None = None  # the write of the ledger, and the study's state
        self._headline: str | None = None
        self._due = 0.0

    def refresh(self, study: StoredStudy) -> None:
        """Does nothing if the study runs, and the last time was a moment ago."""
        is_running = study.is_running
        began = time.monotonic()
        if is_running and began < self._due:
            return
        stored = read_overview(self._records)
        if stored is None or (stored.change, study.state) == self._shown:
            return
        summaries = summaries_of(stored.overview)
        headline = headline_of(stored.overview)
        if headline and self._shared_tags:  # several studies may share the experiment
            headline = f"Study {self._records.name}. {headline}"
        if headline != self._headline:
            describe_experiment(self._client, self._experiment, headline)
            self._headline = headline
        if is_running and self._all_go_on(summaries):
            for summary in summaries:
                self._growing[summary.subject] = self._extend(self._growing[summary.subject], summary, "RUNNING")
        else:
            self._reconcile(summaries, STUDY_STATUS[study.state])
        pause = (time.monotonic() - began) / _SHARE
        self._due = began + min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        self._shown = (stored.change, study.state)

    def _all_go_on(self, summaries: list[Summary]) -> bool:
        if self._shown is None or self._growing.keys() != {summary.subject for summary in summaries}:
            return False
        return all(self._growing[summary.subject].goes_on_as(summary) for summary in summaries)

    def _reconcile(self, summaries: list[Summary], status: str) -> None:
        """Looks at what MLflow has, writes what is missing, and removes the rest."""
        found = self._requests.runs_of(_KIND)
        self._growing = {}
        kept = set()
        for summary in reversed(summaries):  # MLflow lists the newest first
            earlier = [run for run in found if run.data.tags.get(_SUBJECT) == stable_hash(summary.subject)]
            held = self._complete(earlier, summary, status)
            if held is None:
                held = self._extend(self._to_extend(earlier, summary, status), summary, status)
            if held.stored.status == "RUNNING":
                self._growing[summary.subject] = held
            kept.add(held.stored.run_id)
        if not kept <= {run.info.run_id for run in found}:
            found = self._requests.runs_of(_KIND)  # a request that was repeated may have left a double
        self._remove([run for run in found if stored_run(run).active and run.info.run_id not in kept])

    def _complete(self, earlier: list[Run], summary: Summary, status: str) -> _Held | None:
        """The run that has been finished with just this summary, if any. A study that runs again may add nothing."""
        for run in earlier:
            stored = stored_run(run)
            is_same = run.data.tags[ID] == _uid(summary, is_final=True)
            if stored.active and is_same and stored.status != "RUNNING" and status in ("RUNNING", stored.status):
                return _Held(stored, _ends(summary))
        return None

    def _to_extend(self, earlier: list[Run], summary: Summary, status: str) -> _Held:
        """One of the `earlier` runs of its subject, or else a new one, which inherits what users have added."""
        held = next((held for held in map(_held, earlier) if held and held.goes_on_as(summary)), None)
        if held and (status == "RUNNING" or not self._requests.try_to_delete(held.stored)):
            return held
        entry = self._entry(summary, [], status)
        tags = _users_tags(earlier) | {_SUBJECT: entry.tags[_SUBJECT], _ENDS: "[]"}
        return _Held(self._requests.create(entry, {}, tags), [])

    def _extend(self, held: _Held, summary: Summary, status: str) -> _Held:
        entry = self._entry(summary, held.lacks(summary), status)
        if not held.stored.matches(entry):
            self._requests.send(entry, held.stored, {})
        return _Held(StoredRun(held.stored.run_id, entry.signature, status), _ends(summary))

    def _entry(self, summary: Summary, new_points: list[_Point], status: str) -> MlflowEntry:
        now = time.time()
        uid = _uid(summary, is_final=status != "RUNNING")
        series = [(SERIES, value, milliseconds(now), step) for step, value in new_points]
        tags = {**summary.tags, **self._shared_tags}
        tags |= {ID: uid, _NAME: summary.name[:LONGEST_NAME]}
        tags |= {_SUBJECT: stable_hash(summary.subject), _ENDS: json.dumps(_ends(summary))}
        return MlflowEntry(
            uid, _KIND, summary.name, status, now, None, metrics={RANK: summary.rank}, tags=tags, series=series
        )

    def _remove(self, outdated: list[Run]) -> None:
        stuck_on_top = 0
        for run in outdated:
            if not self._requests.try_to_delete(stored_run(run)):
                self._client.set_tag(run.info.run_id, _NAME, "outdated summary", synchronous=True)
                self._requests.withdraw(stored_run(run))
                stuck_on_top += _is_dated_ahead(run)
        if stuck_on_top:
            self._tell_user(
                "An earlier release left summaries in MLflow that are dated next year, and you may not delete runs "
                'there. They are now named "outdated summary". Ask the owner of the experiment to delete them.'
            )


def _uid(summary: Summary, is_final: bool) -> str:
    return stable_hash(summary) if is_final else stable_hash(summary.subject)


def _ends(summary: Summary) -> list[_Point]:
    return [(step, value) for step, value in summary.points[:1] + summary.points[-1:]]


def _held(run: Run) -> _Held | None:
    """None if it cannot be extended: it is deleted, or an earlier release wrote it."""
    stored = stored_run(run)
    if not stored.active or _ENDS not in run.data.tags:
        return None
    return _Held(stored, [(step, value) for step, value in json.loads(run.data.tags[_ENDS])])


def _is_dated_ahead(run: Run) -> bool:
    """Release 0.2 kept a running study's summaries on top in that way."""
    return bool(run.info.start_time > milliseconds(time.time() + _CLOCK_ERROR_SECONDS))


def _users_tags(earlier: list[Run]) -> dict[str, str]:
    """What users have added, such as a description. The mirror may have been killed just after deleting the newest."""
    sources = [run for run in earlier if stored_run(run).active]
    sources = sources or [run for run in earlier if not _is_dated_ahead(run)][:1]
    return {name: value for run in sources for name, value in run.data.tags.items() if not is_own_tag(name)}


def describe_experiment(client: MlflowClient, experiment_id: str, headline: str) -> None:
    """Says who leads, in the one text of ours that MLflow shows on every page. Once a user edits it, it is theirs.

    `headline` is plain text, and may be empty.
    """
    tags = client.get_experiment(experiment_id).tags
    found = tags.get(_DESCRIPTION)
    was_deleted = found is None and _DESCRIBED in tags
    was_edited = found is not None and found != _signed(found.rpartition(" <!-- ")[0])
    if was_deleted or was_edited:
        return
    text = _MARKDOWN.sub(r"\\\g<0>", html.escape(headline[:_LONGEST_HEADLINE].replace("\0", ""), quote=False))
    links = f"[Summaries and charts]({summary_fragment(experiment_id)}) · [Single runs]({runs_fragment(experiment_id)})"
    wanted = _signed(f"{links} · {text}" if text else links)
    if found != wanted:
        client.set_experiment_tag(experiment_id, _DESCRIPTION, wanted)
    if _DESCRIBED not in tags:
        client.set_experiment_tag(experiment_id, _DESCRIBED, "true")


def _signed(text: str) -> str:
    """With its hash in a comment, so that one write is enough, and any edit shows."""
    return f"{text} <!-- {stable_hash(text)[:8]} -->"
