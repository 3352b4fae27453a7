"""Making an MLflow experiment equal to a study in the ledger.

The study's own run remembers up to which change of the ledger MLflow is complete. Writing an entry twice does no harm,
so the mirror can be killed anywhere, and a later one goes on from there. After an error a `Mirror` is thrown away.
"""

import sqlite3
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace

from mlflow import MlflowClient
from mlflow.entities import Experiment, Run, RunTag

from instances.errors import notice
from solver.keys import stable_hash
from tracking.ledger.columns import read_measurements
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import Changes, StoredTrial, StudyRecords
from tracking.mirror.mlflow.entries import (
    SIGNATURE,
    STUDY_ID,
    VERDICT,
    MlflowEntry,
    leading_mean_rpd,
    run_entry,
    study_entry,
    trial_entry,
)
from tracking.mirror.mlflow.summaries import Summaries
from tracking.mirror.mlflow.writers.writing import RunWriter, storable_text
from tracking.records.definition import StoredStudy

# Tags of the study's own run.
_CURSOR = "shoptune.mirrored"  # the write of the ledger up to which MLflow is complete
_SESSION = "shoptune.session"  # a random name of the `Mirror` that wrote last
_CHECKED = "shoptune.checked"  # when the experiment was last updated, as that `Mirror` saw it
_DESCRIPTION = "mlflow.note.content"
_WRITTEN = "shoptune.described"  # the hash of the description that we wrote last


class Mirror:
    """Copies `records` into `experiment`, by `writer`. With `thorough` it compares every run, old ones too."""

    def __init__(
        self,
        client: MlflowClient,
        experiment: Experiment,
        writer: RunWriter,
        records: StudyRecords,
        thorough: bool,
        tell_user: Callable[[str], None] = notice,
    ) -> None:
        self._client = client
        self._writer = writer
        self._records = records
        self._running: dict[str, MlflowEntry] = {}
        # In an experiment of another name, the runs of several studies may lie side by side.
        self._shared_tags = {} if experiment.name == records.name else {"study": records.name}
        self._summaries = Summaries(client, experiment.experiment_id, records, self._shared_tags, tell_user)
        study = records.study()
        stored = writer.study_run()
        tags = {}
        if stored and stored.active:
            run = client.get_run(stored.run_id)
            adopt_description(client, run)
            tags = run.data.tags
        # Restoring an experiment brings back all its runs, those that the study had dropped too. It sets this time.
        updated = str(experiment.last_update_time)
        if thorough or tags.get(_CHECKED, str(experiment.creation_time)) != updated:
            tags = {}
        self.complete_up_to = int(tags.get(_CURSOR, 0))
        if self.complete_up_to > study.change:
            self.complete_up_to = 0  # the ledger was restored from an older copy
        session = uuid.uuid4().hex
        writer.resume(tags.get(_SESSION), session)
        if stored and self.complete_up_to:
            self._study_run = stored.run_id
        else:
            self._study_run = self._send_study(replace(study, state="running"))
        notes = {_CURSOR: str(self.complete_up_to), _CHECKED: updated, _SESSION: session}
        client.log_batch(self._study_run, tags=[RunTag(*note) for note in notes.items()], synchronous=True)
        self._runs = Changes(records, "runs", self.complete_up_to)
        self._trials = Changes(records, "trials", self.complete_up_to)

    def step(self) -> bool:
        """Sends one page of changes. Returns whether the ledger had more."""
        study = self._records.study()
        self._summaries.refresh(study)  # first, so that they never wait for a backlog of single runs
        if study.change == self.complete_up_to:
            return False
        definition = study.definition
        running = study.is_running
        if running:
            self._send_study(study)
        runs = self._runs.take(self._writer.page, study.change)
        trials = [StoredTrial.read(row) for row in self._trials.take(self._writer.page, study.change)]
        parents = {STUDY_ID: self._study_run}
        parents |= self._send([trial_entry(trial, running) for trial in self._with_parents(trials, runs)], parents)
        measured = read_measurements(self._records.connection, (row["key"] for row in runs))
        entries = [run_entry(row, definition, measured.get(row["key"])) for row in runs]
        self._send(entries, parents)
        complete = min(self._runs.complete_up_to, self._trials.complete_up_to)
        if complete == study.change and not running:
            self._send_study(study)
        self._client.set_tag(self._study_run, _CURSOR, complete, synchronous=True)
        self.complete_up_to = complete
        return complete < study.change

    def abandon(self) -> None:
        """Leaves the unsent for later, but nothing marked as running."""
        self._send([replace(entry, status="KILLED") for entry in self._running.values()], {STUDY_ID: self._study_run})
        study = self._records.study()
        if study.is_running:
            study = replace(study, state="interrupted")
        self._summaries.refresh(study)

    def _with_parents(self, trials: list[StoredTrial], runs: list[sqlite3.Row]) -> list[StoredTrial]:
        """A trial's last change may come long after its runs, which cannot be nested until it is there."""
        missing = {row["trial_uid"] for row in runs} - {None, *(trial.uid for trial in trials)}
        return trials + self._records.trials_with(missing)

    def _send_study(self, study: StoredStudy) -> str:
        totals = {} if study.is_running else self._totals()
        entry = study_entry(study, totals)
        run_id = self._send([entry], {})[STUDY_ID]
        if VERDICT in entry.tags:
            describe(self._client, run_id, storable_text(entry.tags[VERDICT]))
        return run_id

    def _totals(self) -> dict[str, float | None]:
        """A mean over all solvers says little of any, so `mean_rpd` is the leader's."""
        totals = self._records.totals()
        stored = read_overview(self._records)
        leading = leading_mean_rpd(stored.overview) if stored else None
        return totals | {"mean_rpd": leading, "pooled_mean_rpd": totals["mean_rpd"]}

    def _send(self, entries: Sequence[MlflowEntry], parents: dict[str, str]) -> dict[str, str]:
        if self._shared_tags:
            entries = [replace(entry, tags=entry.tags | self._shared_tags) for entry in entries]
        ids = self._writer.write(entries, parents) if entries else {}
        for entry in entries:
            self._running.pop(entry.uid, None)
            if entry.wanted and entry.status == "RUNNING":
                self._running[entry.uid] = entry
        return ids


def describe(client: MlflowClient, run_id: str, verdict: str) -> None:
    """Makes `verdict` the description of the run `run_id`, unless a user has typed or deleted one."""
    tags = client.get_run(run_id).data.tags
    description = tags.get(_DESCRIPTION)
    is_ours = tags.get(_WRITTEN) == (None if description is None else stable_hash(description))
    if is_ours and description != verdict:
        notes = [RunTag(_DESCRIPTION, verdict), RunTag(_WRITTEN, stable_hash(verdict))]
        client.log_batch(run_id, tags=notes, synchronous=True)


def adopt_description(client: MlflowClient, run: Run) -> None:
    """Earlier releases wrote the description without its hash, but the run's signature covers it.

    If that still holds for `run`, nobody has edited the description, and it is marked as ours.
    """
    tags = run.data.tags
    if _WRITTEN in tags or _DESCRIPTION not in tags:
        return
    signed = {name: value for name, value in tags.items() if name in ("kind", _DESCRIPTION) or name.startswith("best.")}
    metrics = {"mean_rpd": None} | {
        name: int(value) if name in ("runs", "failed_runs") else value for name, value in run.data.metrics.items()
    }
    if stable_hash(run.info.status, metrics, signed)[:16] == tags.get(SIGNATURE):
        client.set_tag(run.info.run_id, _WRITTEN, stable_hash(tags[_DESCRIPTION]), synchronous=True)
