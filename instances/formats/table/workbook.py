"""Finding a table in an Excel workbook, and what its cells show and hold."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from instances.errors import InputError, quote
from instances.files.limits import MAX_FILE_BYTES, MAX_OPTIONS
from instances.formats.table.cells import Row, SheetCell, Warn, listing, plain, warn_of_lines
from instances.formats.table.header import HEADER_WITHIN, SHEET, Header, likeliest, read_header
from instances.formats.table.source import Source
from instances.formats.table.units import unit_named

_OLD_OR_LOCKED = b"\xd0\xcf\x11\xe0"
# Libraries that write formulas without calculating them ask Excel to do so. openpyxl reports this for every workbook.
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcMode=["']manual""")
_FORMAT_PIECE = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]|(General|.)', re.IGNORECASE)
_RECALCULATE = "open the workbook in Excel, recalculate and save it, or type the value"


def read_cell(cell: Any, is_formula: bool, is_calculated: bool) -> SheetCell:
    """Converts one of openpyxl's cells, which holds the stored result if it `is_formula`.

    Unless the workbook `is_calculated`, a formula's stored 0 only stands in for a result.
    """
    value = cell.value
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_formula and value is None and cell.data_type != "str":  # "str" marks a result that is empty text
        return _faulty(cell, "=", f"is a formula without a stored result; {_RECALCULATE}")
    if is_formula and value == 0 and not is_calculated:
        return _faulty(cell, "=", f"is a formula that was never calculated; {_RECALCULATE}")
    if cell.data_type == "e":
        return _faulty(cell, str(value), f"is the error {value}")

    if is_number:
        result = SheetCell(_shown(value, cell.number_format))
        result.number = float(value)
        result.unit = unit_named(_literal_text(cell.number_format))
    elif (span := _time_span(value, cell.number_format)) is not None:
        result = SheetCell(span)
        result.number = span.total_seconds() / 60
        result.unit = "minutes"
    elif value is None:
        result = SheetCell()
    else:
        text = str(value)
        result = SheetCell(text.removesuffix(" 00:00:00") if cell.is_date else text.strip())
    result.address = cell.coordinate
    result.is_formula = is_formula
    return result


def _faulty(cell: Any, text: str, fault: str) -> SheetCell:
    result = SheetCell(text)
    result.address = cell.coordinate
    result.is_formula = True
    result.fault = fault
    return result


def _time_span(value: object, number_format: str) -> datetime.timedelta | None:
    """The length of time in a cell that is formatted as hours and minutes."""
    if isinstance(value, datetime.timedelta):
        return value
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 3, 1) and "y" not in number_format:
        return value - datetime.datetime(1899, 12, 31)  # Excel shows 26 hours as 2:00 on the first day of 1900
    return None


def _literal_text(number_format: str) -> str:
    pieces = _FORMAT_PIECE.findall(number_format.split(";")[0])
    return "".join(quoted + escaped for quoted, escaped, _ in pieces)


def _shown(value: float, number_format: str) -> str:
    """A number under a format such as `0000`, `"WO-"000` or `0.00`. No digit is rounded away."""
    pieces = _FORMAT_PIECE.findall(number_format.split(";")[0])
    codes = "".join(code for _, _, code in pieces)
    if codes.endswith("%"):
        return f"{value * 100:.15g}%"
    if re.fullmatch(r"0+\.0+", codes):
        text = f"{value:0{len(codes)}.{len(codes.partition('.')[2])}f}"
        return text if float(text) == value else str(value)
    if not (re.fullmatch(r"[-/ ]*(?:[0#][-/ 0#]*|General)", codes) and value >= 0 and float(value).is_integer()):
        return str(value)

    digits = list(str(int(value)).zfill(codes.count("0")))
    places = [index for index, (_, _, code) in enumerate(pieces) if code in ("0", "#", "General")]
    shown = [quoted + escaped + code for quoted, escaped, code in pieces]
    for index in reversed(places[1:]):
        shown[index] = digits.pop() if digits else ""
    shown[places[0]] = "".join(digits)
    return "".join(shown).strip()


@dataclass(frozen=True)
class _Sheet:
    """The cells that hold something, by row and column. Formatting alone can stretch a sheet to a million rows."""

    worksheet: Any
    cells: dict[int, dict[int, SheetCell]]

    @property
    def title(self) -> str:
        return self.worksheet.title

    @property
    def is_hidden(self) -> bool:
        return self.worksheet.sheet_state != "visible"

    def rows(self, most: int | None = None) -> list[Row]:
        """The first `most` rows that hold something, all equally wide."""
        lines = sorted(self.cells)[:most]
        width = max(map(max, self.cells.values()))
        if len(lines) * width > 10 * MAX_OPTIONS:
            raise InputError(f"the sheet {quote(self.title)} spans more than {10 * MAX_OPTIONS:,} cells")
        return [Row(line, [self.cells[line].get(column, "") for column in range(1, width + 1)]) for line in lines]


