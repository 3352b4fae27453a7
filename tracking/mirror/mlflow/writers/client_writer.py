"""Writing runs through MLflow's client, several at once.

A run takes three requests, and one that fails may still have been carried out. So each run carries its entry's uid and
a signature of its values, and after any error or kill it is looked up before it is written again.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from typing import NamedTuple

from mlflow import MlflowClient

from tracking.mirror.mlflow.entries import STUDY_ID, MlflowEntry
from tracking.mirror.mlflow.writers.client_requests import ClientRequests
from tracking.mirror.mlflow.writers.run_index import RunIndex
from tracking.mirror.mlflow.writers.writing import StoredRun

_PAUSES = (0.2, 1.0, 3.0)  # before each retry of one run


class _Job(NamedTuple):
    """An entry to be written, over the run that the index has for it. Without `entry`, its run is only looked up."""

    uid: str
    entry: MlflowEntry | None = None
    indexed: StoredRun | None = None


class _JobResult(NamedTuple):
    run: StoredRun | None  # as it is afterwards
    looked_up: bool


class ClientWriter:
    """A `RunWriter` for any store, a server included.

    Args:
        client: Of that store.
        experiment: The id of the experiment.
        study: The uid of the study.
        index: What earlier writers knew of the study's runs. It is closed with this writer.
        threads: How many requests may be under way at once.
        note_progress: Called after each piece of work, with the number of runs that it has dealt with.
    """

    page = 100

    def __init__(
        self,
        client: MlflowClient,
        experiment: str,
        study: str,
        index: RunIndex,
        threads: int,
        note_progress: Callable[[int], None],
    ) -> None:
        self._requests = ClientRequests(client, experiment, study)
        self._index = index
        self._threads = threads
        self._note_progress = note_progress

    def study_run(self) -> StoredRun | None:
        copies = self._requests.copies_of(STUDY_ID)
        return copies[0] if copies else None

    def resume(self, last_session: str | None, session: str) -> None:
        if self._index.is_valid_after(last_session):
            self._look_up(self._index.unanswered())
        else:
            self._rebuild_index()
        # After both, since this process may be killed before MLflow hears of the new session.
        self._index.set_valid_after(last_session, session)

    def write(self, entries: Sequence[MlflowEntry], parents: Mapping[str, str]) -> dict[str, str]:
        jobs = {}
        for entry in entries:
            indexed = self._index.get(entry.uid)
            if _differs(entry, indexed):
                jobs[entry.uid] = _Job(entry.uid, entry, indexed)
        self._index.put_in_doubt(jobs)
        self._do_all(list(jobs.values()), parents)
        unchanged_runs = {entry.uid for entry in entries if entry.kind == "run"} - jobs.keys()
        self._note_progress(len(unchanged_runs))
        run_ids = {}
        for entry in entries:
            if entry.wanted and (stored := self._index.get(entry.uid)):
                run_ids[entry.uid] = stored.run_id
        return run_ids

    def settle(self) -> None:
        """A slow server may have created a run after we looked for it in vain."""
        self._look_up(self._index.in_doubt())
        self._index.end_doubts()

    def close(self) -> None:
        self._index.close()

    def _look_up(self, uids: Sequence[str]) -> None:
        self._do_all([_Job(uid) for uid in uids], parents={})

    def _do_all(self, jobs: Sequence[_Job], parents: Mapping[str, str]) -> None:
        """Once a job has failed for good, no other is begun, and its error is raised."""
        pool = ThreadPoolExecutor(self._threads)
        futures = {pool.submit(self._do_with_retries, job, parents): job for job in jobs}
        try:
            for future in as_completed(futures):
                future.result()
                entry = futures[future].entry
                wrote_a_run = entry is not None and entry.kind == "run"
                self._note_progress(int(wrote_a_run))
        finally:
            pool.shutdown(cancel_futures=True)
            self._update_index(futures)

    def _update_index(self, futures: Mapping[Future[_JobResult], _Job]) -> None:
        """A job that has failed is left out, and so its entry stays in doubt."""
        known = {}
        to_recheck = []
        for future, job in futures.items():
            if future.cancelled():
                if job.entry:  # no request was sent, so the run is as the index had it
                    known[job.uid] = job.indexed
            elif not future.exception():
                result = future.result()
                known[job.uid] = result.run
                if result.looked_up:
                    to_recheck.append(job.uid)
        self._index.put(known, to_recheck)

    def _do_with_retries(self, job: _Job, parents: Mapping[str, str]) -> _JobResult:
        look_up = job.entry is None
        for pause in _PAUSES:
            try:
                return self._do(job, parents, look_up)
            except Exception:
                look_up = True
                time.sleep(pause)
        return self._do(job, parents, look_up)

    def _do(self, job: _Job, parents: Mapping[str, str], look_up: bool) -> _JobResult:
        run = job.indexed
        if look_up:
            run = self._requests.keep_one(self._requests.copies_of(job.uid))
        if job.entry:
            run = self._requests.send(job.entry, run, parents)
        return _JobResult(run, look_up)

    def _rebuild_index(self) -> None:
        """Reads all the study's runs, and deletes the doubles among them."""
        self._index.clear()
        for page in self._requests.all_runs():
            kept: dict[str, StoredRun | None] = {}
            for uid, run in page:
                copies = {run}
                if earlier := kept.get(uid) or self._index.get(uid):
                    copies.add(earlier)
                kept[uid] = self._requests.keep_one(copies)
            self._index.put(kept)
            self._note_progress(0)


def _differs(entry: MlflowEntry, stored: StoredRun | None) -> bool:
    if stored is None:
        return entry.wanted
    if entry.wanted:
        return not stored.matches(entry)
    return stored.active
