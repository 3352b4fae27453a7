"""Where MLflow's UI shows a study. Importing this does not import MLflow."""

from urllib.parse import urlencode

SUMMARY_VIEW = "shoptune"
RUNS_VIEW = "shoptune-runs"


def summary_fragment(experiment_id: str) -> str:
    """The experiment's first view, with its summaries and their charts: "#/experiments/...", to follow "URL/"."""
    return _fragment(experiment_id, SUMMARY_VIEW) + "&compareRunsMode=CHART"


def runs_fragment(experiment_id: str) -> str:
    """The table of the experiment's single runs, in the same form."""
    return _fragment(experiment_id, RUNS_VIEW)


def _fragment(experiment_id: str, view: str) -> str:
    query = urlencode({"viewStateShareKey": view, "workflowType": "machine_learning"})
    return f"#/experiments/{experiment_id}/runs?{query}"
