"""Keeping a study's summary runs level with its overview.

MLflow can neither take back a point of a series nor move a run's start, and it lists the newest runs first. So:

    a live summary    grows while the study runs. It is dated ahead, to stay above the single runs that arrive.
    a final summary   replaces it when the study ends, with the ledger's series and the time of that end.

A live summary belongs to one `Summaries`, so what it holds is always known. A final one's id follows from its series,
so writing it twice does no harm. They are few, and go through MLflow's client whatever writes the single runs.
"""

import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Run

from solver.runs import stable_hash
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import StudyRecords
from tracking.mirror.mlflow.entries import ID, STUDY_STATUS, Entry
from tracking.mirror.mlflow.headline import describe_experiment
from tracking.mirror.mlflow.summary_entries import SERIES, Summary, headline_of, is_own_tag, summaries_of
from tracking.mirror.mlflow.writers.client_requests import ClientRequests, stored_run
from tracking.mirror.mlflow.writers.writing import LONGEST_NAME, StoredRun, milliseconds

_KIND = "summary"
_SUBJECT = "shoptune.subject"  # a tag that a summary shares with the one that replaces it
_AHEAD_SECONDS = 365 * 24 * 3600
_SHORTEST_PAUSE = 1.0
_LONGEST_PAUSE = 15.0
_SHARE = 0.05  # of the mirror's time, while the study runs


@dataclass
class _Live:
    uid: str
    first_step: int | None
    last_step: int = -1
    stored: StoredRun | None = None

    def goes_on_as(self, summary: Summary) -> bool:
        """After an edit of the study, its series may begin anew."""
        if not summary.points:
            return self.first_step is None
        return summary.points[0][0] == self.first_step and summary.points[-1][0] >= self.last_step


class Summaries:
    """Of the study `records`, in the experiment whose id is `experiment`. Each also gets the `shared_tags`."""

    def __init__(
        self, client: MlflowClient, experiment: str, records: StudyRecords, shared_tags: Mapping[str, str]
    ) -> None:
        self._requests = ClientRequests(client, experiment, records.header()["uid"])
        self._client = client
        self._experiment = experiment
        self._records = records
        self._shared_tags = shared_tags
        self._live: dict[tuple[str, ...], _Live] = {}
        self._shown: tuple[int, str] | None = None  # the write of the ledger, and the study's state
        self._headline: str | None = None
        self._due = 0.0

    def refresh(self, header: dict[str, Any]) -> None:
        """Does nothing if the study runs, and the last time was a moment ago."""
        is_running = header["state"] == "running"
        began = time.monotonic()
        if is_running and began < self._due:
            return
        stored = read_overview(self._records)
        if stored is None or (stored.change, header["state"]) == self._shown:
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
                self._extend(self._live[summary.subject], summary, {})
        else:
            self._replace(summaries, header)
        pause = (time.monotonic() - began) / _SHARE
        self._due = began + min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        self._shown = (stored.change, header["state"])

    def _all_go_on(self, summaries: list[Summary]) -> bool:
        if self._shown is None or self._live.keys() != {summary.subject for summary in summaries}:
            return False
        return all(self._live[summary.subject].goes_on_as(summary) for summary in summaries)

    def _replace(self, summaries: list[Summary], header: dict[str, Any]) -> None:
        """Looks at what MLflow has, writes what is missing, and only then deletes the rest."""
        found = self._requests.active_runs(_KIND)
        by_uid = {run.data.tags[ID]: stored_run(run) for run in found}
        earlier = self._live
        self._live = {}
        kept = set()
        for rank, summary in enumerate(summaries):
            users_tags = _users_tags(found, summary)
            uid = stable_hash(summary.subject, summary.points, rank)
            if header["state"] != "running":
                started = header["updated"] + (len(summaries) - rank) / 1000  # the best is listed first
                entry = self._entry(uid, summary, STUDY_STATUS[header["state"]], started)
                stored = self._send(entry, by_uid.get(uid), users_tags)
            elif uid in by_uid:  # a study that is run again may have nothing to add
                stored = by_uid[uid]
            else:
                live = earlier.get(summary.subject)
                if live is None or not live.goes_on_as(summary):
                    live = _Live(uuid.uuid4().hex, summary.points[0][0] if summary.points else None)
                self._live[summary.subject] = live
                stored = self._extend(live, summary, users_tags)
            kept.add(stored.run_id)
        if header["state"] != "running" and not kept <= {run.info.run_id for run in found}:
            found = self._requests.active_runs(_KIND)  # a request that was repeated may have left a double
        for run in found:
            if run.info.run_id not in kept:
                self._requests.delete(stored_run(run))

    def _extend(self, live: _Live, summary: Summary, users_tags: Mapping[str, str]) -> StoredRun:
        """A point that has changed since it was sent stays as it is, until the final summary."""
        new = [(step, value) for step, value in summary.points if step > live.last_step]
        entry = self._entry(live.uid, summary._replace(points=new), "RUNNING", time.time() + _AHEAD_SECONDS)
        live.stored = self._send(entry, live.stored, users_tags)
        if new:
            live.last_step = new[-1][0]
        return live.stored

    def _entry(self, uid: str, summary: Summary, status: str, started: float) -> Entry:
        # Every store keeps a point once if it is sent again with the same time.
        at = milliseconds(time.time() if status == "RUNNING" else started)
        series = [(SERIES, value, at, step) for step, value in summary.points]
        tags = {**summary.tags, **self._shared_tags}
        tags |= {_SUBJECT: stable_hash(summary.subject), "mlflow.runName": summary.name[:LONGEST_NAME]}
        return Entry(uid, _KIND, summary.name, status, started, started, tags=tags, series=series)

    def _send(self, entry: Entry, stored: StoredRun | None, users_tags: Mapping[str, str]) -> StoredRun:
        if stored is None:
            stored = self._requests.create(entry, {}, users_tags)
        if not stored.matches(entry):
            self._requests.send(entry, stored, {})
        return StoredRun(stored.run_id, entry.signature, entry.status)


def _users_tags(found: list[Run], summary: Summary) -> dict[str, str]:
    """What users have added to the summaries of the same subject, such as a description."""
    subject = stable_hash(summary.subject)
    tags: dict[str, str] = {}
    for run in found:
        if run.data.tags.get(_SUBJECT) == subject:
            tags |= {name: value for name, value in run.data.tags.items() if not is_own_tag(name)}
    return tags