def is_workbook(data: bytearray) -> bool:
    """Whether a file's bytes are those of a workbook, old or new."""
    return data.startswith((b"PK\x03\x04", _OLD_OR_LOCKED))


def find_sheet(data: bytearray, mapping: Mapping[str, str], warn: Warn) -> Source:
    """The table on the sheet that `mapping` names, or else on the first visible sheet that has one."""
    sheets = _load(data)
    if wanted := mapping.get(SHEET):
        named = [sheet for sheet in sheets if plain(sheet.title).casefold() == plain(wanted).casefold()]
        if not named:
            titles = listing([sheet.title for sheet in sheets])
            raise InputError(f"no sheet with anything on it is called {quote(wanted)}; there are {titles}")
        sheets = named
    sheets.sort(key=lambda sheet: sheet.is_hidden)
    headers = [_header_of(sheet, mapping) for sheet in sheets]

    # A visible table with a faulty header must be mended, and not be replaced by a hidden one.
    visible = [header for sheet, header in zip(sheets, headers, strict=True) if not sheet.is_hidden]
    has_visible_table = any(len(header.missing) <= 2 for header in visible)
    header = likeliest(visible if has_visible_table else headers)
    if header is None:
        raise InputError("the workbook is empty")
    sheet = next(sheet for sheet, candidate in zip(sheets, headers, strict=True) if candidate is header)

    if others := [other for other in sheets if other is not sheet]:
        titles = ", ".join(_described(other) for other in others)
        warn(f"only the sheet {_described(sheet)} is read, and not {titles}; --column sheet=NAME chooses another")
    rows = sheet.rows()
    below = [row for row in rows if row.line > header.line]
    _warn_of_hidden_cells(sheet, header, below, warn)
    return Source(header, [row for row in rows if row.line < header.line], below)


def _described(sheet: _Sheet) -> str:
    return quote(sheet.title) + (" (hidden)" if sheet.is_hidden else "")


def _header_of(sheet: _Sheet, mapping: Mapping[str, str]) -> Header:
    header = likeliest(read_header(row, mapping) for row in sheet.rows(HEADER_WITHIN))
    assert header is not None  # empty sheets are not loaded
    return header


def _warn_of_hidden_cells(sheet: _Sheet, header: Header, rows: list[Row], warn: Warn) -> None:
    heights = sheet.worksheet.row_dimensions
    if lines := [row.line for row in rows if row.line in heights and heights[row.line].hidden]:
        warn_of_lines(warn, lines, "this row is hidden or filtered out, and is read all the same")
    spans = [span for span in sheet.worksheet.column_dimensions.values() if span.hidden]
    titles = [
        header.titles[position]
        for position in header.columns.values()
        if any(span.min <= position + 1 <= span.max for span in spans)
    ]
    if titles:
        warn(f"hidden columns are read all the same: {listing(titles)}")


def _load(data: bytearray) -> list[_Sheet]:
    """The sheets that hold something."""
    if data.startswith(_OLD_OR_LOCKED):
        raise InputError("this is an old .xls workbook, or has a password; save it as a plain .xlsx")
    try:
        check_unpacked_size(data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            return _sheets(data, is_calculated=not any(map(_NOT_CALCULATED.search, parts)))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"not an .xlsx workbook, or a damaged one ({quote(str(error))})") from None


def check_unpacked_size(data: bytearray) -> None:
    """Refuses a workbook whose `data` would unpack to more than any file may hold."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"larger than the limit of {MAX_FILE_BYTES // 2**20} MiB (unpacked)")


def _sheets(data: bytearray, is_calculated: bool) -> list[_Sheet]:
    """openpyxl gives either the formulas or their stored results, so the workbook is read twice."""
    import openpyxl

    typed = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    stored = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    sheets = []
    for worksheet in stored.worksheets:
        entries = typed[worksheet.title]
        entries.reset_dimensions()
        cells: dict[int, dict[int, SheetCell]] = {}
        for row in entries.iter_rows():
            for entry in row:
                if entry.value is None:
                    continue
                if cell := read_cell(worksheet.cell(entry.row, entry.column), entry.data_type == "f", is_calculated):
                    cells.setdefault(entry.row, {})[entry.column] = cell
        _fill_merged(cells, worksheet)
        if cells:
            sheets.append(_Sheet(worksheet, cells))
    return sheets


def _fill_merged(cells: dict[int, dict[int, SheetCell]], worksheet: Any) -> None:
    """A cell that is merged down a column counts for each row that holds something else."""
    for merged in worksheet.merged_cells.ranges:
        if cell := cells.get(merged.min_row, {}).get(merged.min_col):
            for line in range(merged.min_row + 1, merged.max_row + 1):
                if line in cells:
                    cells[line][merged.min_col] = cell
