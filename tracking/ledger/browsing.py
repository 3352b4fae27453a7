"""Finding a study's runs a page at a time, with work that does not grow with the study."""

from collections.abc import Callable, Generator
from contextlib import closing
from typing import NamedTuple

from instances.errors import InputError
from tracking.ledger.expressions import cost_sql
from tracking.ledger.reader import StudyRecords

_MOST_SEARCHED = 20_000  # rows, for one page
_ROWS = """
    SELECT id, standing = 'current' AND label = IFNULL(?4, label) AND stage = IFNULL(?5, stage)
        AND trial IS IFNULL(?6, trial), {error}
    FROM runs INDEXED BY runs_by_instance WHERE study = ?1 AND {rest} ORDER BY instance, id
"""
# SQLite cannot seek to a pair (instance, id), so the rest of an instance and the later ones are two queries.
_REST = ("instance = ?2 AND id > ?3", "instance > ?2")


class RunFilter(NamedTuple):
    """Which runs to list. None lets any pass."""

    solver: str | None = None
    stage: str | None = None
    trial: int | None = None
    error: Callable[[str], bool] | None = None  # only failed runs, whose error passes this test


class RunPage(NamedTuple):
    """The `ids` of rows for `runs_frame`. The next page starts `after` that row, unless this is the last."""

    ids: list[int]
    after: int | None


def find_runs(records: StudyRecords, wanted: RunFilter, after: int, count: int) -> RunPage:
    """Up to `count` runs that follow the row `after`, instance by instance. Rare ones may not fill the page."""
    ids: list[int] = []
    with closing(_rows(records, wanted, after)) as rows:
        for searched, (row_id, passes, error) in enumerate(rows):
            if passes and wanted.error:
                passes = error is not None and wanted.error(error)
            is_full = passes and len(ids) == count
            if is_full or searched == _MOST_SEARCHED:
                return RunPage(ids, after)
            if passes:
                ids.append(row_id)
            after = row_id
    return RunPage(ids, None)


def _rows(records: StudyRecords, wanted: RunFilter, after: int) -> Generator[tuple[int, bool, str | None], None, None]:
    """Each later row's id, whether its own columns are `wanted`, and its error if that matters."""
    last = records.query("SELECT instance FROM runs WHERE study = ? AND id = ?", after).fetchone()
    instance = last["instance"] if last else ""
    error = "NULL"
    if wanted.error:
        cost = cost_sql(records.definition().criterion)
        error = f"(SELECT error FROM results WHERE results.key = runs.key AND makespan IS NULL AND {cost} IS NULL)"
    for rest in _REST:
        select = _ROWS.format(error=error, rest=rest)
        yield from records.query(select, instance, after, wanted.solver, wanted.stage, wanted.trial)


def find_run(records: StudyRecords, run: str) -> int:
    """The id of the row that the export calls `run`."""
    select = "SELECT id FROM runs WHERE study = ?1 AND uid >= ?2 AND uid < ?2 || '~' LIMIT 2"
    found = records.query(select, run).fetchall()
    if len(found) != 1:
        raise InputError(f"unknown run {run!r} in the study {records.name!r}")
    return found[0]["id"]
