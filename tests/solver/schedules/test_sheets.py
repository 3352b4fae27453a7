"""Schedules in the user's words: as tables and as frames."""

import csv
import json
import pickle
from dataclasses import replace

import openpyxl
import pytest
from openpyxl.utils.escape import unescape

import harness
from instances.errors import InputError
from instances.model import Instance, Names
from instances.objective_data import ObjectiveData
from solver.schedules.checker import check_schedule, violations
from solver.schedules.rows import Assignment
from solver.schedules.schedule import Schedule, read_schedule

JOBS = [[[(0, 0, 0.1)], [(1, 1, 0.2)], [(1, 0, 480)]], [[(0, 1, 4)]]]
NAMES = Names(("0042", "齿轮"), ("saw", "5m²"), ("Zoë", "day shift"), ("10", "mill", "mill", "010"))
SHOP = replace(Instance.from_jobs("shop", 2, JOBS, 2, NAMES), data=ObjectiveData(due=(480, 10)))
ROWS = [(0, 0, 0, 0, 0, 0.1), (0, 1, 1, 1, 0.1, 0.1 + 0.2), (0, 2, 1, 0, 0.5, 480.5), (1, 0, 0, 1, 1, 5)]
TABLE = [
    ["job", "operation", "machine", "worker", "start", "end", "due", "lateness"],
    ["0042", "10", "saw", "Zoë", 0, 0.1, 480, 0.5],
    ["0042", "mill", "5m²", "day shift", 0.1, 0.3, 480, 0.5],
    ["0042", "mill", "5m²", "Zoë", 0.5, 480.5, 480, 0.5],
    ["齿轮", "010", "saw", "day shift", 1, 5, 10, -5],
]
AWKWARD = ("=1+1", "-A", "@x", "#N/A", "bell\a", "two\nlines", 'a,"b";c', "_x0041_", " padded ", "[1] first", "1e3")


def checked(instance=SHOP, rows=ROWS):
    faults, schedule = check_schedule(instance, Schedule(tuple(Assignment(*r) for r in rows), max(r[5] for r in rows)))
    assert faults == []
    return schedule


def awkward():
    shop = Instance.from_jobs("odd", 1, [[[(0, 1)]]] * len(AWKWARD), names=Names(jobs=AWKWARD))
    return shop, checked(shop, [(job, 0, 0, None, job, job + 1) for job in range(shop.jobs)])


def csv_rows(path, separator=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=separator))


@pytest.mark.parametrize(("name", "separator"), [("plan.csv", ","), ("PLAN.CSV", ","), ("plan.tsv", "\t")])
def test_a_text_table_has_names_and_lateness_and_tells_excel_its_encoding(tmp_path, name, separator):
    checked().save(tmp_path / name)
    assert csv_rows(tmp_path / name, separator) == [list(map(str, row)) for row in TABLE]
    assert (tmp_path / name).read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_workbook_has_names_as_text_and_times_as_numbers(tmp_path):
    checked().save(tmp_path / "plan.xlsx")
    assert list(map(list, openpyxl.load_workbook(tmp_path / "plan.xlsx").active.values)) == TABLE


def test_a_shop_without_names_workers_or_due_dates_gets_ids(tmp_path):
    checked(Instance.from_jobs("plain", 1, [[[(0, 2)]]]), [(0, 0, 0, None, 0, 2)]).save(tmp_path / "plan.csv")
    assert (tmp_path / "plan.csv").read_text() == "job,operation,machine,start,end\n0,0,0,0,2\n"


