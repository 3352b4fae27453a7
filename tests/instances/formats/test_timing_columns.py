"""The columns of setups, families, release dates and quantities."""

import datetime
from itertools import product
from random import Random

import openpyxl
import pytest

from instances.errors import InputError
from instances.lookup import load_instance

HEADER = "job,operation,machine,time"


def first_setups(shop, machine=0):
    return [shop.setup_time(machine, None, (job, 0)) for job in range(shop.jobs)]


@pytest.mark.parametrize("seed", range(20))
def test_the_matrices_say_what_the_rows_say(table, seed):
    random = Random(seed)
    families = {operation: random.choice(["red", "blue", "green", ""]) for operation in product(range(6), range(3))}
    setups = {
        (operation, machine): random.choice([0, 5, 7.5])
        for operation in families
        for machine in random.sample(range(3), random.randint(1, 3))
    }
    rows = [
        f"{job},{step},M{machine},1,{setup or ''},{families[job, step]}"
        for ((job, step), machine), setup in setups.items()
    ]
    random.shuffle(rows)
    shop = table(f"{HEADER},setup,family", *rows)
    for (after, machine), setup in setups.items():
        assert shop.setup_time(machine, None, after) == setup
        for before in families:
            if before != after and (before, machine) in setups:
                is_saved = families[after] and families[before] == families[after]
                assert shop.setup_time(machine, before, after) == (0 if is_saved else setup)


def test_without_families_every_setup_is_due(table):
    shop = table(f"{HEADER},setup", "A,1,M1,2,30", "A,2,M1,2,30")
    assert shop.setup_time(0, (0, 0), (0, 1)) == 30


def test_thousands_of_different_setups_fit_if_no_machine_has_many(table):
    rows = [f"{job},{step},M{step},5,{1 + job * 30 + step},F{job % 7}" for job in range(100) for step in range(30)]
    shop = table(f"{HEADER},setup,family", *rows)
    assert shop.setups.times.shape == (30, 100, 100)
    assert shop.setup_time(29, (0, 29), (99, 29)) == 3000
    assert shop.setup_time(29, (1, 29), (99, 29)) == 0


def test_too_many_different_setups_are_refused(table):
    rows = [f"{job},1,M0,5,{job + 1}" for job in range(101)]
    rows += [f"{job},1,M{job},5,1" for job in range(101, 1100)]
    with pytest.raises(InputError, match="too varied.* allows 100 kinds.*--column setup="):
        table(f"{HEADER},setup", *rows)


@pytest.mark.parametrize(
    "titles",
    [
        "setup,family,release",
        "setup_time,setup family,release_time",
        "Setup (min),Setup group,Release date",
        "Changeover,Product family,Ready time",
        "Set-up minutes,Setup code,Earliest start [min]",
        "SetupTime,FamilyID,ArrivalTime",
        "Rüstzeit,Rüstgruppe,Freigabe",
    ],
)
def test_usual_headers(table, caplog, titles):
    shop = table(f"{HEADER} (min),{titles}", "A,1,M1,2,30,x,", "B,1,M1,2,20,x,9", "B,2,M1,2,20,y,")
    assert (first_setups(shop), shop.release, caplog.text) == ([30, 20], (0, 9), "")
    assert shop.setup_time(0, (0, 0), (1, 0)) == 0


@pytest.mark.parametrize(
    "lines",
    [
        [f"{HEADER} (min),Setup (h),Release (days)", "A,1,M1,2,0.5,1"],
        [f"{HEADER} (min),setup,release", "A,1,M1,2,0:30,24 h"],
        [f"{HEADER},setup,release", ",,,min,h,h", "A,1,M1,2,0.5,24"],
        [f"{HEADER},unit,setup,unit,release,unit", "A,1,M1,2,min,0.5,h,1,d"],
        [f"{HEADER},setup,time unit,release (h)", "A,1,M1,2,0.5,h,24", "A,2,M1,2,0,min,"],
    ],
)
def test_units_are_converted_to_that_of_the_times(table, lines):
    shop = table(*lines)
    assert (first_setups(shop), shop.release) == ([30], (1440,))


