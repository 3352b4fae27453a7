"""What a mirror process does with a study: copy it to MLflow, or to Optuna. A job may be run again after any error.

MLflow and Optuna take seconds to import, so each is imported where it is first needed.
"""

import os
import shlex
import time
from contextlib import closing, suppress
from http import HTTPStatus
from typing import TYPE_CHECKING

from tracking.ledger.destination import read_destination
from tracking.ledger.reader import StudyRecords
from tracking.mirror.messages import CompleteUpTo, Done, DriverLink, Opened, Orders, StoppedError, Working
from tracking.mirror.mlflow.links import summary_fragment
from tracking.mirror.target import RefusedError, Target
from tracking.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

    from tracking.mirror.mlflow.writers.writing import RunWriter, StoredRun

_IDLE_SECONDS = 1.0  # between two looks at a ledger that had nothing new
_OPTUNA_SHARE = 0.1  # of a core, while the study runs
_OPTUNA_SHORTEST_PAUSE = 2.0
_OPTUNA_LONGEST_PAUSE = 60.0
_LOW_PRIORITY = 15
_WHO_ARE_YOU = (
    "the server does not know you (401). Give your credentials in MLFLOW_TRACKING_USERNAME and "
    "MLFLOW_TRACKING_PASSWORD, or in MLFLOW_TRACKING_TOKEN"
)


class MlflowJob:
    """Carries out `orders` on MLflow, and tells the `driver` how far it is."""

    def __init__(self, orders: Orders, driver: DriverLink) -> None:
        self._orders = orders
        self._driver = driver
        self._workspace = Workspace(orders.workspace)
        self._target = Target(orders.uri)
        self._check_every_run = orders.mode == "sync"
        self._owes_link = orders.mode == "follow" and orders.uri.startswith(("http://", "https://"))

    def run(self, records: StudyRecords) -> None:
        self._prepare_store()
        if self._orders.mode == "prepare":
            self._driver.send(Done())
            return
        from mlflow import MlflowClient
        from mlflow.exceptions import MlflowException

        _forget_artifact_locations()
        name = read_destination(records).experiment
        try:
            client = MlflowClient(self._target.address(self._workspace))
            self._driver.send(Opened())
            if self._orders.low_priority:
                _yield_the_processor()
            if self._orders.mode == "attach":
                self._attach_only(client, name, records)
            else:
                self._copy_and_attach(client, name, records)
        except MlflowException as error:
            if error.get_http_status_code() == HTTPStatus.UNAUTHORIZED:
                raise RefusedError(_WHO_ARE_YOU) from None
            if error.error_code != "PERMISSION_DENIED":
                raise
            raise self._no_permission(name, error) from None

    def _prepare_store(self) -> None:
        """Creates or migrates a database. A server looks after its own."""
        from tracking.mirror.mlflow.sql_store import enter_mlflow_workspace, prepare_database, prepare_own_store

        if not self._target.uri:
            with self._driver.keeping_alive():
                prepare_own_store(self._workspace, self._driver.tell_user)
        elif not self._target.is_server:
            uri = self._target.address(self._workspace)
            enter_mlflow_workspace(uri)
            prepare_database(uri)

    def _attach_only(self, client: "MlflowClient", name: str, records: StudyRecords) -> None:
        """Neither creates nor restores the experiment."""
        study_run = None
        experiment = client.get_experiment_by_name(name)
        if experiment is not None and experiment.lifecycle_stage != "deleted":
            with closing(self._writer(client, experiment, records)) as writer:
                study_run = writer.study_run()
        self._attach(client, study_run, records)

    def _copy_and_attach(self, client: "MlflowClient", name: str, records: StudyRecords) -> None:
        from tracking.mirror.mlflow.store import open_experiment

        experiment = open_experiment(client, self._workspace, self._target, name, records.definition().criterion)
        if self._owes_link:
            self._owes_link = False
            link = f"{self._target.public.rstrip('/')}/{summary_fragment(experiment.experiment_id)}"
            self._driver.tell_user(f"MLflow shows how the study stands at {link}")
        with closing(self._writer(client, experiment, records)) as writer:
            if not self._copy(client, experiment, writer, records):
                return
            study_run = writer.study_run()
        self._attach(client, study_run, records)

    def _writer(self, client: "MlflowClient", experiment: "Experiment", records: StudyRecords) -> "RunWriter":
        from tracking.mirror.mlflow.store import choose_writer

        study = records.study().uid
        return choose_writer(client, experiment, self._workspace, self._target, study, self._driver.note_progress)

    def _copy(
        self, client: "MlflowClient", experiment: "Experiment", writer: "RunWriter", records: StudyRecords
    ) -> bool:
        """Until the driver has finished and MLflow has everything. False if it was told to stop before that."""
        from tracking.mirror.mlflow.copying import Mirror

        driver = self._driver
        mirror = Mirror(client, experiment, writer, records, self._check_every_run, driver.tell_user)
        self._check_every_run = False  # MLflow now remembers how far the check is, so a retry need not repeat it
        driver.send(CompleteUpTo(mirror.complete_up_to))
        try:
            while True:
                is_last_round = driver.ending.is_set()  # asked first: the ledger may change during the step
                has_more = mirror.step()
                driver.send(CompleteUpTo(mirror.complete_up_to))
                driver.send(Working("mlflow"))
                if has_more:
                    continue
                if is_last_round:
                    break
                driver.ending.wait(_IDLE_SECONDS)
        except StoppedError:
            mirror.abandon()
            return False
        writer.settle()
        return True

    def _attach(self, client: "MlflowClient", study_run: "StoredRun | None", records: StudyRecords) -> None:
        from tracking.mirror.mlflow.artifacts import attach

        driver = self._driver
        if study_run is None or not study_run.active:
            driver.send(Done(lacks_study=True))
            return
        attach(client, study_run.run_id, records, self._workspace, self._target, driver.note_progress, driver.tell_user)
        driver.send(Done())

    def _no_permission(self, experiment: str, error: Exception) -> RefusedError:
        answer = self._target.scrub(str(error)).split("\n")[0][:200]
        command = f"shoptune sync {shlex.quote(self._orders.study)} --experiment NAME"
        return RefusedError(
            f"the server does not let you write to the experiment {experiment!r} ({answer}). If it is another user's, "
            f"name your own: `{command}`, and the same option for `run`. "
            "Otherwise check your credentials, or ask its owner for the permission to edit"
        )


