"""Making an MLflow experiment equal to a study in the ledger.

MLflow itself remembers what it holds: each run carries its ledger id and a signature of its values. So the mirror can
be killed anywhere, even between the three calls that write a run, and a later one finishes the work without making
anything twice. After an error a `Mirror` is thrown away, since a request that failed may still have been carried out.
"""

import hashlib
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag, ViewType

from solver.parameters import as_text
from solver.runs import thin
from tracking.ledger.reader import RUN_ROWS, StudyRecords
from tracking.mirror.entries import ID, KIND, SIGNATURE, STUDY, STUDY_ID, Entry, run_entry, study_entry, trial_entry
from tracking.workspace import Workspace

_CURSOR, _FILES = "shoptune.mirrored", "shoptune.files"
_PAGE = 100
_CURVE_POINTS = 16


class Held(NamedTuple):
    run_id: str
    signature: str | None = None
    status: str = "RUNNING"
    active: bool = True


class Mirror:
    def __init__(
        self, client: MlflowClient, experiment: str, records: StudyRecords, beat: Callable[[int], None], thorough: bool
    ) -> None:
        """`beat` hears of every sign of life, with the runs dealt with. Unless `thorough`, old work is trusted."""
        self._client, self._experiment, self._records, self._beat = client, experiment, records, beat
        self._header = records.header()
        self._held: dict[str, Held] = {}
        self._scanned = False
        self._study_tags = self._scan(f" AND tags.`{ID}` = '{STUDY_ID}'")
        self.complete_up_to = 0 if thorough else int(self._study_tags.get(_CURSOR, 0))
        if self.complete_up_to > self._header["change"]:
            self.complete_up_to = 0  # the ledger was restored from an older copy
        self._trials_up_to = self.complete_up_to
        self._position = (self.complete_up_to + 1, 0)

    def waiting(self) -> int:
        count = "SELECT COUNT(*) FROM runs WHERE study = ? AND (change, id) > (?, ?)"
        return self._records.query(count, *self._position).fetchone()[0]

    def step(self) -> bool:
        """Sends one page of changes. Returns whether there may be more."""
        header = self._header = self._records.header()
        if header["change"] == self.complete_up_to:
            return False
        page = RUN_ROWS + " AND (runs.change, runs.id) > (?, ?) ORDER BY runs.change, runs.id LIMIT ?"
        rows = self._records.query(page, *self._position, _PAGE).fetchall()
        # Trials are read after runs, so that every run's parent is among them or was sent before.
        changed = "SELECT * FROM trials WHERE study = ? AND change > ? ORDER BY number"
        trials = self._records.query(changed, self._trials_up_to).fetchall()
        if (rows or trials) and not self._scanned:
            self._scan("")
            self._scanned = True
        if STUDY_ID not in self._held:
            self._send(study_entry(header | {"state": "running"}, {}))
        for trial in trials:
            self._send(trial_entry(trial, header["state"] == "running"))
            self._beat(0)
        self._trials_up_to = header["change"]
        for row in rows:
            self._send(run_entry(row, nested=header["definition"]["kind"] != "benchmark"))
            self._position = (row["change"], row["id"])
            self._beat(1)
        if len(rows) == _PAGE:
            complete = min(header["change"], self._position[0]) - 1
        else:
            self._send(study_entry(header, {} if header["state"] == "running" else self._totals()))
            complete = header["change"]
        self._client.set_tag(self._held[STUDY_ID].run_id, _CURSOR, complete)
        self.complete_up_to = complete
        return True

    def abandon(self) -> None:
        """Leaves the unsent for later, but nothing marked as running."""
        for held in self._held.values():
            if held.active and held.status == "RUNNING":
                self._client.set_terminated(held.run_id, "KILLED")

    def attach(self, workspace: Workspace) -> bool:
        """Uploads the study's folder of reports, if it has changed. False if MLflow does not hold the study yet."""
        if STUDY_ID not in self._held:
            return False
        folder, run_id = workspace.reports(self._records.name), self._held[STUDY_ID].run_id
        digest = hashlib.sha256()
        files = [path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.startswith(".")]
        for path in files:
            digest.update(path.name.encode() + path.read_bytes())
        if self._study_tags.get(_FILES) != digest.hexdigest()[:16]:
            self._client.log_text(run_id, self._header["text"], "study.toml")
            for path in files:
                inside = path.parent.relative_to(folder)
                self._client.log_artifact(run_id, str(path), inside.as_posix() if inside.parts else None)
                self._beat(0)
            self._client.set_tag(run_id, _FILES, digest.hexdigest()[:16])
        return True

    def _scan(self, condition: str) -> dict[str, str]:
        """Learns what MLflow holds, and deletes doubles. Returns the tags of the study's own run."""
        study_tags: dict[str, str] = {}
        found: dict[str, Held] = {}
        token, query = None, f"tags.`{STUDY}` = '{self._header['uid']}'{condition}"
        while True:
            page = self._client.search_runs([self._experiment], query, ViewType.ALL, 1000, page_token=token)
            for run in page:
                uid, info = run.data.tags[ID], run.info
                held = Held(info.run_id, run.data.tags.get(SIGNATURE), info.status, info.lifecycle_stage == "active")
                kept, *double = sorted(
                    {held, found.get(uid, held)}, key=lambda h: (not h.active, not h.signature, h[0])
                )
                found[uid] = kept
                if double and double[0].active:
                    self._remove(double[0])
                if uid == STUDY_ID and kept is held and held.active:
                    study_tags = run.data.tags
            self._beat(0)
            if not (token := page.token):
                self._held |= found
                return study_tags

    def _send(self, entry: Entry) -> None:
        held = self._held.get(entry.uid)
        if not entry.wanted:
            if held and held.active:
                self._held[entry.uid] = self._remove(held)
            return
        if held is None:
            held = self._create(entry)
        elif not held.active:
            self._client.restore_run(held.run_id)
        if held.signature != entry.signature:
            self._log(entry, held)
        if held.status != entry.status:
            if entry.status == "RUNNING":
                self._client.update_run(held.run_id, "RUNNING")
            else:
                self._client.set_terminated(held.run_id, entry.status, _milliseconds(entry.ended or time.time()))
        self._held[entry.uid] = Held(held.run_id, entry.signature, entry.status)

    def _create(self, entry: Entry) -> Held:
        tags = {ID: entry.uid, STUDY: self._header["uid"], KIND: entry.kind}
        if entry.parent in self._held:
            tags["mlflow.parentRunId"] = self._held[entry.parent].run_id
        return Held(
            self._client.create_run(self._experiment, _milliseconds(entry.started), tags, entry.name[:250]).info.run_id
        )

    def _log(self, entry: Entry, held: Held) -> None:
        """The latest value of a metric is the one that counts, so a changed reference only needs logging again."""
        now = _milliseconds(time.time())
        metrics = [Metric(name, value, now, 0) for name, value in entry.metrics.items() if value is not None]
        tags = [RunTag(name, value) for name, value in (entry.tags | {SIGNATURE: entry.signature}).items()]
        params = []
        if held.status != "FINISHED":
            params = [Param(name, as_text(value)) for name, value in entry.params.items() if value is not None]
            metrics += self._curve(entry)
        if held.status == "FAILED" and entry.kind == "run" and "error" not in entry.tags:
            tags.append(RunTag("error", ""))
        self._client.log_batch(held.run_id, metrics, params, tags, synchronous=True)

    def _curve(self, entry: Entry) -> list[Any]:
        """The best makespan so far, with evaluations as steps."""
        if entry.key is None or not entry.metrics:
            return []
        points = [tuple(point) for point in thin(self._records.history(entry.key), _CURVE_POINTS)]
        points.append(tuple(entry.metrics[name] or 0 for name in ("evaluations", "seconds", "makespan")))
        by_step = {int(step): (value, _milliseconds(entry.started + at)) for step, at, value in points}
        return [Metric("best_makespan", value, at, step) for step, (value, at) in by_step.items()]

    def _remove(self, held: Held) -> Held:
        """Deleting only hides a run: MLflow can restore it."""
        if held.status == "RUNNING":
            self._client.set_terminated(held.run_id, "KILLED")
            held = held._replace(status="KILLED")
        self._client.delete_run(held.run_id)
        return held._replace(active=False)

    def _totals(self) -> dict[str, float | None]:
        mean = (
            "SELECT AVG(100 * (makespan - reference) / IIF(reference, reference, 1)) "
            f"FROM ({RUN_ROWS} AND standing = 'current')"
        )
        counts = self._records.counts()
        return {
            "mean_rpd": self._records.query(mean).fetchone()[0],
            "runs": counts["runs"],
            "failed_runs": counts["failed"],
        }


def _milliseconds(seconds: float) -> int:
    return int(seconds * 1000)
