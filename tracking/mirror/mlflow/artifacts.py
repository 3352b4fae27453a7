"""Attaching a study's file and reports to its MLflow run."""

import hashlib
from collections.abc import Callable

from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.exceptions import MlflowException

from tracking.ledger.destination import read_destination
from tracking.ledger.reader import StudyRecords
from tracking.mirror.mlflow.sql_store import artifact_root, is_of_a_workspace, lies_in, move_run_artifacts
from tracking.mirror.target import Target
from tracking.workspace import Workspace

_FILES = "shoptune.files"
_EARLIER = "shoptune.earlier_artifacts"
_SERVED = "mlflow-artifacts:"  # the scheme of files that only an MLflow server can reach


def attach(
    client: MlflowClient,
    run_id: str,
    records: StudyRecords,
    workspace: Workspace,
    target: Target,
    note_progress: Callable[[int], None],
    say: Callable[[str], None],
) -> None:
    """Uploads the study's folder of reports to the run `run_id`, unless the run has it as it is.

    `note_progress` is called after each file, and `say` with what the user should know about where the files are.
    """
    run = client.get_run(run_id)
    folder = workspace.reports(records.name)
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.startswith(".")]
    content = b"".join(hashlib.sha256(path.name.encode() + path.read_bytes()).digest() for path in files)
    if target.is_server:
        uploader = _through_server(client, run, workspace, say)
    elif run.info.artifact_uri.startswith(_SERVED):
        uploader = _past_server(client, run, records, workspace, target, say)
    else:
        uploader = client
        if is_of_a_workspace(run.info.artifact_uri):
            _claim(run, workspace, target)
    location = client.get_run(run_id).info.artifact_uri
    digest = hashlib.sha256(location.encode() + content).hexdigest()[:16]
    if uploader is None or run.data.tags.get(_FILES) == digest:
        return
    uploader.log_text(run_id, records.study().text, "study.toml")
    for path in files:
        inside = path.parent.relative_to(folder)
        uploader.log_artifact(run_id, str(path), inside.as_posix() if inside.parts else None)
        note_progress(0)
    client.set_tag(run_id, _FILES, digest, synchronous=True)


def _through_server(
    client: MlflowClient, run: Run, workspace: Workspace, say: Callable[[str], None]
) -> MlflowClient | None:
    """A server cannot move the artifacts of a run that was begun in its database. None if they are not ours."""
    location = run.info.artifact_uri
    if not is_of_a_workspace(location):
        return client
    remedy = "To keep them on the server, name a new experiment with --experiment."
    if lies_in(location, workspace.artifacts):
        say(f"The reports are attached in {workspace.artifacts}; the server shows them if it can read there. {remedy}")
        return client
    say(f"Warning: the reports are not attached, since the run keeps its artifacts in another workspace. {remedy}")
    return None


def _past_server(
    client: MlflowClient,
    run: Run,
    records: StudyRecords,
    workspace: Workspace,
    target: Target,
    say: Callable[[str], None],
) -> MlflowClient | None:
    """Runs go to the database of a server that keeps their artifacts. Files go on to that server while it answers."""
    if server := read_destination(records).server:
        uploader = MlflowClient(server)
        try:
            uploader.get_run(run.info.run_id)
        except MlflowException as error:
            if error.get_http_status_code() in (401, 403):
                say(
                    f"Warning: the reports are not attached, since {server} keeps the artifacts and asks for "
                    "credentials. Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, and run `shoptune sync`."
                )
                return None
        else:
            return uploader
    client.set_tag(run.info.run_id, _EARLIER, run.info.artifact_uri, synchronous=True)
    _claim(run, workspace, target)
    say(
        f"No server that keeps the artifacts of {records.name} is in reach, so they now go to {workspace.artifacts}. "
        f"Any earlier files stay on the server, under {run.info.artifact_uri}"
    )
    return client


def _claim(run: Run, workspace: Workspace, target: Target) -> None:
    """Points the run at this workspace's folder of artifacts."""
    uri = target.address(workspace)
    location = f"{artifact_root(workspace, uri)}/{run.info.run_id}/artifacts"
    if location != run.info.artifact_uri:
        move_run_artifacts(uri, run.info.run_id, location)
