"""Opening an MLflow experiment, with its saved views. Only the mirror's own process imports this module."""

import json
import sqlite3
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Experiment
from mlflow.environment_variables import MLFLOW_ENABLE_WORKSPACES
from mlflow.exceptions import MlflowException
from sqlalchemy import event
from sqlalchemy.pool import Pool

from solver.criterion import Criterion, Score
from solver.keys import stable_hash
from tracking.mirror.mlflow.entries import KIND, RANK, SERIES
from tracking.mirror.mlflow.links import RUNS_VIEW, SUMMARY_VIEW
from tracking.mirror.mlflow.sql_store import (
    artifact_root,
    engine_for,
    is_of_a_workspace,
    lies_in,
    longest_location,
    move_experiment_artifacts,
)
from tracking.mirror.mlflow.writers.bulk_writer import BulkWriter, has_known_shape
from tracking.mirror.mlflow.writers.client_writer import ClientWriter
from tracking.mirror.mlflow.writers.run_index import RunIndex
from tracking.mirror.mlflow.writers.writing import RunWriter
from tracking.mirror.target import RefusedError, Target
from tracking.workspace import Workspace

_REQUESTS = 8  # at once; MLflow keeps ten connections to a server
# With this the UI offers a table of runs, not its pages for language models.
KIND_TAGS = {"mlflow.experimentKind": "custom_model_development"}
_SAVED_VIEW = "mlflow.sharedViewState."
_SECTION = "summaries"
_MAKESPAN = Criterion()


def open_experiment(
    client: MlflowClient, workspace: Workspace, target: Target, name: str, criterion: Criterion = _MAKESPAN
) -> Experiment:
    """The experiment `name` in `target`, created or restored if need be. Its views show the `criterion`."""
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
    for tag, value in tags_to_set(experiment.tags, criterion).items():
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
    note_progress: Callable[[int], None],
) -> RunWriter:
    """In bulk where the tables are the ones we know; else through MLflow's client. `study` is the study's uid."""
    if not target.is_server and has_known_shape(engine := engine_for(target.address(workspace))):
        return BulkWriter(engine, experiment, study, note_progress)
    index = RunIndex(workspace.folder / "mirrors" / f"{stable_hash(target.public, experiment.experiment_id, study)}.db")
    return ClientWriter(
        client, experiment.experiment_id, study, index, _REQUESTS if target.is_server else 1, note_progress
    )


@event.listens_for(Pool, "connect")
def _commit_without_waiting_for_the_disk(connection: Any, record: Any) -> None:
    """As in the ledger. It is safe only with a write-ahead log."""
    if isinstance(connection, sqlite3.Connection) and connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal":
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.execute("PRAGMA wal_autocheckpoint = 10000")
        connection.execute("PRAGMA cache_size = -65536")


def _run_columns(result: str) -> list[str]:
    metrics = [f"metrics.`{name}`" for name in ("rpd", result, "seconds", "mean_rpd")]
    return metrics + [f"params.`{name}`" for name in ("solver", "instance", "stage")]


# The only view of earlier releases, which they saved under the name of the summary view.
_TABLE_OF_RUNS = {
    "orderByKey": "metrics.`rpd`",
    "orderByAsc": True,
    "selectedColumns": _run_columns("makespan"),
}
# A filter also keeps runs from being folded away under their trials.
_SINGLE_RUNS = _TABLE_OF_RUNS | {"searchFilter": f"tags.`{KIND}` = 'run'"}
_CARD = {"metricSectionId": _SECTION, "deleted": False, "isGenerated": False, "runsCountToCompare": 100}
_SUMMARIES = {
    "searchFilter": f"tags.`{KIND}` LIKE 's%'",  # "summary" or "study"; a filter has no OR
    "orderByKey": f"metrics.`{RANK}`",
    "orderByAsc": True,
    "selectedColumns": [
        f"metrics.`{RANK}`",
        f"metrics.`{SERIES}`",
        *(f"tags.`{name}`" for name in ("solver", "budget", "failed_runs", "setting", "basis")),
    ],
    "runsHiddenMode": "SHOW_ALL",
    "isAccordionReordered": True,
}
# At 1,280 pixels, MLflow's own panels leave room for one chart and a short title.
_LAYOUT = {"name": "Standings", "columns": 1}
_EARLIER_LAYOUT = {"name": "How the study stands", "columns": 2}


def _summaries(score: Score, layout: Mapping[str, object]) -> dict[str, object]:
    """The state of the view of summaries, with that `layout` of its charts."""
    section = {"uuid": _SECTION, "display": True, "isReordered": True, "cardHeight": 360, **layout}
    return _SUMMARIES | {"compareRunSections": [section], "compareRunCharts": _charts(score)}


def _charts(score: Score) -> list[dict[str, object]]:
    course = {
        "uuid": "course",
        "type": "LINE",
        "displayName": f"Mean {score.label} over the runs finished",
        "xAxisKey": "step",
        "scaleType": "linear",
        "xAxisScaleType": "linear",
        "lineSmoothness": 0,
        "range": {},
    }
    now = {"uuid": "now", "type": "BAR", "displayName": f"Mean {score.label} now; lower is better"}
    return [{**_CARD, **chart, "metricKey": SERIES} for chart in (course, now)]


def tags_to_set(tags: Mapping[str, str], criterion: Criterion = _MAKESPAN) -> dict[str, str]:
    """What an experiment that has `tags` lacks, if its runs are judged by `criterion`.

    Users' own edits of the views are kept.
    """
    summary_view = _SAVED_VIEW + SUMMARY_VIEW
    wanted = KIND_TAGS | {
        summary_view: _saved_view("Summaries", _summaries(criterion.score, _LAYOUT)),
        _SAVED_VIEW + RUNS_VIEW: _saved_view(
            "Single runs", _SINGLE_RUNS | {"selectedColumns": _run_columns(criterion.problem.value_names[0])}
        ),
    }
    kept = set(tags)
    found = tags.get(summary_view, "")
    if found == json.dumps(_TABLE_OF_RUNS) or _state_of(found) == _summaries(criterion.score, _EARLIER_LAYOUT):
        kept.remove(summary_view)
    return {name: value for name, value in wanted.items() if name not in kept}


def _saved_view(name: str, state: Mapping[str, object]) -> str:
    """In the form that the UI lists in its menu of views."""
    return json.dumps({"name": name, "createdAt": int(time.time() * 1000), "state": json.dumps(state)})


def _state_of(view: str) -> object:
    """Of a `view` that `_saved_view` has made; None if it has another form."""
    try:
        return json.loads(json.loads(view)["state"])
    except (ValueError, KeyError, TypeError):
        return None
