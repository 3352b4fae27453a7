"""A schedule, and its files."""

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instances.arguments import as_path, wrong_argument
from instances.errors import InputError
from instances.files.access import parse_json, read_bytes, text_of, write_text
from instances.files.suffixes import check_suffix
from instances.formats.json_format import number, whole
from instances.model import Instance
from solver.host.stopwatch import untimed
from solver.schedules.labels import Labels
from solver.schedules.measurements import measurements_in
from solver.schedules.rows import Assignment, Point
from solver.schedules.sheets.writing import TABLE_WRITERS, table_of

if TYPE_CHECKING:
    import pandas as pd

_NAME_COLUMNS = ("job_name", "operation_name", "machine_name", "worker_name")


class HoldsFrontError(InputError):
    """A file that should hold one schedule holds a front."""


@dataclass(frozen=True)
class Schedule:
    """Operations in time, and what it took to find them. `solve` and `read_schedule` return one.

    Attributes:
        operations: An `Assignment` for each operation.
        makespan: When the last one ends.
        evaluations: The solutions that the search decoded.
        seconds: The time of search, without start-up.
        generations: The rounds of the solver's main loop.
        history: A `Point` for each improvement.
        pace: How far a run with a budget in seconds had come at each look at the clock, so that it can be replayed.
        lower_bound: What `cpsat` proved of its objective; None from other solvers.
        objectives: Each objective's value by name, once the schedule is checked.
        labels: The instance's names, for tables and charts.
        measurements: Further numbers by name that a solver of your own reports, such as its restarts.

    Example:
        >>> import shoptune
        >>> schedule = shoptune.solve("gen-4x3-1", "ga", evaluations=500)
        >>> schedule.makespan == max(operation.end for operation in schedule.operations)
        True
        >>> list(schedule.to_frame())
        ['job', 'operation', 'machine', 'worker', 'start', 'end']
        >>> schedule.save("plan.xlsx")
    """

    operations: tuple[Assignment, ...]
    makespan: float
    evaluations: int = 0
    seconds: float = 0.0
    generations: int = 0
    history: tuple[Point, ...] = ()
    pace: tuple[int, ...] = field(default=(), repr=False)  # see `solver.kernels.meter`
    lower_bound: float | None = None
    objectives: dict[str, float] = field(default_factory=dict, compare=False)
    labels: Labels = field(default_factory=Labels, compare=False, repr=False)
    measurements: dict[str, float] = field(default_factory=dict, compare=False)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each operation: `job`, `operation`, `machine` and `worker` as ids from 0, `start` and `end`.

        If the instance has names, `job_name`, `operation_name`, `machine_name` and `worker_name` follow, as text.
        """
        with untimed():
            import pandas as pd

        if not self.labels.has_names:
            return pd.DataFrame(list(self.operations), columns=list(Assignment._fields))
        rows = [(*row, *_names(row, self.labels)) for row in self.operations]
        return pd.DataFrame(rows, columns=[*Assignment._fields, *_NAME_COLUMNS])

    def to_json(self, **details: Any) -> str:
        """The schedule file, one operation to a line. `details` become further keys."""
        head = {"makespan": self.makespan, "evaluations": self.evaluations, "seconds": self.seconds, **details}
        if self.objectives:
            head["objectives"] = self.objectives
        if self.measurements:
            head["measurements"] = self.measurements
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}," for key, value in head.items()]
        lines.append(f'  "history": {json.dumps([point._asdict() for point in self.history])},')
        rows = ",\n".join(f"    {json.dumps(row._asdict())}" for row in self.operations)
        return "{\n" + "\n".join(lines) + '\n  "operations": [\n' + rows + "\n  ]\n}\n"

    def save(self, path: str | Path, **details: Any) -> None:
        """Writes a .csv, .tsv or .xlsx table with the instance's names and each job's lateness, or else JSON.

        A `path` that promises any other format, such as .xls, is refused. `details` become further keys of the JSON.
        """
        path = as_path("path", path)
        check_schedule_path(path, has_operations=bool(self.operations))
        if write_table := TABLE_WRITERS.get(path.suffix.lower()):
            write_table(table_of(self.operations, self.labels), path)
        else:
            write_text(path, self.to_json(**details))

    def __repr__(self) -> str:
        return f"<Schedule of {len(self.operations)} operations, makespan {self.makespan:g}>"


def values_of(schedule: Schedule) -> dict[str, float]:
    """Every objective that a checked `schedule` has, with its makespan."""
    return schedule.objectives | {"makespan": schedule.makespan}


def _names(row: Assignment, labels: Labels) -> list[str | None]:
    names = [
        labels.job(row.job),
        labels.operation(row.job, row.operation),
        labels.machine(row.machine),
        labels.worker(row.worker),
    ]
    return [None if name is None else str(name) for name in names]


def check_schedule_path(path: Path, has_operations: bool = True) -> None:
    """Refuses a `path` whose format cannot be written. Only JSON holds a makespan that comes without operations."""
    check_suffix(path, "a schedule", [".json", *TABLE_WRITERS])
    if not has_operations and path.suffix.lower() in TABLE_WRITERS:
        raise InputError(f"{path}: the solver gives only a number, so there is no schedule for a table")


def as_schedule(schedule: str | Path | Schedule, instance: Instance) -> Schedule:
    """What a public call was given as its argument `schedule`: one of the `instance`, or its path."""
    if isinstance(schedule, Schedule):
        return schedule
    if not isinstance(schedule, str | os.PathLike):
        raise wrong_argument("schedule", "a Schedule or its path", schedule)
    return read_schedule(schedule, instance)


def read_schedule(path: str | Path, instance: str | Path | Instance | None = None) -> Schedule:
    """Reads what `Schedule.save` writes. The file's content tells its format.

    Args:
        path: A schedule as JSON, or as a CSV or Excel table.
        instance: An `Instance`, or its name or path. Only a table needs it, since it holds names and not ids.

    Returns:
        The `Schedule`, as it stands in the file. `check` tells whether it is valid.

    Example:
        >>> import shoptune
        >>> shoptune.solve("gen-4x3-1", "ga", evaluations=500).save("plan.csv")
        >>> schedule = shoptune.read_schedule("plan.csv", "gen-4x3-1")
        >>> shoptune.check("gen-4x3-1", schedule)
        []
    """
    from solver.schedules.sheets.reading import cells_of, operations_in_cells

    path = as_path("path", path)
    if instance is not None:
        from instances.lookup import as_instance  # here, so that a worker starts without the readers of instances

        instance = as_instance(instance)
    data = read_bytes(path)
    if cells := cells_of(data, path):
        if instance is None:
            raise InputError(f"{path}: expected a schedule as JSON; a table can be read only with its instance")
        operations = operations_in_cells(cells, instance, path)
        return Schedule(operations, max((row.end for row in operations), default=0.0), labels=Labels.of(instance))
    document = parse_json(text_of(data, path), path)
    if isinstance(document, dict) and "schedules" in document and "operations" not in document:
        raise HoldsFrontError(f"{path}: it holds a front of several schedules, and one is needed here")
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
        measurements=measurements_in(document),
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
