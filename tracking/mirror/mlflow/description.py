"""The description of a study's run. It shows the verdict until a user edits it, and is theirs from then on."""

from mlflow import MlflowClient
from mlflow.entities import Run, RunTag

from solver.keys import stable_hash
from tracking.mirror.mlflow.entries import SIGNATURE

_DESCRIPTION = "mlflow.note.content"
_WRITTEN = "shoptune.described"  # the hash of the description that we wrote last


def describe(client: MlflowClient, run_id: str, verdict: str) -> None:
    """Makes `verdict` the description of the run `run_id`, unless a user has typed or deleted one."""
    tags = client.get_run(run_id).data.tags
    description = tags.get(_DESCRIPTION)
    is_ours = tags.get(_WRITTEN) == (None if description is None else stable_hash(description))
    if is_ours and description != verdict:
        notes = [RunTag(_DESCRIPTION, verdict), RunTag(_WRITTEN, stable_hash(verdict))]
        client.log_batch(run_id, tags=notes, synchronous=True)


def adopt_description(client: MlflowClient, run: Run) -> None:
    """Earlier releases wrote the description without its hash, but the run's signature covers it.

    If that still holds for `run`, nobody has edited the description, and it is marked as ours.
    """
    tags = run.data.tags
    if _WRITTEN in tags or _DESCRIPTION not in tags:
        return
    signed = {name: value for name, value in tags.items() if name in ("kind", _DESCRIPTION) or name.startswith("best.")}
    metrics = {"mean_rpd": None} | {
        name: int(value) if name in ("runs", "failed_runs") else value for name, value in run.data.metrics.items()
    }
    if stable_hash(run.info.status, metrics, signed)[:16] == tags.get(SIGNATURE):
        client.set_tag(run.info.run_id, _WRITTEN, stable_hash(tags[_DESCRIPTION]), synchronous=True)
