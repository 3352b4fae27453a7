"""What MLflow should hold for a run, a trial and a study, and the summary runs of its solvers or its incumbent."""

import json
import sqlite3
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from solver.budget import stored_budget
from solver.criterion import Criterion, rpd
from solver.fronts import size_of
from solver.keys import stable_hash
from solver.needs import MEGABYTE
from solver.parameters.ranges import as_text, describe_values
from solver.results import Ending
from solver.schedules.objectives import Objective
from tracking.ledger.columns import shown_names
from tracking.ledger.expressions import outcome_of, pursued_objective
from tracking.ledger.reader import StoredTrial
from tracking.records.definition import Definition, StoredStudy
from tracking.records.fronts import SIZE
from tracking.records.overview import Incumbent, Overview, Standing

ID, STUDY, KIND, SIGNATURE = "shoptune.id", "shoptune.study", "shoptune.kind", "shoptune.signature"
VERDICT = "shoptune.verdict"
STUDY_ID = "study"
_LONGEST_ERROR = 4000
STUDY_STATUS = {"running": "RUNNING", "finished": "FINISHED", "interrupted": "KILLED", "failed": "FAILED"}
# MLflow puts the chart of a name with a slash into a section of its own, above those of the single runs.
SERIES = "summary/mean_rpd"
RANK = "summary/rank"
_TAGS = ("solver", "budget", "basis", "failed_runs", "trial", "setting", "importances", "study")
_OUTCOME = ("ending", "makespan", "objectives", "seconds", "checked", "cpu_seconds", "instance_digest", "points")
_PREFIXES = ("shoptune.", "best.", "mlflow.runName", "mlflow.user")


class Convergence(NamedTuple):
    """A run's best so far of the objective that it `pursued`, up to its `values`."""

    metric: str
    history: str  # JSON
    pursued: Objective
    values: Mapping[str, float]


@dataclass(frozen=True)
class MlflowEntry:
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
    curve: Convergence | None = None  # of a run
    position: int = 0  # close for entries that a study makes one after the other; it never changes
    series: Sequence[tuple[str, float, int, int]] = ()  # of a summary: points with name, value, time and step

    @cached_property
    def signature(self) -> str:
        return stable_hash(self.status, self.metrics, self.tags, *self.series[-1:])[:16]


def run_entry(row: sqlite3.Row, definition: Definition, measured: Mapping[str, float] | None = None) -> MlflowEntry:
    """Of a `row` of the ledger's changes, in the study with this `definition`."""
    criterion = definition.criterion
    outcome = outcome_of(criterion, *(row[name] for name in _OUTCOME))
    values = outcome.values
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
    if (row["cores"] or 1) > 1:
        tags["cores"] = str(row["cores"])
    if row["oversubscribed"]:
        tags["oversubscribed"] = "true"
    cost = criterion.cost(outcome)
    has_result = bool(values) or cost is not None
    metrics = _run_metrics(row, values, cost, criterion, measured) if has_result else {}
    if row["peak_memory"] is not None:
        metrics.setdefault("peak_memory_mb", row["peak_memory"] / MEGABYTE)
    parent = STUDY_ID if definition.has_trials else None
    if row["trial_uid"] and row["stage"] != "test":
        parent = row["trial_uid"]
    series = zlib.crc32(f"{row['stage']} {row['instance']}".encode()) << 20
    return MlflowEntry(
        uid=row["uid"],
        kind="run",
        name=f"{row['label']} {row['instance']} #{row['repeat']}",
        status="FINISHED" if has_result else "FAILED",
        started=row["started"],
        ended=row["started"] + row["busy_seconds"],
        parent=parent,
        params=params | _parsed(row["params"]),
        metrics=metrics,
        tags=tags,
        wanted=row["standing"] == "current",
        curve=Convergence("best_value" if row["pursued"] else "best_makespan", row["history"], pursued, values),
        position=series + row["repeat"] if row["trial"] is None else row["trial"],
    )


