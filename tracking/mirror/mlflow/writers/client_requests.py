"""The requests that find, write and delete one run through MLflow's client. Several threads make them at once."""

from collections.abc import Iterable, Iterator, Mapping

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag, ViewType
from mlflow.store.entities import PagedList

from tracking.mirror.mlflow.entries import ID, KIND, SIGNATURE, STUDY, Entry
from tracking.mirror.mlflow.writers.writing import StoredRun, batch, best_first, end_time, identity, milliseconds

_RUNS_A_SEARCH = 1000


class ClientRequests:
    """For the runs of the study whose uid is `study`, in the experiment whose id is `experiment`."""

    def __init__(self, client: MlflowClient, experiment: str, study: str) -> None:
        self._client = client
        self._experiment = experiment
        self._study = study

    def copies_of(self, uid: str) -> list[StoredRun]:
        """The runs that claim to be the entry `uid`, deleted ones too, with the one to keep first."""
        return best_first(stored_run(run) for run in self._search(f" AND tags.`{ID}` = '{uid}'"))

    def active_runs(self, kind: str) -> list[Run]:
        """The runs of one `kind` that are not deleted."""
        condition = f" AND tags.`{KIND}` = '{kind}'"
        page = self._search(condition, view=ViewType.ACTIVE_ONLY)
        runs = list(page)
        while page.token:
            page = self._search(condition, page.token, ViewType.ACTIVE_ONLY)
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

    def send(self, entry: Entry, stored: StoredRun | None, parents: Mapping[str, str]) -> StoredRun | None:
        """Makes the run `stored`, or else a new one, equal to `entry`. Returns the run as it is afterwards."""
        if not entry.wanted:
            if stored and stored.active:
                return self.delete(stored)
            return stored
        if stored is None:
            stored = self.create(entry, parents, {})
        elif not stored.active:
            self._client.restore_run(stored.run_id)
        if stored.signature != entry.signature:
            self._log_values(entry, stored)
        self._set_status(entry, stored)
        return StoredRun(stored.run_id, entry.signature, entry.status)

    def create(self, entry: Entry, parents: Mapping[str, str], further_tags: Mapping[str, str]) -> StoredRun:
        """A run for `entry`, as yet without its values."""
        tags = {**further_tags, **identity(entry, self._study, parents)}
        run = self._client.create_run(self._experiment, milliseconds(entry.started), tags)
        return StoredRun(run.info.run_id)

    def _log_values(self, entry: Entry, stored: StoredRun) -> None:
        logged = batch(entry, stored)
        self._client.log_batch(
            stored.run_id,
            [Metric(*metric) for metric in logged.metrics],
            [Param(*param) for param in logged.params.items()],
            [RunTag(*tag) for tag in logged.tags.items()],
            synchronous=True,
        )

    def _set_status(self, entry: Entry, stored: StoredRun) -> None:
        has_new_status = stored.status != entry.status
        # A trial or a study with new values has run again, and so has ended later. A run only has a new reference.
        has_new_end = entry.kind != "run" and stored.signature != entry.signature
        if entry.status == "RUNNING":
            if has_new_status:
                self._client.update_run(stored.run_id, "RUNNING")
        elif has_new_status or has_new_end:
            self._client.set_terminated(stored.run_id, entry.status, end_time(entry))

    def delete(self, stored: StoredRun) -> StoredRun:
        """Deleting only hides a run: MLflow can restore it."""
        if stored.status == "RUNNING":
            self._client.set_terminated(stored.run_id, "KILLED")
            stored = stored._replace(status="KILLED")
        self._client.delete_run(stored.run_id)
        return stored._replace(active=False)

    def _search(self, condition: str, token: str | None = None, view: int = ViewType.ALL) -> PagedList[Run]:
        query = f"tags.`{STUDY}` = '{self._study}'{condition}"
        return self._client.search_runs([self._experiment], query, view, _RUNS_A_SEARCH, page_token=token)


def stored_run(run: Run) -> StoredRun:
    is_active = run.info.lifecycle_stage == "active"
    return StoredRun(run.info.run_id, run.data.tags.get(SIGNATURE), run.info.status, is_active)
