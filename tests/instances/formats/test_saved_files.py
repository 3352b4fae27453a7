"""The examples as people save them."""

import csv
import json
import unicodedata

import openpyxl
import pytest
from support import EXAMPLE, ROOT, write_study

from harness import InputError, load_instance
from studies.file.loading import load_study

WORKSHOP = ROOT / "examples" / "workshop.csv"
HEADER, *ROWS = WORKSHOP.read_text().splitlines()
STUDY = 'name = "{0}"\ninstances = "gen-3x3-1"\nbudget.evaluations = 9\nsolvers = {{ name = "ga", label = "{0}" }}\n'


def table(folder, lines, encoding="utf-8"):
    (folder / "workshop.csv").write_bytes("\n".join(lines).encode(encoding))
    return load_instance(folder / "workshop.csv")


def example(folder, **keys):
    (folder / "shop.json").write_text(json.dumps(json.loads(EXAMPLE.read_text()) | keys))
    return load_instance(folder / "shop.json")


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ([HEADER, *ROWS, "Total,,,,293.5"], "line 17: skipped the row 'Total'"),
        ([HEADER, *ROWS[:5], ",,,Subtotal:,109.5", *ROWS[5:]], "line 7: skipped the row 'Subtotal:'"),
        ([HEADER, ",,,,min", *ROWS], "line 2: skipped the row of units"),
        ([HEADER, ",-,,,-", *ROWS], "line 2: skipped the row of units"),
        ([HEADER, "-,-,-,-,[h]", *ROWS], "line 2: skipped the row of units"),
    ],
)
def test_totals_and_units_are_skipped_aloud(tmp_path, caplog, lines, said):
    assert table(tmp_path, lines) == load_instance(WORKSHOP)
    assert f"workshop.csv, {said}" in caplog.text


@pytest.mark.parametrize("row", ["flange,,,,12", "flange,40,,turner,5", "Total,40,,turner,5", ",,,,min"])
def test_a_row_that_lacks_something_is_still_refused(tmp_path, row):
    with pytest.raises(InputError, match=r"line 17: the \w+ is missing"):
        table(tmp_path, [HEADER, *ROWS, row])


@pytest.mark.parametrize(
    "name", ["tur ner", "tur\tner", "tur\u200bner", "turner\tmore", "<b>turner</b>", "**turner**", "Turner", "turner."]
)
def test_a_gap_or_markup_makes_no_new_worker(tmp_path, name):
    with pytest.raises(InputError, match="line 16: the worker .* is nearly 'turner'"):
        table(tmp_path, [HEADER, *ROWS[:-1], ROWS[-1].replace("turner", name)], "utf-8")


@pytest.mark.parametrize("name", ["t\x81urner", "turner\x01", "\x1b[1mturner"])
def test_a_name_with_a_character_that_is_no_text_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="line 16: the worker .* holds a control character or an unreadable one"):
        table(tmp_path, [HEADER, *ROWS[:-1], ROWS[-1].replace("turner", name)], "latin-1")


def test_an_accent_in_another_encoding_is_shown_and_kept(tmp_path, caplog):
    shop = table(tmp_path, [HEADER, *ROWS[:-1], ROWS[-1].replace("turner", "turn\xe9r")], "latin-1")
    assert "turn\xe9r" in shop.names.workers
    assert "line 16: this is not UTF-8" in caplog.text
    assert "If 'turn\xe9r' is wrong" in caplog.text


def test_one_letter_in_another_encoding_is_refused_with_its_line(tmp_path):
    text = "\n".join([HEADER, *ROWS]).replace("turner", "Dr\xe9h\xebr").encode()
    (tmp_path / "workshop.csv").write_bytes(text.replace("\xe9".encode(), b"\xe9", 1))
    with pytest.raises(InputError, match="line 5: a character here is not UTF-8"):
        load_instance(tmp_path / "workshop.csv")