class OptunaJob:
    """Keeps the workspace's `optuna.db` level with the study's trials, until the `driver` ends."""

    def __init__(self, orders: Orders, driver: DriverLink) -> None:
        self._orders = orders
        self._driver = driver

    def run(self, records: StudyRecords) -> None:
        from tracking.mirror.optuna_copy import OptunaCopy

        if self._orders.low_priority:
            _yield_the_processor()
        with self._driver.keeping_alive():
            copy = OptunaCopy(Workspace(self._orders.workspace), records)
            while True:
                is_last_round = self._driver.ending.is_set()
                started = time.process_time()
                copy.update()
                if is_last_round:
                    return
                pause = (time.process_time() - started) / _OPTUNA_SHARE
                self._driver.ending.wait(min(max(pause, _OPTUNA_SHORTEST_PAUSE), _OPTUNA_LONGEST_PAUSE))


def _forget_artifact_locations() -> None:
    """MLflow remembers where each run keeps its files, and a copy of an earlier study's workspace has the same runs.

    That memory is private. If it has moved, such a copy's files go to the earlier place until this process ends.
    """
    with suppress(ImportError, AttributeError):
        from mlflow.tracking._tracking_service import utils

        utils._artifact_repos_cache.clear()


def _yield_the_processor() -> None:
    niceness = os.getpriority(os.PRIO_PROCESS, 0)
    os.setpriority(os.PRIO_PROCESS, 0, max(niceness, _LOW_PRIORITY))
