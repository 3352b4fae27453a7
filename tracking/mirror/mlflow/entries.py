"""What MLflow should hold for a run, a trial and a study."""

import json
import sqlite3
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from solver.budget import stored_budget
from solver.parameters.ranges import as_text
from solver.runs import rpd, stable_hash
from solver.schedules.objectives import MAKESPAN, Objective
from tracking.ledger.definition import DefinitionView
from tracking.ledger.measurements import shown_names
from tracking.ledger.reader import pursued_objective
from tracking.mirror.mlflow.links import SUMMARY_VIEW

ID, STUDY, KIND, SIGNATURE = "shoptune.id", "shoptune.study", "shoptune.kind", "shoptune.signature"
VERDICT = "shoptune.verdict"
STUDY_ID = "study"
VIEW = SUMMARY_VIEW
STUDY_STATUS = {"running": "RUNNING", "finished": "FINISHED", "interrupted": "KILLED", "failed": "FAILED"}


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
    history: str | None = None  # of a run, as JSON
    curve: str = ""  # the metric that shows it
    objective: Objective = MAKESPAN  # of a run's study
    position: int = 0  # close for entries that a study makes one after the other; it never changes
    series: Sequence[tuple[str, float, int, int]] = ()  # of a summary: points with name, value, time and step

    @cached_property
    def signature(self) -> str:
        return stable_hash(self.status, self.metrics, self.tags, *self.series[-1:])[:16]


def run_entry(
    row: sqlite3.Row, nested: bool, objective: Objective, measured: Mapping[str, float] | None = None
) -> Entry:
    makespan, value = row["makespan"], objective.of_run(row["makespan"], row["objectives"])
    params = {"solver": row["label"], "budget": _budget(row["budget"])}
    params |= {name: row[name] for name in ("algorithm", "instance", "repeat", "seed", "stage", "trial")}
    metrics = {name: row[name] for name in ("makespan", "reference", "evaluations", "seconds", "cpu_seconds")}
    metrics["rpd"] = None if value is None or row["reference"] is None else rpd(value, row["reference"])
    metrics |= json.loads(row["objectives"] or "{}")
    if measured:
        shown = shown_names(measured, _parsed(row["params"]))
        metrics |= {shown[name]: number for name, number in measured.items()}
    tags = _host_tags(row["description"], row["algorithm_version"]) | ({} if row["checked"] else {"checked": "false"})
    if objective != MAKESPAN:
        metrics["value"], tags["objective"] = value, str(objective)
    if objective.is_opaque:
        metrics["value"] = metrics.pop("makespan")  # as the solver gave it
        if row["reference"]:
            metrics["reference"] = objective.sign * row["reference"]
        tags["better"] = "higher" if objective.sign < 0 else "lower"
    elif row["pursued"]:
        tags["pursued"] = str(pursued_objective(row["pursued"]))
    series = zlib.crc32(f"{row['stage']} {row['instance']}".encode()) << 20
    return Entry(
        uid=row["uid"],
        kind="run",
        name=f"{row['label']} {row['instance']} #{row['repeat']}",
        status="FAILED" if makespan is None else "FINISHED",
        started=row["started"],
        ended=row["started"] + row["busy_seconds"],
        parent=row["trial_uid"] if row["trial_uid"] and row["stage"] != "test" else STUDY_ID if nested else None,
        params=params | _parsed(row["params"]),
        metrics=metrics if makespan is not None else {},
        tags=tags | ({"error": row["error"][:4000]} if row["error"] else {}),
        wanted=row["standing"] == "current",
        history=row["history"],
        curve="best_value" if row["pursued"] else "best_makespan",
        objective=objective,
        position=series + row["repeat"] if row["trial"] is None else row["trial"],
    )


def trial_entry(row: sqlite3.Row, study_is_running: bool) -> Entry:
    unfinished = "RUNNING" if study_is_running else "KILLED"
    return Entry(
        uid=row["uid"],
        kind="trial",
        name=f"trial {row['number']}",
        status={"running": unfinished, "failed": "FAILED"}.get(row["state"], "FINISHED"),
        started=row["started"],
        ended=row["ended"],
        parent=STUDY_ID,
        params={"trial": row["number"], "origin": row["origin"], **json.loads(row["params"])},
        metrics={"mean_rpd": row["mean_rpd"], "runs": row["runs"]},
        tags={"state": row["state"]},
        wanted=row["standing"] == "current",
        position=row["number"],
    )


def study_entry(header: dict[str, Any], totals: dict[str, float | None]) -> Entry:
    summary, state = header["summary"], header["state"]
    best = (summary.get("best") or {}).get("params", {})
    tags = {f"best.{name}": as_text(value) for name, value in best.items()}
    tags["kind"] = DefinitionView.of(header["definition"]).kind
    if verdict := summary.get("verdict"):
        tags[VERDICT] = verdict
    if test := summary.get("test"):
        totals = totals | {"test_mean_rpd": test[0]["mean_rpd"]}
    name, ended = f"study {header['name']}", None if state == "running" else header["updated"]
    return Entry(STUDY_ID, "study", name, STUDY_STATUS[state], header["created"], ended, metrics=totals, tags=tags)


_parsed = lru_cache(maxsize=256)(json.loads)


@lru_cache(maxsize=256)
def _budget(text: str) -> str:
    return str(stored_budget(json.loads(text)))


@lru_cache(maxsize=4096)
def _host_tags(description: str, solver_version: str) -> dict[str, str]:
    host = json.loads(description)
    versions = host.get("versions", {}) | {"solver": solver_version}
    return {"node": host.get("node", ""), "versions": ", ".join(f"{name} {v}" for name, v in versions.items())}
