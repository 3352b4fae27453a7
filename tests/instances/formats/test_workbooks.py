"""Workbooks with formulas, formats, and hidden parts."""

import datetime

import openpyxl
import pytest
import xlsxwriter
from openpyxl.styles import Font

from instances.errors import InputError
from instances.lookup import load_instance

HEADER = ["job", "operation", "machine", "time"]
ROWS = [["A", 1, "M1", 5], ["A", 2, "M2", 7], ["B", 1, "M2", 4]]


@pytest.fixture
def book():
    workbook = openpyxl.Workbook()
    for row in [HEADER, *ROWS]:
        workbook.active.append(row)
    return workbook


@pytest.fixture
def read(book, tmp_path):
    def read(**columns):
        book.save(tmp_path / "shop.xlsx")
        return load_instance(tmp_path / "shop.xlsx", columns=columns)

    return read


def add_plan(book):
    sheet = book.create_sheet("Plan")
    sheet.append(HEADER)
    sheet.append(["C", 1, "M1", 9])


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("A4", '="B"', "job in cell A4 is a formula without a stored result"),
        ("C4", "#N/A", "machine in cell C4 is the error #N/A"),
        ("D3", datetime.date(2026, 5, 1), r"'2026-05-01' is not a finite number \(cell D3\)"),
    ],
)
def test_a_cell_without_a_value_is_named(book, read, cell, value, message):
    book.active[cell] = value
    with pytest.raises(InputError, match=message):
        read()


def test_a_formula_counts_only_with_its_result(tmp_path):
    def with_result(result):
        with xlsxwriter.Workbook(tmp_path / "shop.xlsx") as workbook:
            sheet = workbook.add_worksheet()
            sheet.write_row("A1", HEADER)
            sheet.write_row("A2", ROWS[0])
            sheet.write_formula("D2", "=3+4", None, result)
        return load_instance(tmp_path / "shop.xlsx")

    assert with_result(7).option_time.tolist() == [7]
    with pytest.raises(InputError, match="cell D2 is a formula that was never calculated"):
        with_result(0)


def test_formulas_in_totals_and_unused_columns_do_no_harm(book, read, caplog):
    book.active.append(["Total", None, None, "=SUM(D2:D4)"])
    book.active["E1"] = "cost"
    book.active["E2"] = "=D2*3"
    assert read().operations == 3
    assert "line 5: skipped the row 'Total'" in caplog.text


def test_a_hidden_sheet_gives_way(book, read, caplog):
    add_plan(book)
    book.active.sheet_state = "hidden"
    book.active = 1
    assert read().names.jobs == ("C",)
    assert "not 'Sheet' (hidden)" in caplog.text
    book["Plan"]["D1"] = "how long"
    with pytest.raises(InputError, match="found no time"):
        read()


def test_one_of_several_sheets_can_be_chosen(book, read, caplog):
    add_plan(book)
    assert read().names.jobs == ("A", "B")
    assert "only the sheet 'Sheet' is read, and not 'Plan'" in caplog.text
    assert read(sheet="plan").names.jobs == ("C",)
    with pytest.raises(InputError, match="'Week'; there are 'Sheet', 'Plan'"):
        read(sheet="Week")


def test_hidden_rows_are_read_aloud(book, read, caplog):
    book.active.row_dimensions[4].hidden = True
    assert read().jobs == 2
    assert "line 4: this row is hidden" in caplog.text


def test_stray_formatting_is_nothing(book, read, caplog):
    book.active["XFD1048576"].font = Font(bold=True)
    book.create_sheet("Notes")["K1048576"].font = Font(bold=True)
    assert (read().operations, caplog.text) == (3, "")


@pytest.mark.parametrize(
    ("number_format", "shown"), [("0000", "0042"), ('"WO-"000', "WO-042"), ("00\\-00", "00-42"), ("#,##0", "42")]
)
def test_a_name_is_what_its_cell_shows(book, read, number_format, shown):
    book.active["A4"] = 42
    book.active["A4"].number_format = number_format
    assert set(read().names.jobs) == {"A", shown}


def test_cells_of_time_are_minutes(book, read):
    sheet = book.active
    sheet["D2"] = datetime.time(1, 30)
    sheet["D3"] = datetime.timedelta(hours=26)
    sheet["D4"] = 1.5
    sheet["D4"].number_format = '0.0 "h"'
    assert read().option_time.tolist() == [90, 1560, 90]


def test_a_stored_number_is_never_ambiguous(book, read, caplog):
    book.active["D2"] = 1.125
    assert (read().option_time[0], caplog.text) == (1.125, "")


def test_a_header_merged_over_a_row_of_units(book, read):
    sheet = book.active
    sheet.insert_rows(2)
    sheet["D2"] = "min"
    for column in "ABC":
        sheet.merge_cells(f"{column}1:{column}2")
    assert read().option_time.tolist() == [5, 7, 4]
