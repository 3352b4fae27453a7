"""Writing a schedule as a table: a row for each operation, in the order of their starts."""

import csv
import io
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from instances.files.access import replacing
from solver.schedules.labels import Labels
from solver.schedules.ordering import setup_times
from solver.schedules.rows import Assignment
from solver.schedules.sheets.cells import escaped, inert

Row = list[Any]  # of names as text, and of ids and times as numbers

_COLUMN_WIDTHS = (12, 60)  # least and most, in letters


def table_of(operations: Sequence[Assignment], labels: Labels) -> list[Row]:
    """The header and the rows. `lateness` is the end of the row's job less its due date, so negative if it is early."""
    has_workers = any(row.worker is not None for row in operations)
    job_ends = {row.job: row.end for row in sorted(operations, key=lambda row: row.end)}
    header = ["job", "operation", "machine", "start", "end"]
    if has_workers:
        header.insert(3, "worker")
    if labels.setups:
        header.append("setup")
    if labels.release:
        header.append("release")
    if labels.due:
        header += ["due", "lateness"]
    setups = setup_times(operations, labels)
    table = [header]
    # The sort is stable: with learning or setups, the order of operations without duration can count.
    for row in sorted(operations, key=lambda row: row.start):
        cells: Row = [labels.job(row.job), labels.operation(row.job, row.operation), labels.machine(row.machine)]
        if has_workers:
            cells.append(labels.worker(row.worker))
        cells += [_tidy(row.start), _tidy(row.end)]
        if labels.setups:
            cells.append(_tidy(setups[row]) if row in setups else None)
        if labels.release:
            cells.append(_tidy(labels.release[row.job]))
        if labels.due:
            due = labels.due[row.job]
            cells += [None, None] if due is None else [_tidy(due), _difference(job_ends[row.job], due)]
        table.append(cells)
    return table


def _tidy(time: float) -> float:
    """0.3 for 0.30000000000000004, and 5 for 5.0. It moves a time by far less than the checker's tolerance."""
    rounded = float(f"{time:.15g}")
    if abs(rounded - time) > 1e-9:
        rounded = float(time)
    return int(rounded) if rounded.is_integer() else rounded


def _difference(end: float, due: float) -> float:
    """Of the numbers as they are written: in floats, 480.1 - 480 is 0.10000000000002274."""
    return _tidy(float(Decimal(str(_tidy(end))) - Decimal(str(_tidy(due)))))


def _write_text(table: list[Row], path: Path, separator: str) -> None:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator).writerows(map(inert, row) for row in table)
    text = buffer.getvalue()
    encoding = "ascii" if text.isascii() else "utf-8-sig"  # without the mark, Excel assumes a local code page
    with replacing(path) as draft:
        draft.write_bytes(text.encode(encoding, errors="backslashreplace"))


def _write_workbook(table: list[Row], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    workbook = Workbook()
    sheet = workbook.active
    sheet.title = "Schedule"
    for line, row in enumerate(table, 1):
        for column, value in enumerate(row, 1):
            _fill(sheet.cell(line, column), value)
    least, most = _COLUMN_WIDTHS
    for column, values in enumerate(zip(*table, strict=True), 1):
        longest = max(len(value) for value in values if isinstance(value, str))
        sheet.column_dimensions[get_column_letter(column)].width = min(most, max(least, longest + 3))
        sheet.cell(1, column).font = Font(bold=True)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = sheet.dimensions
    with replacing(path) as draft:
        workbook.save(draft)


def _fill(cell: Any, value: Any) -> None:
    if not isinstance(value, str):
        cell.value = value
        return
    cell.value = escaped(value)
    cell.data_type = "s"  # openpyxl takes =1+1 for a formula, and #N/A for an error
    cell.number_format = "@"  # so that it is still text after an edit


TABLE_WRITERS: dict[str, Callable[[list[Row], Path], None]] = {
    ".csv": partial(_write_text, separator=","),
    ".tsv": partial(_write_text, separator="\t"),
    ".xlsx": _write_workbook,
}
