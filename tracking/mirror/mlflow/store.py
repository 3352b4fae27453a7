"""Opening an MLflow experiment. Only the mirror's own process imports this module."""

import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Experiment
from mlflow.environment_variables import MLFLOW_ENABLE_WORKSPACES
from mlflow.exceptions import MlflowException
from sqlalchemy import event
from sqlalchemy.pool import Pool

from solver.keys import stable_hash
from tracking.mirror.mlflow.locations import artifact_root, is_of_a_workspace, lies_in, longest_location
from tracking.mirror.mlflow.sql_store import engine_for, move_experiment_artifacts
from tracking.mirror.mlflow.views import KIND_TAGS, tags_to_set
from tracking.mirror.mlflow.writers.bulk_writer import BulkWriter, has_known_shape
from tracking.mirror.mlflow.writers.client_writer import ClientWriter
from tracking.mirror.mlflow.writers.run_index import RunIndex
from tracking.mirror.mlflow.writers.writing import RunWriter
from tracking.mirror.target import RefusedError, Target
from tracking.workspace import Workspace

_REQUESTS = 8  # at once; MLflow keeps ten connections to a server


def open_experiment(
    client: MlflowClient, workspace: Workspace, target: Target, name: str, value_name: str = "makespan"
) -> Experiment:
    """The experiment `name` in `target`, created or restored if need be. Its runs have a main value so named."""
    if target.uri.startswith("databricks") and not name.startswith("/"):
        raise RefusedError(
            f"Databricks names an experiment by an absolute path; give one with --experiment, or with the study's key "
            f"`experiment`, such as /Users/YOU/{name}"
        )
    if client.get_experiment_by_name(name) is None:
        location = None
        if not target.is_server and not MLFLOW_ENABLE_WORKSPACES.get():
            location = artifact_root(workspace, target.address(workspace))
        try:
            client.create_experiment(name, location, KIND_TAGS)
        except MlflowException:
            if client.get_experiment_by_name(name) is None:  # else another writer was quicker
                raise
    experiment = client.get_experiment_by_name(name)
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
        experiment = client.get_experiment(experiment.experiment_id)
    for tag, value in tags_to_set(experiment.tags, value_name).items():
        client.set_experiment_tag(experiment.experiment_id, tag, value)
    uri = target.address(workspace)
    if not target.is_server and _is_misplaced(experiment, uri):
        move_experiment_artifacts(uri, experiment.experiment_id, artifact_root(workspace, uri))
        experiment = client.get_experiment(experiment.experiment_id)
    return experiment


def _is_misplaced(experiment: Experiment, uri: str) -> bool:
    """Whether its location is one of ours that leaves no room for runs, or is only MLflow's last resort.

    With workspaces, MLflow lets nobody choose a location, and takes `./mlruns` if the workspace has none.
    """
    location = experiment.artifact_location
    if is_of_a_workspace(location):
        return len(location) > longest_location(uri)
    return MLFLOW_ENABLE_WORKSPACES.get() and lies_in(location, Path.cwd() / "mlruns")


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
