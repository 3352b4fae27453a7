"""Opening an MLflow experiment. Only the mirror's own process imports this module."""

import sqlite3
from collections.abc import Callable
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Experiment
from mlflow.exceptions import MlflowException
from sqlalchemy import event
from sqlalchemy.pool import Pool

from solver.runs import stable_hash
from tracking.mirror.bulk_writer import BulkWriter, has_known_shape
from tracking.mirror.client_writer import ClientWriter
from tracking.mirror.entries import EXPERIMENT_TAGS
from tracking.mirror.run_index import RunIndex
from tracking.mirror.sql_store import engine_for
from tracking.mirror.target import Target
from tracking.mirror.writing import RunWriter
from tracking.workspace import Workspace

_REQUESTS = 8  # at once; MLflow keeps ten connections to a server


def open_experiment(client: MlflowClient, workspace: Workspace, target: Target, name: str) -> Experiment:
    if client.get_experiment_by_name(name) is None:
        try:
            client.create_experiment(name, None if target.is_server else workspace.artifacts.as_uri(), EXPERIMENT_TAGS)
        except MlflowException:
            if client.get_experiment_by_name(name) is None:  # else another writer was quicker
                raise
    experiment = client.get_experiment_by_name(name)
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
        experiment = client.get_experiment(experiment.experiment_id)
    for tag in EXPERIMENT_TAGS.keys() - experiment.tags.keys():
        client.set_experiment_tag(experiment.experiment_id, tag, EXPERIMENT_TAGS[tag])
    return experiment


def choose_writer(
    client: MlflowClient,
    experiment: Experiment,
    workspace: Workspace,
    target: Target,
    study: str,
    beat: Callable[[int], None],
) -> RunWriter:
    """In bulk where the tables are the ones we know; else through MLflow's client. `study` is the study's uid."""
    if not target.is_server and has_known_shape(engine := engine_for(target.address(workspace))):
        return BulkWriter(engine, experiment, study, beat)
    index = RunIndex(workspace.folder / "mirrors" / f"{stable_hash(target.public, experiment.experiment_id, study)}.db")
    return ClientWriter(client, experiment.experiment_id, study, index, _REQUESTS if target.is_server else 1, beat)


@event.listens_for(Pool, "connect")
def _commit_without_waiting_for_the_disk(connection: Any, record: Any) -> None:
    """As in the ledger. It is safe only with a write-ahead log."""
    if isinstance(connection, sqlite3.Connection) and connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal":
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.execute("PRAGMA wal_autocheckpoint = 10000")
        connection.execute("PRAGMA cache_size = -65536")
