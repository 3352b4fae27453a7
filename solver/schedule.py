"""A schedule, and its JSON file."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from instances.errors import InputError
from instances.files import parse_json, read_text, write_text
from instances.formats.json_format import number, whole
from solver.stopwatch import untimed

if TYPE_CHECKING:
    import pandas as pd


class Assignment(NamedTuple):
    """One scheduled operation. `worker` is None for FJSP."""

    job: int
    operation: int
    machine: int
    worker: int | None
    start: float
    end: float


class Point(NamedTuple):
    """The best makespan so far, or the best value of another objective, at one moment of a search."""

    evaluations: int
    seconds: float
    makespan: float


@dataclass(frozen=True)
class Schedule:
    """Operations in time, and what it took to find them. `seconds` is search time without start-up."""

    operations: tuple[Assignment, ...]
    makespan: float
    evaluations: int = 0
    seconds: float = 0.0
    generations: int = 0
    history: tuple[Point, ...] = ()
    pace: tuple[int, ...] = field(default=(), repr=False)  # of a timed run; see `solver.kernels.meter`
    lower_bound: float | None = None  # that this run proved, on its objective
    objectives: dict[str, float] = field(default_factory=dict, compare=False)  # filled in by the checker

    def to_frame(self) -> "pd.DataFrame":
        with untimed():
            import pandas as pd

        return pd.DataFrame(list(self.operations), columns=list(Assignment._fields))

    def to_json(self, **details: Any) -> str:
        """The schedule file, one operation to a line. `details` become further keys."""
        head = {"makespan": self.makespan, "evaluations": self.evaluations, "seconds": self.seconds, **details}
        head |= {"objectives": self.objectives} if self.objectives else {}
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}," for key, value in head.items()]
        lines.append(f'  "history": {json.dumps([point._asdict() for point in self.history])},')
        rows = ",\n".join(f"    {json.dumps(row._asdict())}" for row in self.operations)
        return "{\n" + "\n".join(lines) + '\n  "operations": [\n' + rows + "\n  ]\n}\n"

    def save(self, path: str | Path, **details: Any) -> None:
        write_text(Path(path), self.to_json(**details))

    def __repr__(self) -> str:
        return f"<Schedule of {len(self.operations)} operations, makespan {self.makespan:g}>"


def read_schedule(path: str | Path) -> Schedule:
    document = parse_json(read_text(Path(path)), Path(path))
    try:
        return schedule_from_json(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def schedule_from_json(document: Any) -> Schedule:
    """Only `operations` is required. Whether the schedule is feasible is for the checker to say."""
    if not isinstance(document, dict) or not isinstance(document.get("operations"), list):
        raise InputError("expected an object with a list under the key 'operations'")
    operations = tuple(_assignment(row, f"operations[{index}]") for index, row in enumerate(document["operations"]))
    latest = max((row.end for row in operations), default=0.0)
    return Schedule(
        operations,
        number(document.get("makespan", latest), "makespan"),
        whole(document.get("evaluations") or 0, "evaluations"),
        number(document.get("seconds") or 0, "seconds"),
        history=_history(document.get("history")),
    )


def _assignment(row: Any, place: str) -> Assignment:
    for key in Assignment._fields:
        if not isinstance(row, dict) or (key not in row and key != "worker"):
            raise InputError(f"{place}: the key {key!r} is missing")
    job, operation, machine = (whole(row[key], f"{place}.{key}") for key in ("job", "operation", "machine"))
    worker = None if row.get("worker") is None else whole(row["worker"], f"{place}.worker")
    return Assignment(
        job, operation, machine, worker, *(number(row[key], f"{place}.{key}") for key in ("start", "end"))
    )


def _history(rows: Any) -> tuple[Point, ...]:
    """The history only feeds plots, so one that another program wrote differently is ignored."""
    try:
        points = [Point(int(row["evaluations"]), float(row["seconds"]), float(row["makespan"])) for row in rows]
    except (TypeError, KeyError, ValueError, OverflowError):
        return ()
    return tuple(points) if all(0 <= value < math.inf for point in points for value in point) else ()
