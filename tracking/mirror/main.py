"""The mirror's process. It only reads the ledger.

Its standard input brings one line of JSON with its orders, then `finish` or `stop`. When that input closes, the
driver is gone and so is this process. Its standard output takes lines of JSON that say how far it is.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from tracking.ledger.connection import open_ledger
from tracking.ledger.reader import StudyRecords
from tracking.mirror.target import Target
from tracking.workspace import Workspace

_IDLE_SECONDS = 1.0
_LAST_TRIES = 4  # in a row without progress, once the driver is waiting


class _Process:
    def __init__(self, orders: dict[str, Any]) -> None:
        self.workspace, self.target = Workspace(orders["workspace"]), Target(orders["uri"])
        self.study, self.mode, self.polite = orders["study"], orders["mode"], orders["polite"]
        self.told = threading.Event()
        self.hurried = False
        self.failures = 0
        self.dealt_with = 0
        self._last_beat = 0.0
        self._output = os.fdopen(os.dup(1), "w", buffering=1)
        os.dup2(2, 1)  # what libraries print must not mix with our lines

    def listen(self) -> None:
        for line in sys.stdin:
            self.hurried = line.strip() == "stop"
            self.failures = 0
            self.told.set()
        os._exit(1)

    def say(self, **news: Any) -> None:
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

    def persist(self, job: Callable[[StudyRecords], None], topic: str) -> None:
        """Does a job, starting it anew after each error: for ever while the study runs, a few times after that."""
        while True:
            try:
                with open_ledger(self.workspace) as connection:
                    job(StudyRecords(connection, self.study))
                self.say(**{topic: None})
                return
            except Exception as error:
                self.say(**{topic: self.target.scrub(f"{type(error).__name__}: {error}").split("\n")[0][:400]})
            self.failures += 1
            if self.told.is_set() and (self.hurried or self.failures >= _LAST_TRIES):
                return
            delay = min(30.0, 0.5 * 2 ** min(self.failures, 10))
            time.sleep(delay) if self.told.is_set() else self.told.wait(delay)

    def to_mlflow(self, records: StudyRecords) -> None:
        from tracking.mirror.mlflow_copy import Mirror
        from tracking.mirror.mlflow_store import open_client, open_experiment

        client = open_client(self.workspace, self.target)
        self.say(opened=True)
        if self.polite:
            os.setpriority(os.PRIO_PROCESS, 0, max(os.getpriority(os.PRIO_PROCESS, 0), 15))
        experiment = open_experiment(client, self.workspace, self.target, self.study)
        mirror = Mirror(client, experiment, records, self.beat, thorough=self.mode == "sync")
        self.say(complete_up_to=mirror.complete_up_to)
        try:
            while self.mode != "attach":
                last_round = self.told.is_set()
                more = mirror.step()
                self.say(complete_up_to=mirror.complete_up_to, waiting=mirror.waiting(), error=None)
                if last_round and not more:
                    break
                if not mirror.waiting():
                    self.told.wait(_IDLE_SECONDS)
        except _HurriedError:
            mirror.abandon()
            return
        self.say(done=mirror.attach(self.workspace))

    def to_optuna(self, records: StudyRecords) -> None:
        if self.mode == "attach" or records.header()["definition"]["kind"] != "tune":
            return
        from tracking.mirror.optuna_copy import OptunaCopy

        copy = OptunaCopy(self.workspace, records)
        while True:
            last_round = self.told.is_set()
            copy.update()
            if last_round:
                return
            self.told.wait(2 * _IDLE_SECONDS)


class _HurriedError(Exception):
    pass


def main() -> None:
    process = _Process(json.loads(sys.stdin.readline()))
    threading.Thread(target=process.listen, daemon=True).start()
    if process.mode == "create":
        from tracking.mirror.mlflow_store import open_client

        open_client(process.workspace, process.target)
        process.say(done=True)
        os._exit(0)
    # A mirror whose driver was killed may take a moment to notice; its successor waits for it here.
    with process.workspace.lock("attach" if process.mode == "attach" else "mirror", process.study):
        import sqlalchemy.orm  # noqa: F401 (both threads need it, and importing it from two at once can deadlock)

        optuna = threading.Thread(target=process.persist, args=(process.to_optuna, "optuna_error"), daemon=True)
        optuna.start()
        process.persist(process.to_mlflow, "error")
        optuna.join()
    os._exit(0)


if __name__ == "__main__":
    main()
