"""Reading back a schedule that was written as a table, and perhaps edited since."""

import csv
import io
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from instances.errors import InputError, notice, quote, unknown
from instances.files.access import text_of
from instances.formats.table.workbook import check_unpacked_size
from instances.model import Instance
from solver.schedules.labels import Labels
from solver.schedules.rows import Assignment
from solver.schedules.sheets.cells import inert

_REQUIRED = ("job", "operation", "machine", "start", "end")
_KNOWN = (*_REQUIRED, "worker", "setup", "release", "due", "lateness")
_SEPARATORS = ",;\t"


class _Row(NamedTuple):
    """A row whose operation is still a label, since a job may use one label for several."""

    assignment: Assignment
    label: str
    line: int


def cells_of(data: bytearray, path: Path) -> list[list[str]] | None:
    """The rows of a file's `data`, with the header first; None if it is not a schedule's table."""
    if data.startswith(b"PK\x03\x04"):
        return _workbook_cells(data, path)
    if not _header_separator(data[:10_000].replace(b"\0", b"").decode("ascii", errors="ignore")):
        return None
    text = text_of(data, path)
    try:
        return list(csv.reader(io.StringIO(text), delimiter=_header_separator(text) or ","))
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV: {error}") from None


def _header_separator(text: str) -> str | None:
    first_line = text.replace("\r", "\n").partition("\n")[0].replace('"', "")
    if first_line.lstrip().startswith("{"):  # JSON on one line may hold any words
        return None
    return next((separator for separator in _SEPARATORS if _is_header(first_line.split(separator))), None)


def _is_header(cells: list[str]) -> bool:
    return "job" in _titles(cells) and len(set(_titles(cells)) & set(_REQUIRED)) > 1


def _titles(header: list[str]) -> list[str]:
    return [cell.strip().lower() for cell in header]


def _workbook_cells(data: bytearray, path: Path) -> list[list[str]]:
    from openpyxl import load_workbook
    from openpyxl.utils.escape import unescape

    try:
        check_unpacked_size(data)
        sheet = load_workbook(io.BytesIO(data), read_only=True).worksheets[0]
        sheet.reset_dimensions()  # a formatted empty cell extends them
        rows = list(sheet.values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{path}: not an .xlsx workbook, or a damaged one ({quote(str(error))})") from None
    return [["" if value is None else unescape(str(value)) for value in row] for row in rows] or [[]]


def operations_in_cells(cells: list[list[str]], instance: Instance, path: Path) -> tuple[Assignment, ...]:
    """Those in `cells`, whose names are those of `instance`. `path` is for the messages."""
    titles = _checked_titles(cells[0], path)
    labels = Labels.of(instance)
    ids = {
        "job": _ids_by_name(map(labels.job, range(instance.jobs))),
        "machine": _ids_by_name(map(labels.machine, range(instance.machines))),
        "worker": _ids_by_name(map(labels.worker, range(instance.workers))),
    }
    rows = []
    for line, row in enumerate(cells[1:], 2):
        named = defaultdict(str, zip(titles, row, strict=False))
        try:
            if any(row):
                rows.append(_Row(_assignment(named, ids), named["operation"], line))
        except InputError as error:
            raise InputError(f"{path}, row {line}: {error}") from None
    return _with_operations(rows, labels, path)


def _checked_titles(header: list[str], path: Path) -> list[str]:
    titles = _titles(header)
    if missing := [title for title in _REQUIRED if title not in titles]:
        raise InputError(f"{path}, row 1: a schedule's table needs the columns {', '.join(missing)}")
    if repeated := [title for title in _KNOWN if titles.count(title) > 1]:
        raise InputError(f"{path}, row 1: two columns are named {repeated[0]}")
    if unused := [quote(title) for title in titles if title and title not in _KNOWN]:
        notice(f"{path}: these columns are not used: {', '.join(unused)}")
    return titles


def _ids_by_name(names: Iterable[str | int | None]) -> dict[str, list[int]]:
    """A name is also found with the apostrophe that keeps it from being a formula."""
    ids = defaultdict(list)
    for index, name in enumerate(map(str, names)):
        ids[name].append(index)
    return {inert(name): found for name, found in ids.items()} | ids


def _assignment(cells: dict[str, str], ids: dict[str, dict[str, list[int]]]) -> Assignment:
    def only_id(what: str) -> int:
        first, *others = _look_up(cells[what], ids[what], what)
        if others:
            raise InputError(f"several {what}s are named {quote(cells[what])}; give this schedule as JSON")
        return first

    job = only_id("job")
    machine = only_id("machine")
    worker = only_id("worker") if cells["worker"] else None
    return Assignment(job, 0, machine, worker, _time(cells["start"], "start"), _time(cells["end"], "end"))


def _look_up(name: str, ids: dict[str, list[int]], what: str) -> list[int]:
    found = ids.get(name) or ids.get(name.strip())
    if not found:
        raise InputError(unknown(what, name, ids))
    return found


def _time(cell: str, what: str) -> float:
    """A spreadsheet may have saved it again with a decimal comma."""
    try:
        time = float(cell.replace(",", "."))
    except ValueError:
        time = math.nan
    if not math.isfinite(time):
        raise InputError(f"the {what} {quote(cell)} is not a finite number")
    return time


def _with_operations(rows: list[_Row], labels: Labels, path: Path) -> tuple[Assignment, ...]:
    """Operations of a job that share a label are taken in the order of their times."""
    ids = [
        _ids_by_name(labels.operation(job, operation) for operation in range(length))
        for job, length in enumerate(labels.job_lengths)
    ]
    seen: Counter[tuple[int, int]] = Counter()
    by_line = {}
    for assignment, label, line in sorted(rows, key=lambda row: (row.assignment.start, row.assignment.end)):
        try:
            candidates = _look_up(label, ids[assignment.job], "operation")
        except InputError as error:
            raise InputError(f"{path}, row {line}: {error}") from None
        group = assignment.job, candidates[0]
        operation = candidates[min(seen[group], len(candidates) - 1)]  # the checker names one that comes too often
        seen[group] += 1
        by_line[line] = assignment._replace(operation=operation)
    return tuple(by_line[row.line] for row in rows)
