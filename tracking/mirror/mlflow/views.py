"""An experiment's saved views. Users' own edits of them are kept."""

import json
import time
from collections.abc import Mapping

from tracking.mirror.mlflow.entries import KIND
from tracking.mirror.mlflow.links import RUNS_VIEW, SUMMARY_VIEW
from tracking.mirror.mlflow.summary_entries import RANK, SERIES

# With this the UI offers a table of runs, not its pages for language models.
KIND_TAGS = {"mlflow.experimentKind": "custom_model_development"}

_SAVED_VIEW = "mlflow.sharedViewState."
_SECTION = "summaries"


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
    "compareRunSections": [
        {
            "uuid": _SECTION,
            "name": "How the study stands",
            "display": True,
            "isReordered": True,
            "columns": 2,
            "cardHeight": 360,
        }
    ],
    "compareRunCharts": [
        _CARD
        | {
            "uuid": "course",
            "type": "LINE",
            "displayName": "Mean RPD (%) over the runs finished",
            "metricKey": SERIES,
            "xAxisKey": "step",
            "scaleType": "linear",
            "xAxisScaleType": "linear",
            "lineSmoothness": 0,
            "range": {},
        },
        _CARD | {"uuid": "now", "type": "BAR", "displayName": "Mean RPD (%) now; lower is better", "metricKey": SERIES},
    ],
}


def tags_to_set(tags: Mapping[str, str], value_name: str = "makespan") -> dict[str, str]:
    """What an experiment that has `tags` lacks. `value_name` is that of the main value of its runs."""
    summary_view = _SAVED_VIEW + SUMMARY_VIEW
    wanted = KIND_TAGS | {
        summary_view: _saved_view("Summaries", _SUMMARIES),
        _SAVED_VIEW + RUNS_VIEW: _saved_view(
            "Single runs", _SINGLE_RUNS | {"selectedColumns": _run_columns(value_name)}
        ),
    }
    kept = set(tags)
    if tags.get(summary_view) == json.dumps(_TABLE_OF_RUNS):
        kept.remove(summary_view)
    return {name: value for name, value in wanted.items() if name not in kept}


def _saved_view(name: str, state: Mapping[str, object]) -> str:
    """In the form that the UI lists in its menu of views."""
    return json.dumps({"name": name, "createdAt": int(time.time() * 1000), "state": json.dumps(state)})
