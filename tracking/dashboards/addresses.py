"""Asking MLflow and optuna-dashboard where they show a study."""

import json
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from urllib.parse import urlencode

from tracking.mirror.mlflow.links import summary_fragment

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_NO_ANSWER = (OSError, HTTPException, ValueError, KeyError)  # a team's server may answer with its page for logging in


def experiment_page(root: str, experiment: str, seconds: float = 30) -> str | None:
    """The first view of `experiment` on the MLflow server at `root`, if that tells it within so many `seconds`."""
    query = urlencode({"experiment_name": experiment})
    with suppress(*_NO_ANSWER):
        found = json.loads(fetch(f"{root}/api/2.0/mlflow/experiments/get-by-name?{query}", seconds))
        return f"{root}/{summary_fragment(found['experiment']['experiment_id'])}"
    return None


def experiments_page(root: str) -> str:
    """The list of all experiments on the MLflow server at `root`."""
    return f"{root}/#/experiments"


def trials_page(root: str, study: str) -> str | None:
    """The page of `study` in the optuna-dashboard at `root`, if that has it."""
    with suppress(*_NO_ANSWER):
        for found in json.loads(fetch(f"{root}/api/studies"))["study_summaries"]:
            if found["study_name"] == study:
                return f"{root}/dashboard/studies/{found['study_id']}"
    return None


def fetch(address: str, seconds: float = 30) -> bytes:
    """What `address` answers within so many `seconds`, with no proxy in between."""
    with _direct.open(address, timeout=seconds) as response:
        return response.read()
