"""Writing runs through MLflow's client, several at once.

A run takes three requests, and one that fails may still have been carried out. So each run carries its entry's id and
a signature of its values, and after any error or kill it is looked up before it is written again.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag, ViewType

from tracking.mirror.mlflow.entries import ID, SIGNATURE, STUDY, STUDY_ID, Entry
from tracking.mirror.mlflow.writers.run_index import RunIndex
from tracking.mirror.mlflow.writers.writing import Held, batch, best_first, end_time, identity, milliseconds

_PAUSES = (0.2, 1.0, 3.0)  # before each retry of one run


class ClientWriter:
    page = 100

    def __init__(
        self,
        client: MlflowClient,
        experiment: str,
        study: str,
        index: RunIndex,
        requests: int,
        beat: Callable[[int], None],
    ) -> None:
        self._client, self._experiment, self._study = client, experiment, study
        self._index, self._requests, self._beat = index, requests, beat

    def study_run(self) -> Held | None:
        return next(iter(self._copies(STUDY_ID)), None)

    def resume(self, last_session: str | None, session: str) -> None:
        if self._index.knows(last_session):
            self._check(self._index.doubts(checked_too=False))
        else:
            self._scan()
        self._index.trust(last_session, session)

    def write(self, entries: Sequence[Entry], parents: Mapping[str, str]) -> dict[str, str]:
        jobs = {}
        for entry in entries:
            held = self._index.get(entry.uid)
            if not (held and held.matches(entry)) if entry.wanted else held and held.active:
                jobs[entry.uid] = partial(self._send, entry, parents), held
        runs = {entry.uid for entry in entries if entry.kind == "run"}
        self._index.doubt(jobs)
        self._perform(jobs, counted=runs)
        self._beat(len(runs - jobs.keys()))
        return {entry.uid: held.run_id for entry in entries if entry.wanted and (held := self._index.get(entry.uid))}

    def settle(self) -> None:
        """A slow server may have created a run after we looked for it in vain."""
        self._check(self._index.doubts(checked_too=True))
        self._index.end_doubts()

    def close(self) -> None:
        self._index.close()

    def _check(self, uids: Sequence[str]) -> None:
        self._perform(dict.fromkeys(uids, (None, None)), counted=set())

    def _perform(self, jobs: Mapping[str, tuple[Any, Held | None]], counted: set[str]) -> None:
        """After a job's last retry, no other is begun; what is known by then goes into the index."""
        pool = ThreadPoolExecutor(self._requests)
        futures = {pool.submit(self._persist, uid, *job): uid for uid, job in jobs.items()}
        try:
            for future in as_completed(futures):
                future.result()
                self._beat(futures[future] in counted)
        finally:
            pool.shutdown(cancel_futures=True)
            ended = {uid: f.result() for f, uid in futures.items() if not f.cancelled() and not f.exception()}
            untouched = {uid: jobs[uid][1] for f, uid in futures.items() if f.cancelled() and jobs[uid][0]}
            known = untouched | {uid: held for uid, (held, _) in ended.items()}
            self._index.put(known, in_doubt=[uid for uid, (_, doubted) in ended.items() if doubted])

    def _persist(
        self, uid: str, send: Callable[[Held | None], Held | None] | None, held: Held | None
    ) -> tuple[Held | None, bool]:
        """The run as it is afterwards, and whether it had to be looked up. Without `send`, it is only looked up."""
        doubted, pauses = send is None, list(_PAUSES)
        while True:
            try:
                held = self._only(self._copies(uid)) if doubted else held
                return send(held) if send else held, doubted
            except Exception:
                if not pauses:
                    raise
            doubted = True
            time.sleep(pauses.pop(0))

    def _send(self, entry: Entry, parents: Mapping[str, str], held: Held | None) -> Held | None:
        if not entry.wanted:
            return self._remove(held) if held and held.active else held
        if held is None:
            tags = identity(entry, self._study, parents)
            held = Held(self._client.create_run(self._experiment, milliseconds(entry.started), tags).info.run_id)
        elif not held.active:
            self._client.restore_run(held.run_id)
        if held.signature != entry.signature:
            logged = batch(entry, held)
            self._client.log_batch(
                held.run_id,
                [Metric(*metric) for metric in logged.metrics],
                [Param(*param) for param in logged.params.items()],
                [RunTag(*tag) for tag in logged.tags.items()],
                synchronous=True,
            )
        ends_anew = entry.kind != "run" and held.signature != entry.signature
        if entry.status != "RUNNING" and (held.status != entry.status or ends_anew):
            self._client.set_terminated(held.run_id, entry.status, end_time(entry))
        elif held.status != entry.status:
            self._client.update_run(held.run_id, "RUNNING")
        return Held(held.run_id, entry.signature, entry.status)

    def _remove(self, held: Held) -> Held:
        """Deleting only hides a run: MLflow can restore it."""
        if held.status == "RUNNING":
            self._client.set_terminated(held.run_id, "KILLED")
            held = held._replace(status="KILLED")
        self._client.delete_run(held.run_id)
        return held._replace(active=False)

    def _only(self, copies: Sequence[Held]) -> Held | None:
        """Deletes all but the first."""
        for double in copies[1:]:
            if double.active:
                self._remove(double)
        return copies[0] if copies else None

    def _copies(self, uid: str) -> list[Held]:
        return best_first(map(_held, self._search(f" AND tags.`{ID}` = '{uid}'")))

    def _scan(self) -> None:
        self._index.clear()
        token = None
        while True:
            page = self._search("", token)
            found: dict[str, Held | None] = {}
            for run in page:
                uid = run.data.tags[ID]
                other = found.get(uid) or self._index.get(uid)
                found[uid] = self._only(best_first({_held(run), other or _held(run)}))
            self._index.put(found)
            self._beat(0)
            if not (token := page.token):
                return

    def _search(self, condition: str, token: str | None = None) -> Any:
        query = f"tags.`{STUDY}` = '{self._study}'{condition}"
        return self._client.search_runs([self._experiment], query, ViewType.ALL, 1000, page_token=token)


def _held(run: Run) -> Held:
    return Held(run.info.run_id, run.data.tags.get(SIGNATURE), run.info.status, run.info.lifecycle_stage == "active")