def _run_metrics(
    row: sqlite3.Row,
    values: Mapping[str, float],
    cost: float | None,
    criterion: Criterion,
    measured: Mapping[str, float] | None,
) -> dict[str, float | None]:
    reference = row["reference"]
    metrics = {**values, **{name: row[name] for name in ("evaluations", "seconds", "cpu_seconds")}}
    metrics["reference"] = None if reference is None else criterion.shown(reference)
    metrics["rpd"] = None if cost is None or reference is None else rpd(cost, reference)
    if not criterion.is_default:
        metrics["value"] = None if cost is None else criterion.shown(cost)
    if row["points"]:
        metrics[SIZE] = size_of(json.loads(row["points"]))
    if measured:
        shown = shown_names(measured, [*_parsed(row["params"]), *values])
        metrics |= {shown[name]: number for name, number in measured.items()}
    return metrics


def trial_entry(trial: StoredTrial, study_is_running: bool) -> MlflowEntry:
    unfinished = "RUNNING" if study_is_running else "KILLED"
    return MlflowEntry(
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


def study_entry(study: StoredStudy, totals: dict[str, float | None]) -> MlflowEntry:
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
    return MlflowEntry(STUDY_ID, "study", name, STUDY_STATUS[state], study.created, ended, metrics=totals, tags=tags)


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


class Summary(NamedTuple):
    subject: tuple[str, ...]  # what it is of: a budget and a solver, or nothing for the incumbent
    name: str  # with the figure in it, since MLflow's own first table shows no metric
    points: list[tuple[int, float]]  # the mean RPD after so many runs
    tags: dict[str, str]
    rank: int = 1


def summaries_of(overview: Overview) -> list[Summary]:
    """Budget by budget, from best to worst."""
    if overview.incumbents:
        return [_of_incumbent(overview)]
    return [_of_solver(row, overview) for row in overview.standings if row.trial is None]


def headline_of(overview: Overview) -> str:
    """Who leads, in a sentence; empty while nobody does."""
    if overview.incumbents:
        best = overview.incumbents[-1]
        mean = ("a training " if overview.standings else "an estimated ") + overview.score.name
        return (
            f"Best after {overview.runs:,} runs, with {mean} of {overview.score.text(best.mean_rpd)}: {_setting(best)}"
        )
    if names := [summary.name for summary in summaries_of(overview)]:
        return f"Mean {overview.score.name} after {overview.runs:,} runs, best first: {'; '.join(names)}"
    return ""


def leading_mean_rpd(overview: Overview) -> float | None:
    """The incumbent's, or the leading solver's; with several budgets, the lowest of the leaders'."""
    if overview.incumbents:
        return overview.incumbents[-1].mean_rpd
    means = [row.mean_rpd for row in overview.standings if row.rank <= 1 and row.mean_rpd is not None]
    return min(means, default=None)


def is_own_tag(name: str) -> bool:
    """Any other tag of a summary run is a user's."""
    return name in _TAGS or name.startswith(_PREFIXES)


def _of_solver(row: Standing, overview: Overview) -> Summary:
    subject = (row.stage, row.solver)
    name = f"{row.solver}: all runs failed"
    points = []
    if row.mean_rpd is not None:
        name = f"{row.solver}: {overview.score.text(row.mean_rpd)}"
        points = next((course.points for course in overview.courses if (course.stage, course.solver) == subject), [])
        if row.failed:
            name += f", {row.failed:,} failed"
    if any(other.stage != row.stage for other in overview.standings):
        name += f" ({row.stage})"
    tags = {"solver": row.solver, "budget": row.stage, "basis": overview.basis, "failed_runs": str(row.failed)}
    return Summary(subject, name, points, tags, row.rank)


def _of_incumbent(overview: Overview) -> Summary:
    best = overview.incumbents[-1]
    shares = sorted(overview.importances.items(), key=lambda share: -share[1])
    tags = {f"best.{name}": as_text(value) for name, value in best.params.items()} | {
        "trial": str(best.trial),
        "setting": _setting(best),
        "basis": overview.basis,
        "importances": ", ".join(f"{name} {share:.2f}" for name, share in shares),
    }
    points = [(incumbent.runs, incumbent.mean_rpd) for incumbent in overview.incumbents]
    return Summary((), f"best: {overview.score.text(best.mean_rpd)}, trial {best.trial}", points, tags)


def _setting(incumbent: Incumbent) -> str:
    return describe_values(incumbent.params)
