"""Opening MLflow. Only the mirror's own process imports this module."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

import mlflow
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy import event
from sqlalchemy.pool import Pool

from instances.cache import writable_cache
from instances.files import replacing
from tracking.mirror.entries import EXPERIMENT_TAGS
from tracking.mirror.target import Target, sqlite_uri
from tracking.workspace import Workspace


def open_client(workspace: Workspace, target: Target) -> MlflowClient:
    if target.uri:
        return MlflowClient(target.uri)
    with workspace.lock("mlflow"):
        if not workspace.mlflow.exists():
            _create_store(workspace)
        return MlflowClient(sqlite_uri(workspace.mlflow))


def open_experiment(client: MlflowClient, workspace: Workspace, target: Target, name: str) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        on_server = target.uri.startswith(("http", "databricks"))
        artifacts = None if on_server else (workspace.folder / "mlflow-artifacts").as_uri()
        try:
            return client.create_experiment(name, artifacts, EXPERIMENT_TAGS)
        except MlflowException:
            experiment = client.get_experiment_by_name(name)  # another writer may have been quicker
            if experiment is None:
                raise
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    for tag in EXPERIMENT_TAGS.keys() - experiment.tags.keys():
        client.set_experiment_tag(experiment.experiment_id, tag, EXPERIMENT_TAGS[tag])
    return experiment.experiment_id


def _create_store(workspace: Workspace) -> None:
    for log in workspace.folder.glob("mlflow.db-*"):
        log.unlink()
    with replacing(workspace.mlflow) as draft:
        shutil.copyfile(_empty_store(), draft)


def _empty_store() -> Path:
    """MLflow's migrations take seconds and cannot resume, so they run once, on a draft, and the result is cached."""
    empty = writable_cache("mlflow") / f"{mlflow.__version__}.db"
    if not empty.exists():
        with tempfile.TemporaryDirectory() as folder, replacing(empty) as draft:
            migrated = Path(folder, "migrated.db")
            MlflowClient(sqlite_uri(migrated)).search_experiments(max_results=1)
            with closing(sqlite3.connect(migrated)) as source, closing(sqlite3.connect(draft)) as copy:
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = WAL")  # so that the UI and the mirror never wait for each other
    return empty


@event.listens_for(Pool, "connect")
def _commit_without_waiting_for_the_disk(connection: Any, record: Any) -> None:
    """As in the ledger. It is safe with a write-ahead log, and a mirror can be rebuilt."""
    if isinstance(connection, sqlite3.Connection):
        connection.execute("PRAGMA synchronous = NORMAL")