def test_no_name_becomes_a_formula_or_an_error(tmp_path):
    _, schedule = awkward()
    schedule.save(tmp_path / "plan.csv")
    assert [row[0] for row in csv_rows(tmp_path / "plan.csv")[1:]] == ["'=1+1", "'-A", "'@x", *AWKWARD[3:]]
    schedule.save(tmp_path / "plan.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "plan.xlsx").active["A"][1:]
    assert [(unescape(cell.value), cell.data_type) for cell in cells] == [(name, "s") for name in AWKWARD]


@pytest.mark.parametrize("name", ["plan.csv", "plan.tsv", "plan.xlsx", "plan.json"])
def test_every_format_is_read_back(tmp_path, name):
    learning = harness.generate(6, 4, curve={"half_life": 20}, due_dates=1.2)
    for shop, schedule in [(SHOP, checked()), awkward(), (learning, harness.solve(learning, "ga", evaluations=100))]:
        schedule.save(tmp_path / name)
        faults, again = check_schedule(shop, read_schedule(tmp_path / name, shop))
        assert faults == []
        for one, other in zip(sorted(again.operations), sorted(schedule.operations), strict=True):
            assert one == pytest.approx(other)


def test_a_table_that_a_spreadsheet_saved_again_is_read_and_its_faults_are_told_by_name(tmp_path, caplog):
    rows = [[str(cell).replace(".", ",") for cell in row] + ["note"] for row in TABLE]
    rows[4][4:6] = "0", "4"
    (tmp_path / "plan.csv").write_text("\n".join(";".join(row) for row in [rows[0], *rows[:0:-1]]), "utf-16")
    faults = violations(SHOP, read_schedule(tmp_path / "plan.csv", SHOP))
    both = "job '0042', operation '10' and job '齿轮', operation '010'"
    assert faults[0] == f"machine 'saw' has two operations at time 0: {both}"
    assert "not used: 'note'" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0042,10", "42,10", "row 2: unknown job '42'"),
        ("齿轮,010", "齿轮,mill", "row 5: unknown operation 'mill'"),
        ("0.5,480.5", "0.5,soon", "row 4: the end 'soon' is not a finite number"),
        ("start", "begin", "row 1: a schedule's table needs the columns start"),
    ],
)
def test_a_faulty_table_is_refused_at_its_row(tmp_path, old, new, message):
    checked().save(path := tmp_path / "plan.csv")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=f"plan.csv, {message}"):
        read_schedule(path, SHOP)
    with pytest.raises(InputError, match="only with its instance"):
        read_schedule(path)


def test_json_that_an_earlier_release_wrote_under_a_tables_name_is_still_read(tmp_path):
    (tmp_path / "plan.csv").write_text(checked().to_json())
    assert read_schedule(tmp_path / "plan.csv") == checked()
    on_one_line = checked().to_json(columns=["id", "job", "start", "end"]).replace("\n", "")
    (tmp_path / "plan.csv").write_text(on_one_line)
    assert read_schedule(tmp_path / "plan.csv") == checked()


@pytest.mark.parametrize("name", ["plan.xls", "plan.ODS", "plan.parquet", "plan.png", "plan.csv.gz"])
def test_a_name_that_promises_another_format_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot be written as"):
        checked().save(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["plan", "plan.JSON", "plan.txt", "mk01.seed1"])
def test_any_other_name_gets_json(tmp_path, name):
    checked().save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text())["makespan"] == 480.5


def test_the_frame_gains_names_after_its_ids_and_is_still_a_solvers_answer():
    def through_a_frame(instance, params, budget, seed):
        frame = (
            harness.Decoder(instance).schedule(harness.Solution([0, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 1])).to_frame()
        )
        assert list(frame["job_name"]) == ["0042"] * 3 + ["齿轮"]
        return frame.to_dict("records")

    frame = harness.solve(SHOP, through_a_frame).to_frame()
    assert list(frame)[:6] == list(Assignment._fields)
    assert list(frame.iloc[:, 6:]) == ["job_name", "operation_name", "machine_name", "worker_name"]
    assert frame.iloc[:, :4].to_numpy().tolist() == [list(row[:4]) for row in ROWS]
    assert frame.iloc[:, 6:].to_numpy().tolist() == [row[:4] for row in TABLE[1:]]


def test_a_schedule_of_a_shop_without_names_stays_as_lean_as_its_rows():
    schedule = harness.solve(harness.generate(30, 10), "ga", evaluations=100)
    assert list(schedule.to_frame()) == list(Assignment._fields)
    assert len(pickle.dumps(schedule.labels)) < 400
