"""A process of the mirror: it copies a study to MLflow, or to Optuna. It only reads the ledger.

Its standard input brings one line of JSON with its orders, then `finish` or `stop`. When that input closes, the
driver is gone and so is this process. Its standard output takes lines of JSON that say how far it is.
"""

import gc
import json
import os
import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from tracking.ledger.connection import open_ledger
from tracking.ledger.destination import read_destination
from tracking.ledger.reader import StudyRecords
from tracking.mirror.target import RefusedError, Target
from tracking.workspace import Workspace

_IDLE_SECONDS = 1.0
_LAST_TRIES = 4  # in a row without progress, once the driver is waiting
_OPTUNA_SHARE = 0.1  # of a core, while the study runs


class _Process:
    def __init__(self, orders: dict[str, Any]) -> None:
        self.workspace, self.target = Workspace(orders["workspace"]), Target(orders["uri"])
        self.study, self.mode, self.polite = orders["study"], orders["mode"], orders["polite"]
        self.told = threading.Event()
        self.hurried = False
        self.failures = 0
        self.dealt_with = 0
        self._last_beat = 0.0
        self._output, self._saying = os.fdopen(os.dup(1), "w", buffering=1), threading.Lock()
        os.dup2(2, 1)  # what libraries print must not mix with our lines

    def listen(self) -> None:
        for line in sys.stdin:
            self.hurried = line.strip() == "stop"
            self.failures = 0
            self.told.set()
        os._exit(1)

    def say(self, **news: Any) -> None:
        with self._saying:
            self._output.write(json.dumps(news) + "\n")

    def beat(self, runs: int) -> None:
        self.dealt_with += runs
        if runs:
            self.failures = 0
        if time.monotonic() - self._last_beat > 0.2:
            self._last_beat = time.monotonic()
            self.say(dealt_with=self.dealt_with)
        if runs and self.hurried:
            raise _HurriedError

    @contextmanager
    def beating(self) -> Iterator[None]:
        """For long work on local files, during which the driver would take silence for a hang."""
        done = threading.Event()

        def keep_beating() -> None:
            while not done.wait(5):
                self.say()

        threading.Thread(target=keep_beating, daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def persist(self, job: Callable[[StudyRecords], None], topic: str) -> None:
        """Does a job, starting it anew after each error: for ever while the study runs, a few times after that."""
        while True:
            try:
                with open_ledger(self.workspace) as connection:
                    job(StudyRecords(connection, self.study))
                self.say(**{topic: None})
                return
            except RefusedError as error:
                self.say(**{topic: str(error)})
                if not self.told.is_set():
                    self.say(notice=f"Warning: nothing is sent to {self.target}: {error}.")
                return
            except Exception as error:
                self.say(**{topic: self.target.scrub(f"{type(error).__name__}: {error}").split("\n")[0][:400]})
            self.failures += 1
            if self.told.is_set() and (self.hurried or self.failures >= _LAST_TRIES):
                return
            delay = min(30.0, 0.5 * 2 ** min(self.failures, 10))
            time.sleep(delay) if self.told.is_set() else self.told.wait(delay)

    def yield_the_processor(self) -> None:
        if self.polite:
            os.setpriority(os.PRIO_PROCESS, 0, max(os.getpriority(os.PRIO_PROCESS, 0), 15))

    def prepare_store(self) -> None:
        from tracking.mirror.mlflow.sql_store import enter_mlflow_workspace, prepare_database, prepare_own_store

        if not self.target.uri:
            with self.beating():
                prepare_own_store(self.workspace, lambda notice: self.say(notice=notice))
        elif not self.target.is_server:
            enter_mlflow_workspace(self.target.address(self.workspace))
            prepare_database(self.target.address(self.workspace))

    def to_mlflow(self, records: StudyRecords) -> None:
        self.prepare_store()
        if self.mode == "prepare":
            self.say(done=True)
            return
        from mlflow.exceptions import MlflowException

        name = read_destination(records).experiment
        try:
            self.to_experiment(records, name)
        except MlflowException as error:
            if error.error_code != "PERMISSION_DENIED":
                raise
            answer = self.target.scrub(str(error)).split("\n")[0][:200]
            raise RefusedError(
                f"the server does not let you write to the experiment {name!r} ({answer}). If it is another user's, "
                f"name your own: `shoptune sync {shlex.quote(self.study)} --experiment NAME`, and the same option for "
                "`run`. Otherwise check your credentials, or ask its owner for the permission to edit"
            ) from None

    def to_experiment(self, records: StudyRecords, name: str) -> None:
        from mlflow import MlflowClient

        from tracking.mirror.mlflow.artifacts import attach
        from tracking.mirror.mlflow.store import choose_writer, open_experiment

        workspace, target = self.workspace, self.target
        client = MlflowClient(target.address(workspace))
        self.say(opened=True)
        self.yield_the_processor()
        if self.mode == "attach":
            experiment = client.get_experiment_by_name(name)
            if experiment is None or experiment.lifecycle_stage == "deleted":
                self.say(done=False)
                return
        else:
            experiment = open_experiment(client, workspace, target, name)
        with closing(
            choose_writer(client, experiment, workspace, target, records.header()["uid"], self.beat)
        ) as writer:
            if self.mode != "attach" and not self.follow(client, experiment, writer, records):
                return
            held = writer.study_run()
        if held and held.active:
            attach(client, held.run_id, records, workspace, target, self.beat, lambda notice: self.say(notice=notice))
        self.say(done=bool(held and held.active))

    def follow(self, client: Any, experiment: Any, writer: Any, records: StudyRecords) -> bool:
        """Until the driver has finished and MLflow has everything. False if it was told to stop before that."""
        from tracking.mirror.mlflow.copying import Mirror

        mirror = Mirror(client, experiment, writer, records, thorough=self.mode == "sync")
        self.mode = "follow"  # MLflow now remembers how far the check is, so a retry need not repeat it
        self.say(complete_up_to=mirror.complete_up_to)
        try:
            while True:
                last_round = self.told.is_set()
                more = mirror.step()
                self.say(complete_up_to=mirror.complete_up_to, error=None)
                if not more and last_round:
                    break
                if not more:
                    self.told.wait(_IDLE_SECONDS)
        except _HurriedError:
            mirror.abandon()
            return False
        writer.settle()
        return True

    def to_optuna(self, records: StudyRecords) -> None:
        from tracking.mirror.optuna_copy import OptunaCopy

        self.yield_the_processor()
        with self.beating():
            copy = OptunaCopy(self.workspace, records)
            while True:
                last_round, before = self.told.is_set(), time.process_time()
                copy.update()
                if last_round:
                    return
                self.told.wait(max(2 * _IDLE_SECONDS, min(60, (time.process_time() - before) / _OPTUNA_SHARE)))


class _HurriedError(Exception):
    pass


def main() -> None:
    gc.set_threshold(100_000)  # importing MLflow and building rows make many objects, and almost no cycles
    orders = json.loads(sys.stdin.readline())
    process = _Process(orders)
    threading.Thread(target=process.listen, daemon=True).start()
    optuna = orders["copy"] == "optuna"
    lock = "optuna" if optuna else process.mode if process.mode in ("attach", "prepare") else "mirror"
    # A mirror whose driver was killed may take a moment to notice; its successor waits for it here.
    with process.workspace.lock(lock, process.study):
        process.persist(*((process.to_optuna, "optuna_error") if optuna else (process.to_mlflow, "error")))
    os._exit(0)


if __name__ == "__main__":
    main()
