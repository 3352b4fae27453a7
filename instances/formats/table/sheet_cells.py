"""What a workbook's cell shows and holds."""

import datetime
import re
from typing import Any

from instances.formats.table.cells import SheetCell
from instances.formats.table.units import unit_named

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
