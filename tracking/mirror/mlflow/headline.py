"""The experiment's description: who leads, and links to the views. Once a user edits or deletes it, it is theirs.

It is the one thing of ours that MLflow shows on every page of an experiment, however people have got there.
"""

import html
import re

from mlflow import MlflowClient

from solver.keys import stable_hash
from tracking.mirror.mlflow.links import runs_fragment, summary_fragment

_DESCRIPTION = "mlflow.note.content"
_DESCRIBED = "shoptune.described"  # so that a deleted description does not come back
_MARKDOWN = re.compile(r"[\\`*_\[\]()~|]")
_LONGEST_HEADLINE = 600


def describe_experiment(client: MlflowClient, experiment_id: str, headline: str) -> None:
    """`headline` is plain text, and may be empty."""
    tags = client.get_experiment(experiment_id).tags
    found = tags.get(_DESCRIPTION)
    was_deleted = found is None and _DESCRIBED in tags
    was_edited = found is not None and found != _signed(found.rpartition(" <!-- ")[0])
    if was_deleted or was_edited:
        return
    text = _MARKDOWN.sub(r"\\\g<0>", html.escape(headline[:_LONGEST_HEADLINE].replace("\0", ""), quote=False))
    links = f"[Summaries and charts]({summary_fragment(experiment_id)}) · [Single runs]({runs_fragment(experiment_id)})"
    wanted = _signed(f"{links} · {text}" if text else links)
    if found != wanted:
        client.set_experiment_tag(experiment_id, _DESCRIPTION, wanted)
    if _DESCRIBED not in tags:
        client.set_experiment_tag(experiment_id, _DESCRIBED, "true")


def _signed(text: str) -> str:
    """With its hash in a comment, so that one write is enough, and any edit shows."""
    return f"{text} <!-- {stable_hash(text)[:8]} -->"