def test_setups_may_be_listed_by_machine_and_given_once_for_all_workers(table, caplog):
    shop = table(f"{HEADER},worker,setup,family", "A,1,M1;M2,2,Ann;Bo,10;12,x", "A,1,M1,3,Cy,,")
    assert first_setups(shop, 0) + first_setups(shop, 1) == [10, 12]
    assert "line 3: the family is empty" in caplog.text


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["release", "A,1,M1,2,5", "A,2,M1,2,6"], "line 3: this job has the release date 6 here and 5"),
        (["release", "A,1,M1,2,5", "B,1,M1,2,soon"], "line 3: the release 'soon' is not a finite number"),
        (["setup", "A,1,M1,2,5", "B,1,M1,2,-5"], "line 3: the setup -5 is negative"),
        (["setup", "A,1,M1,2,1e99"], "line 2: the setup must be at most"),
        (["setup", "A,1,M1,2,#REF!"], "line 2: the setup is the spreadsheet error"),
        (["setup", 'A,1,"M1,M2",2,"10,12"'], "line 2: the setup '10,12' could be one number or a list"),
        (["setup,worker", "A,1,M1,2,5,Ann", "A,1,M1,2,6,Bo"], "line 3: this operation has the setups 5 and 6"),
        (["setup,family", "A,1,M1,2,5,x", "A,1,M2,2,5,y"], "line 3: this operation is of the families 'x' and 'y'"),
        (["setup,family", "A,1,M1,2,5,red", "B,1,M1,2,5,Red"], "the family .* is nearly"),
    ],
)
def test_conflicts_and_faults_name_their_line(table, lines, message):
    with pytest.raises(InputError, match=message):
        table(f"{HEADER},{lines[0]}", *lines[1:])


@pytest.mark.parametrize("day", ["2026-03-02", "02.03.2026", "20260302", "08:00"])
def test_calendar_dates_are_passed_over_with_a_warning(table, caplog, day):
    assert table(f"{HEADER},Release date", f"A,1,M1,2,{day}").release == ()
    assert "the column of release dates is passed over: 'Release date'" in caplog.text


@pytest.mark.parametrize(
    "title",
    ["time per piece", "unit time", "min/pc", "Cycle time per unit", "Run (min/pc)", "TimePerUnit", "Stückzeit"],
)
def test_a_quantity_multiplies_a_time_for_one_piece_and_no_setup(table, caplog, title):
    shop = table(f"job,operation,machine,{title},Qty,setup", "A,1,M1,0.1,3,7", "A,2,M1,2,,7", "B,1,M1,2,5 pcs,7")
    assert (shop.option_time.tolist(), first_setups(shop)) == ([0.3, 6, 10], [7, 7])
    assert "not used" not in caplog.text


@pytest.mark.parametrize(
    ("lines", "times"),
    [
        ([f"{HEADER} (h/100 pcs),quantity", "A,1,M1,2,250"], [5]),
        ([f"{HEADER},quantity", ",,,min/pc,pcs", "A,1,M1,2,10"], [20]),
        ([f"{HEADER},unit,quantity", "A,1,M1,2,min/pc,10", "A,2,M1,2,min,10"], [20, 2]),
        ([f"{HEADER},quantity", "A,1,M1;M2,2 min/pc,10"], [20, 20]),
        ([f"{HEADER} per piece,quantity", "A,1,M1,2,10", "A,2,M1,2,8", ",,,,18"], [20, 16]),
    ],
)
def test_other_places_for_the_mark(table, lines, times):
    assert table(*lines).option_time.tolist() == times


def test_an_unmarked_time_is_not_multiplied_and_the_warning_says_how_to_mark_it(table, caplog):
    header = "job,operation,machine,setup_time,processing_time,quantity,release_time"
    rows = ["A,1,M1,30,2,100,0", "B,1,M1,30,3,50,500"]
    shop = table(header, *rows)
    assert (shop.option_time.tolist(), first_setups(shop), shop.release) == ([2, 3], [30, 30], (0, 500))
    [warning] = caplog.messages
    assert "'quantity' is not used" in warning
    assert warning.endswith("'processing_time per piece'")
    marked = table(header.replace("processing_time", "processing_time per piece"), *rows)
    assert marked.option_time.tolist() == [200, 150]


def test_a_time_for_one_piece_needs_a_quantity(table, caplog):
    assert table(f"{HEADER} per piece", "A,1,M1,2").option_time.tolist() == [2]
    assert "no column gives a quantity" in caplog.text
    with pytest.raises(InputError, match="line 3: the quantity is missing"):
        table(f"{HEADER} per piece,quantity", "A,1,M1,2,5", "B,1,M1,2,")


def test_columns_can_be_named_or_left_out(table):
    shop = table(f"{HEADER},Umbau,release", "A,1,M1,2,30,5", setup="Umbau", release="")
    assert (first_setups(shop), shop.release) == ([30], ())


def test_a_setup_time_wins_over_a_column_that_only_says_setup(table):
    assert first_setups(table(f"{HEADER},Setup,Setup time", "A,1,M1,2,4711,30")) == [30]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Order", "Op", "Machine", "Unit time (min)", "Lot size", "Setup", "Family", "Release"])
    book.active.append(["A", 10, "M1", 1.5, 1000, datetime.time(0, 30), 7, 60])
    book.active.append(["B", 10, "M1", 2, 4, 20, 7, None])
    book.save(tmp_path / "shop.xlsx")
    shop = load_instance(tmp_path / "shop.xlsx")
    assert (shop.option_time.tolist(), first_setups(shop), shop.release) == ([1500, 8], [30, 20], (60, 0))
    assert shop.setup_time(0, (0, 0), (1, 0)) == 0
