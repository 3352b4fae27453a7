"""The convergence of all runs of a study, as one long table."""

import csv
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from harness.api.results import reading
from harness.defaults import WORKSPACE
from instances.arguments import as_path
from instances.files.access import replacing
from instances.files.suffixes import check_suffix
from solver.schedules.rows import Point
from solver.schedules.sheets.cells import inert
from tracking.ledger.expressions import cost_sql
from tracking.ledger.frames import RUN_ID_LENGTH
from tracking.ledger.reader import CURRENT_RESULTS, CURRENT_RUNS, StudyRecords

_COLUMNS = [
    *("configuration", "instance", "dimension", "run", "evaluations", "seconds", "best"),
    *("solver", "stage", "run_id"),
]


def export_histories(name: str, workspace: str | Path = WORKSPACE, *, out: str | Path) -> int:
    """Writes how each run of a study improved, as one long table that IOHanalyzer can read.

    The rows go straight to the file, so a study of any size fits. docs/results.md explains the columns.

    Args:
        name: The study's name.
        workspace: The folder that the study was run in.
        out: The .csv file to write.

    Returns:
        The number of rows.

    Example:
        After the example of `run_study`:

        >>> import pandas, shoptune
        >>> rows = shoptune.export_histories("tiny", out="histories.csv")
        >>> len(pandas.read_csv("histories.csv")) == rows
        True
    """
    path = as_path("out", out)
    check_suffix(path, "the histories", [".csv"])
    count = 0
    with (
        reading(name, workspace) as records,
        replacing(path) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS)
        for rows in _rows_by_run(records):
            writer.writerows(rows)
            count += len(rows)
    return count


def _rows_by_run(records: StudyRecords) -> Iterator[list[list[Any]]]:
    """For each run that has a value, in an order that does not depend on timing."""
    criterion = records.definition().criterion
    [stages] = records.query(f"SELECT COUNT(DISTINCT stage) FROM {CURRENT_RUNS}").fetchone()

    @cache
    def dimension(instance: str) -> int:
        return criterion.problem.size(records.instance(instance)) or 1

    select = f"""
        SELECT uid, key, stage, label, trial, instance, evaluations, seconds, {cost_sql(criterion)} AS cost
        FROM {CURRENT_RESULTS} AND cost NOT NULL ORDER BY position, stage, trial, label, repeat, uid
    """
    for number, run in enumerate(records.query(select), 1):
        configuration = run["label"]
        if run["trial"] is not None:
            configuration += f" #{run['trial']}"
        if stages > 1:
            configuration += f" ({run['stage']})"
        before = [inert(configuration), inert(run["instance"]), dimension(run["instance"]), number]
        after = [inert(run["label"]), inert(run["stage"]), run["uid"][:RUN_ID_LENGTH]]
        points = best_so_far(records.curve(run["key"]), Point(run["evaluations"], run["seconds"], run["cost"]))
        yield [[*before, evaluations, seconds, criterion.shown(cost), *after] for evaluations, seconds, cost in points]


def best_so_far(history: Sequence[Point], end: Point) -> list[Point]:
    """A run's `history` and its `end`, with effort that only rises and a cost that only falls.

    A user's solver may report its points out of order, or a value that its result did not bear out.
    """
    points: list[Point] = []
    for evaluations, seconds, reported in [*history, end]:
        cost = max(reported, end.makespan)
        if points:
            last = points[-1]
            evaluations = max(evaluations, last.evaluations)
            seconds = max(seconds, last.seconds)
            cost = min(cost, last.makespan)
            if evaluations and evaluations == last.evaluations:  # 0 is from a solver that counts none
                points.pop()
        points.append(Point(evaluations, seconds, cost))
    return points
