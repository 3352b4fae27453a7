"""What the two ways of writing runs share: how a run in MLflow differs from its entry, and what mends that."""

import json
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from solver.parameters.ranges import as_text
from solver.results import Ending, thin
from solver.schedules.rows import Point
from tracking.mirror.mlflow.entries import ID, KIND, SIGNATURE, STUDY, MlflowEntry

_CURVE_POINTS = 16
_LONGEST_VALUE = 5000  # that every MLflow takes as a parameter and as a tag
LONGEST_NAME = 250  # of a run


class StoredRun(NamedTuple):
    """A run as MLflow has it."""

    run_id: str
    signature: str | None = None  # of the entry whose values it has; None until values are logged
    status: str = "RUNNING"
    active: bool = True  # False once it is deleted

    def matches(self, entry: MlflowEntry) -> bool:
        return self.active and (self.signature, self.status) == (entry.signature, entry.status)


class Batch(NamedTuple):
    metrics: list[tuple[str, float, int, int]]  # name, value, time and step; each name's latest value comes last
    params: dict[str, str]
    tags: dict[str, str]


class RunWriter(Protocol):
    page: int  # the entries that it likes to get at once

    def study_run(self) -> StoredRun | None:
        """Changes nothing."""

    def resume(self, last_session: str | None, session: str) -> None:
        """Called before the first write, with the session that wrote the study last. None trusts nothing."""

    def write(self, entries: Sequence[MlflowEntry], parents: Mapping[str, str]) -> dict[str, str]:
        """Makes MLflow hold each wanted entry once, and no other. Run ids, given and returned, are by entry."""

    def settle(self) -> None:
        """Called after the last write."""

    def close(self) -> None: ...


def best_first(copies: Iterable[StoredRun]) -> list[StoredRun]:
    """Of the runs that claim one entry, the first is kept."""
    return sorted(copies, key=lambda stored: (not stored.active, not stored.signature, stored.run_id))


def identity(entry: MlflowEntry, study: str, parents: Mapping[str, str]) -> dict[str, str]:
    """The tags that a run is created with."""
    tags = {ID: entry.uid, STUDY: study, KIND: entry.kind, "mlflow.runName": storable_text(entry.name)[:LONGEST_NAME]}
    if entry.parent and entry.parent in parents:
        tags["mlflow.parentRunId"] = parents[entry.parent]
    return tags


def batch(entry: MlflowEntry, stored: StoredRun) -> Batch:
    """The latest value of a metric is the one that counts, so a changed reference only needs logging again."""
    now = milliseconds(time.time())
    metrics = [(name, float(value), now, 0) for name, value in entry.metrics.items() if value is not None]
    metrics += entry.series
    tags = {name: storable_text(value) for name, value in entry.tags.items()} | {SIGNATURE: entry.signature}
    params = {}
    if stored.status != "FINISHED":
        params = {name: storable_text(as_text(value)) for name, value in entry.params.items() if value is not None}
        metrics += _curve(entry)
    if stored.status == "FAILED" and entry.kind == "run":
        tags = {"error": "", "ending": Ending.OK.value} | tags
    return Batch(metrics, params, tags)


def end_time(entry: MlflowEntry) -> int | None:
    return None if entry.status == "RUNNING" else milliseconds(entry.ended or time.time())


def milliseconds(seconds: float) -> int:
    return int(seconds * 1000)


def _curve(entry: MlflowEntry) -> list[tuple[str, float, int, int]]:
    """The best so far of what the solver pursued, with evaluations as steps, or else milliseconds."""
    curve = entry.curve
    if curve is None or not curve.values:
        return []
    points = json.loads(curve.history)
    if len(points) > _CURVE_POINTS:
        points = [*thin([Point(*point) for point in points], _CURVE_POINTS)]
    evaluations = entry.metrics["evaluations"] or 0
    is_counted = any(step for step, _, _ in points) if points else evaluations
    points.append([evaluations, entry.metrics["seconds"] or 0, curve.pursued.value(curve.values)])  # to the run's end
    if not is_counted:
        points = [[milliseconds(at), at, cost] for _, at, cost in points]
    sign = curve.pursued.sign
    by_step = {int(step): (sign * cost + 0.0, milliseconds(entry.started + at)) for step, at, cost in points}
    return [(curve.metric, value, at, step) for step, (value, at) in sorted(by_step.items())]


def storable_text(value: str) -> str:
    """As much of a value as every store takes."""
    return value[:_LONGEST_VALUE].replace("\0", "\ufffd")  # PostgreSQL stores no NUL