def test_a_table_carries_due_dates_and_rates(tmp_path, caplog):
    lines = ["job;op;machine;worker;time;Due date;weight;machine rate;wage;defect rate"]
    lines += ["b;1;m;ann;3;20;2;5;7;2%", "b;2;n;bo;4;;;6,5;8;0.05", "a;1;m;ann;3;9;1;5;;"]
    data = table(tmp_path, lines).data
    assert (data.due, data.weights, data.machine_rates) == ((9, 20), (1, 2), (5, 6.5))
    assert (data.wages, data.defect_rates) == ((7, 8), (0.02, 0.05))
    lines = [line.replace(";20;", ";2026-03-01;").replace(";9;", ";2026-03-02;") for line in lines]
    dated = table(tmp_path, lines).data
    assert (dated.due, dated.weights, dated.wages) == ((), (), (7, 8))
    assert "line 2: the value '2026-03-01' is not a finite number, so the column of due is passed over" in caplog.text


def test_a_workbook_is_read_as_its_csv(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes, and no table"])
    sheet = book.create_sheet("routing")
    for row in [["Week 12"], [], *csv.reader([HEADER, *ROWS]), ["Total", None, None, None, 293.5]]:
        sheet.append([float(cell) if str(cell).replace(".", "").isdigit() else cell for cell in row])
    sheet.merge_cells("A4:A8")
    book.save(path := tmp_path / "workshop.xlsx")
    assert load_instance(path) == load_instance(WORKSHOP)
    assert load_instance(path).names == load_instance(WORKSHOP).names
    sheet["E9"] = "soon"
    book.save(path)
    with pytest.raises(InputError, match="workshop.xlsx, line 9: the time 'soon'"):
        load_instance(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="a damaged one"):
        load_instance(path)


def test_json_may_have_keys_of_its_own_and_numbers_in_quotes(tmp_path, caplog):
    family = "shop \U0001f468\u200d\U0001f527"
    assert example(tmp_path, remarks="by hand", author="me", name=family).name == family
    assert "passed over the keys 'remarks', 'author'" in caplog.text
    (tmp_path / "quoted.json").write_text(json.dumps(json.loads(EXAMPLE.read_text(), parse_int=str, parse_float=str)))
    assert load_instance(tmp_path / "quoted.json") == load_instance(EXAMPLE)


@pytest.mark.parametrize("key", ["wokers", "Machines", "max_eficiency", "due_dates", "lerning", "half_life"])
def test_a_misspelt_key_is_refused(tmp_path, key):
    with pytest.raises(InputError, match=f"unknown key '{key}'"):
        example(tmp_path, **{key: 1})


@pytest.mark.parametrize("name", ["r\xe9glage 1", "\u092a\u0930\u0940\u0915\u094d\u0937\u093e 1"])
def test_a_studys_name_may_have_loose_accents_and_odd_spaces(tmp_path, name):
    text = STUDY.format(unicodedata.normalize("NFD", name).replace(" ", "\xa0")).replace("name = ", "name\xa0=\u202f")
    study = load_study(write_study(tmp_path, text))
    assert study.name == unicodedata.normalize("NFC", study.contenders[0].label) == name


@pytest.mark.parametrize(
    ("name", "encoding", "called"),
    [
        ("Größe été", "cp1252", "Windows-1252"),
        ("сравнение алгоритмов", "cp1251", "Windows-1251"),
        ("アルゴリズムの比較", "cp932", "Shift-JIS"),
        ("车间调度算法比较", "gbk", "GBK"),
        ("알고리즘 비교 실험", "cp949", "CP949"),
    ],
)
def test_a_legacy_encoding_is_detected_and_named(tmp_path, caplog, name, encoding, called):
    (tmp_path / "study.toml").write_bytes(STUDY.format(name).encode(encoding))
    assert load_study(tmp_path / "study.toml").name == name
    assert f"line 1: this is not UTF-8, so the encoding is taken for {called}" in caplog.text
