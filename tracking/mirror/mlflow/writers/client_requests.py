"""The requests that find, write and delete one run through MLflow's client. Several threads make them at once.

On a server with permissions, a user who may edit an experiment can neither delete nor restore its runs. A run that
should go is then withdrawn: its kind says so, which takes it out of our views and searches.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag, ViewType
from mlflow.exceptions import MlflowException

from tracking.mirror.mlflow.entries import ID, KIND, SIGNATURE, STUDY, MlflowEntry
from tracking.mirror.mlflow.writers.writing import StoredRun, batch, best_first, end_time, identity, milliseconds

_RUNS_A_SEARCH = 1000
_WITHDRAWN = "withdrawn"  # a kind


class ClientRequests:
    """For the runs of the study whose uid is `study`, in the experiment whose id is `experiment`."""

    def __init__(self, client: MlflowClient, experiment: str, study: str) -> None:
        self._client = client
        self._experiment = experiment
        self._study = study

    def copies_of(self, uid: str) -> list[StoredRun]:
        """The runs that claim to be the entry `uid`, deleted ones too, with the one to keep first."""
        return best_first(stored_run(run) for run in self._search(f" AND tags.`{ID}` = '{uid}'"))

    def runs_of(self, kind: str) -> list[Run]:
        """The runs of one `kind`, deleted ones too, newest first."""
        condition = f" AND tags.`{KIND}` = '{kind}'"
        page = self._search(condition)
        runs = list(page)
        while page.token:
            page = self._search(condition, page.token)
            runs += page
        return runs

    def all_runs(self) -> Iterator[list[tuple[str, StoredRun]]]:
        """Every run of the study with its entry's uid, a page at a time."""
        token = None
        while True:
            page = self._search("", token)
            yield [(run.data.tags[ID], stored_run(run)) for run in page]
            token = page.token
            if not token:
                return

    def keep_one(self, copies: Iterable[StoredRun]) -> StoredRun | None:
        """Returns the best of an entry's `copies`, and deletes the others."""
        ranked = best_first(copies)
        for double in ranked[1:]:
            if double.active:
                self.delete(double)
        return ranked[0] if ranked else None

    def send(self, entry: MlflowEntry, stored: StoredRun | None, parents: Mapping[str, str]) -> StoredRun | None:
        """Makes the run `stored`, or else a new one, equal to `entry`. Returns the run as it is afterwards."""
        if not entry.wanted:
            if stored and stored.active:
                return self.delete(stored)
            return stored
        if stored is None or not (stored.active or self._try_to_revive(stored, entry.kind)):
            stored = self.create(entry, parents, {})
        if stored.signature != entry.signature:
            self._log_values(entry, stored)
        self._set_status(entry, stored)
        return StoredRun(stored.run_id, entry.signature, entry.status)

    def create(self, entry: MlflowEntry, parents: Mapping[str, str], further_tags: Mapping[str, str]) -> StoredRun:
        """A run for `entry`, as yet without its values."""
        tags = {**further_tags, **identity(entry, self._study, parents)}
        run = self._client.create_run(self._experiment, milliseconds(entry.started), tags)
        return StoredRun(run.info.run_id)

    def _log_values(self, entry: MlflowEntry, stored: StoredRun) -> None:
        logged = batch(entry, stored)
        self._client.log_batch(
            stored.run_id,
            [Metric(*metric) for metric in logged.metrics],
            [Param(*param) for param in logged.params.items()],
            [RunTag(*tag) for tag in logged.tags.items()],
            synchronous=True,
        )

    def _set_status(self, entry: MlflowEntry, stored: StoredRun) -> None:
        has_new_status = stored.status != entry.status
        # A trial or a study with new values has run again, and so has ended later. A run only has a new reference.
        has_new_end = entry.kind != "run" and stored.signature != entry.signature
        if entry.status == "RUNNING":
            if has_new_status:
                self._client.update_run(stored.run_id, "RUNNING")
        elif has_new_status or has_new_end:
            self._client.set_terminated(stored.run_id, entry.status, end_time(entry))

    def delete(self, stored: StoredRun) -> StoredRun:
        """Or else withdraws it. Returns the run as it is afterwards."""
        if not self.try_to_delete(stored):
            return self.withdraw(stored)
        return stored._replace(active=False, status="KILLED" if stored.status == "RUNNING" else stored.status)

    def try_to_delete(self, stored: StoredRun) -> bool:
        """False if the user may not. Deleting only hides a run: MLflow can restore it."""
        if stored.status == "RUNNING":  # a deleted run cannot be changed
            self._client.set_terminated(stored.run_id, "KILLED")
        return _if_permitted(self._client.delete_run, stored.run_id)

    def withdraw(self, stored: StoredRun) -> StoredRun:
        """For a run that the user may not delete. It keeps the time at which it ended."""
        self._client.update_run(stored.run_id, "KILLED")
        self._client.set_tag(stored.run_id, KIND, _WITHDRAWN, synchronous=True)
        return stored._replace(active=False, status="KILLED")

    def _try_to_revive(self, stored: StoredRun, kind: str) -> bool:
        """Undoes `delete`. False if the user may not."""
        is_deleted = self._client.get_run(stored.run_id).info.lifecycle_stage != "active"
        if is_deleted and not _if_permitted(self._client.restore_run, stored.run_id):
            return False
        self._client.set_tag(stored.run_id, KIND, kind, synchronous=True)
        return True

    def _search(self, condition: str, token: str | None = None) -> Any:
        query = f"tags.`{STUDY}` = '{self._study}'{condition}"
        return self._client.search_runs([self._experiment], query, ViewType.ALL, _RUNS_A_SEARCH, page_token=token)


def stored_run(run: Run) -> StoredRun:
    is_active = run.info.lifecycle_stage == "active" and run.data.tags.get(KIND) != _WITHDRAWN
    return StoredRun(run.info.run_id, run.data.tags.get(SIGNATURE), run.info.status, is_active)


def _if_permitted(request: Callable[[str], None], run_id: str) -> bool:
    try:
        request(run_id)
    except MlflowException as error:
        if error.error_code != "PERMISSION_DENIED":
            raise
        return False
    return True
