"""An Excel workbook's table, as the CSV that it would be saved as."""

import csv
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from instances.errors import InputError, notice, quote
from instances.formats.table_format import find_header
from instances.limits import MAX_FILE_BYTES, MAX_OPTIONS

_OLD_OR_LOCKED = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytearray) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_OR_LOCKED))


def sheet_as_csv(data: bytearray, path: Path) -> str:
    """Of the first sheet that has the table's header. Its lines are the sheet's rows."""
    sheets = {sheet.title: _as_csv(sheet, path) for sheet in _open(data, path).worksheets}
    tables = [title for title, text in sheets.items() if _has_header(text)]
    if len(tables) > 1:
        notice(f"{path}: {len(tables)} sheets hold a table; only {quote(tables[0])} is read")
    return sheets[tables[0]] if tables else ""


def _has_header(text: str) -> bool:
    try:
        return find_header(text) is not None
    except InputError:
        return True  # a faulty one, which the reader will name


def _open(data: bytearray, path: Path) -> Any:
    import openpyxl

    if data.startswith(_OLD_OR_LOCKED):
        raise InputError(f"{path}: this is an old .xls workbook, or has a password; save it as a plain .xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) <= MAX_FILE_BYTES:
                with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
                    return openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{path}: not an .xlsx workbook, or a damaged one ({quote(str(error))})") from None
    raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MiB (unpacked)")


def _as_csv(sheet: Any, path: Path) -> str:
    """A cell that is merged down a column counts for each of its rows."""
    if sheet.max_row * sheet.max_column > MAX_OPTIONS:
        raise InputError(f"{path}: the sheet {quote(sheet.title)} spans more than {MAX_OPTIONS:,} cells")
    rows = [["" if value is None else " ".join(str(value).split()) for value in row] for row in sheet.values]
    for merged in sheet.merged_cells.ranges:
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
