"""Attaching a study's file and reports to its MLflow run."""

import hashlib
from collections.abc import Callable

from mlflow import MlflowClient

from tracking.ledger.reader import StudyRecords
from tracking.mirror.sql_store import claim_artifacts
from tracking.mirror.target import Target
from tracking.workspace import Workspace

_FILES = "shoptune.files"


def attach(
    client: MlflowClient,
    run_id: str,
    records: StudyRecords,
    workspace: Workspace,
    target: Target,
    beat: Callable[[int], None],
) -> None:
    """Uploads the folder of reports, unless the run has it as it is."""
    if not target.is_server:
        claim_artifacts(target.address(workspace), workspace, run_id)
    run, folder = client.get_run(run_id), workspace.reports(records.name)
    digest = hashlib.sha256(run.info.artifact_uri.encode())
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.startswith(".")]
    for path in files:
        digest.update(path.name.encode() + path.read_bytes())
    if run.data.tags.get(_FILES) != digest.hexdigest()[:16]:
        client.log_text(run_id, records.header()["text"], "study.toml")
        for path in files:
            inside = path.parent.relative_to(folder)
            client.log_artifact(run_id, str(path), inside.as_posix() if inside.parts else None)
            beat(0)
        client.set_tag(run_id, _FILES, digest.hexdigest()[:16], synchronous=True)
