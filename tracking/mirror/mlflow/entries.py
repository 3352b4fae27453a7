"""What MLflow should hold for a run, a trial and a study."""

import json
import sqlite3
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from solver.budget import stored_budget
from solver.criterion import Criterion, rpd
from solver.keys import stable_hash
from solver.parameters.ranges import as_text
from solver.results import Ending
from solver.schedules.objectives import Objective
from tracking.ledger.columns import shown_names
from tracking.ledger.expressions import pursued_objective, values_of
from tracking.ledger.reader import StoredTrial
from tracking.mirror.mlflow.links import SUMMARY_VIEW
from tracking.records.definition import Definition, StoredStudy

ID, STUDY, KIND, SIGNATURE = "shoptune.id", "shoptune.study", "shoptune.kind", "shoptune.signature"
VERDICT = "shoptune.verdict"
STUDY_ID = "study"
_LONGEST_ERROR = 4000
VIEW = SUMMARY_VIEW
STUDY_STATUS = {"running": "RUNNING", "finished": "FINISHED", "interrupted": "KILLED", "failed": "FAILED"}


class Curve(NamedTuple):
    """A run's best so far of the objective that it `pursued`, up to its `values`."""

    metric: str
    history: str  # JSON
    pursued: Objective
    values: Mapping[str, float]


@dataclass(frozen=True)
class Entry:
    """One MLflow run. MLflow cannot change a parameter, so whatever can change is a metric or a tag."""

    uid: str
    kind: str
    name: str
    status: str
    started: float
    ended: float | None
    parent: str | None = None
    params: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float | None] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    wanted: bool = True
    curve: Curve | None = None  # of a run
    position: int = 0  # close for entries that a study makes one after the other; it never changes
    series: Sequence[tuple[str, float, int, int]] = ()  # of a summary: points with name, value, time and step

    @cached_property
    def signature(self) -> str:
        return stable_hash(self.status, self.metrics, self.tags, *self.series[-1:])[:16]


def run_entry(row: sqlite3.Row, definition: Definition, measured: Mapping[str, float] | None = None) -> Entry:
    """Of a `row` of the ledger's changes, in the study with this `definition`."""
    criterion = definition.criterion
    values = values_of(criterion.problem, row["makespan"], row["objectives"])
    params = {"solver": row["label"], "budget": _budget(row["budget"])}
    params |= {name: row[name] for name in ("algorithm", "instance", "repeat", "seed", "stage", "trial")}
    pursued = _pursued(row["pursued"])
    tags = _host_tags(row["description"], row["algorithm_version"]) | ({} if row["checked"] else {"checked": "false"})
    if not criterion.is_default:
        tags |= {"objective": str(criterion.objective), "better": criterion.better}
    if row["pursued"]:
        tags["pursued"] = str(pursued)
    if row["ending"] != Ending.OK:
        tags |= {"ending": row["ending"], "error": (row["error"] or "")[:_LONGEST_ERROR]}
    parent = STUDY_ID if definition.has_trials else None
    if row["trial_uid"] and row["stage"] != "test":
        parent = row["trial_uid"]
    series = zlib.crc32(f"{row['stage']} {row['instance']}".encode()) << 20
    return Entry(
        uid=row["uid"],
        kind="run",
        name=f"{row['label']} {row['instance']} #{row['repeat']}",
        status="FINISHED" if values else "FAILED",
        started=row["started"],
        ended=row["started"] + row["busy_seconds"],
        parent=parent,
        params=params | _parsed(row["params"]),
        metrics=_run_metrics(row, values, criterion, measured) if values else {},
        tags=tags,
        wanted=row["standing"] == "current",
        curve=Curve("best_value" if row["pursued"] else "best_makespan", row["history"], pursued, values),
        position=series + row["repeat"] if row["trial"] is None else row["trial"],
    )


def _run_metrics(
    row: sqlite3.Row, values: Mapping[str, float], criterion: Criterion, measured: Mapping[str, float] | None
) -> dict[str, float | None]:
    cost = criterion.cost(values)
    reference = row["reference"]
    metrics = {**values, **{name: row[name] for name in ("evaluations", "seconds", "cpu_seconds")}}
    metrics["reference"] = None if reference is None else criterion.shown(reference)
    metrics["rpd"] = None if cost is None or reference is None else rpd(cost, reference)
    if not criterion.is_default:
        metrics["value"] = None if cost is None else criterion.shown(cost)
    if measured:
        shown = shown_names(measured, [*_parsed(row["params"]), *values])
        metrics |= {shown[name]: number for name, number in measured.items()}
    return metrics


def trial_entry(trial: StoredTrial, study_is_running: bool) -> Entry:
    unfinished = "RUNNING" if study_is_running else "KILLED"
    return Entry(
        uid=trial.uid,
        kind="trial",
        name=f"trial {trial.number}",
        status={"running": unfinished, "failed": "FAILED"}.get(trial.state, "FINISHED"),
        started=trial.started,
        ended=trial.ended,
        parent=STUDY_ID,
        params={"trial": trial.number, "origin": trial.origin, **trial.params},
        metrics={"mean_rpd": trial.mean_rpd, "runs": trial.runs},
        tags={"state": trial.state},
        wanted=trial.standing == "current",
        position=trial.number,
    )


def study_entry(study: StoredStudy, totals: dict[str, float | None]) -> Entry:
    summary, state = study.summary, study.state
    winner = summary.get("best")
    best = winner["params"] if winner else {}
    tags = {f"best.{name}": as_text(value) for name, value in best.items()}
    tags["kind"] = study.definition.kind
    if verdict := summary.get("verdict"):
        tags[VERDICT] = verdict
    totals = totals | {f"{name}_rpd": mean for name, mean in summary.get("winner_rpd", {}).items()}
    if test := summary.get("test"):
        totals = totals | {"test_mean_rpd": test[0]["mean_rpd"]}
    name, ended = f"study {study.name}", None if state == "running" else study.updated
    return Entry(STUDY_ID, "study", name, STUDY_STATUS[state], study.created, ended, metrics=totals, tags=tags)


_parsed = lru_cache(maxsize=256)(json.loads)
_pursued = lru_cache(maxsize=256)(pursued_objective)


@lru_cache(maxsize=256)
def _budget(text: str) -> str:
    return str(stored_budget(json.loads(text)))


@lru_cache(maxsize=4096)
def _host_tags(description: str, solver_version: str) -> dict[str, str]:
    host = json.loads(description)
    versions = host.get("versions", {}) | {"solver": solver_version}
    return {"node": host.get("node", ""), "versions": ", ".join(f"{name} {v}" for name, v in versions.items())}
