"""Tables that are easily misread: no work vanishes, nothing is invented, and each message's advice leads right."""

import re
from random import Random

import pytest

import harness
from instances.errors import InputError

HEADER = "job,operation,machine,time"
ORDER = ["order,item,op,machine,time", "S,gear,10,saw,5", "S,gear,20,mill,5", "S,rod,10,lathe,9", "S,rod,20,grind,9"]


def best(shop, objective="makespan", solver="memetic"):
    budget = {"seconds": 20} if solver == "cpsat" else {"evaluations": 500}
    return harness.solve(shop, solver, objective=objective, **budget)


@pytest.mark.parametrize(
    ("lines", "makespan"),
    [
        (["job,operation,machine,Run (pcs/h),quantity", "A,10,saw,50,100", "B,10,saw,200,100"], 2.5),
        ([f"{HEADER},operator", "A,10,saw,10,Op1", "B,10,mill,10,Op2", "C,10,lathe,10,any"], 20),
        ([HEADER, "A,10,M1,10", "B,10,M2,10", "C,10,M3,10", "D,10,M1-M3,10"], 20),
        ([f"{HEADER},operator", "A,10,saw,4,Op1", "A,20,oven,40,", "B,10,kiln,44,", "C,10,saw,40,Op1"], 44),
        *(
            ([HEADER, "A,10,Lathe 1,10", "B,10,Lathe 2,10", f"C,10,{cell},10", "D,10,Saw,1"], 20)
            for cell in ("any lathe", "Lathe*", "Lathe 1/2")
        ),
        (["product,workcenter,time", "A,cut,2", "A,weld,3", "B,cut,1"], 5),
    ],
)
def test_a_table_is_read_as_it_was_meant_and_says_how(table, caplog, lines, makespan):
    assert best(table(*lines)).makespan == makespan
    assert "Warning" in caplog.text


def test_rows_that_an_unused_column_tells_apart_are_not_merged_unasked(table):
    with pytest.raises(InputError, match=r"line 4: .*'rod' and not 'gear' under 'item'") as refusal:
        table(*ORDER)
    both, either = (dict([pair]) for pair in re.findall(r"--column (\w+)=(\w+)", str(refusal.value)))
    assert best(table(*ORDER, **both)).makespan == 18
    assert best(table(*ORDER, **either)).makespan == 10


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ([f"{HEADER} per piece,qty", "A,10,saw,1,10", "A,10,mill,1,50"], "line 2: rows with different quantities"),
        (
            [HEADER, "A,10,saw,1", "A,20,mill,1", "B,10,saw,1", "A,10,lathe,3", "A,20,drill,3"],
            "line 5: this job starts",
        ),
        ([f"{HEADER},worker", "A,10,saw,1,Ann", "B,10,mill,1,any qualified"], "line 3: 'any qualified' fits no worker"),
        ([f"{HEADER} (min),due", "A,10,saw,1,2 days", "B,10,saw,1,1"], "without a unit are taken to be in minutes"),
        ([f"{HEADER} (min),Setup (h/100 pcs)", "A,10,saw,1,2"], "a setup is never multiplied"),
    ],
)
def test_a_guess_is_told(table, caplog, lines, warning):
    table(*lines)
    assert warning in caplog.text


def test_a_rate_needs_the_quantities(table):
    lines = ["job,operation,machine,Run (pcs/h),wanted", "A,10,saw,50,100"]
    with pytest.raises(InputError, match=r"holds rates, and not times; .*--column quantity="):
        table(*lines)
    assert best(table(*lines, quantity="wanted")).makespan == 2


def test_a_quantity_that_may_be_a_thousand_is_not_guessed(table):
    with pytest.raises(InputError, match=r"line 2: the quantity '1\.000' is ambiguous"):
        table("job;operation;machine;time per piece;qty", "A;10;saw;2;1.000", "B;10;saw;3;250")


@pytest.mark.parametrize("dates", [("11.01", "12.01"), ("46398", "46399"), ("20270111", "20270112")])
def test_days_of_the_calendar_are_no_times(table, caplog, dates):
    shop = table(f"{HEADER},release date,due date", *(f"{job},10,saw,30,{day},{day}" for job, day in enumerate(dates)))
    assert (shop.release, shop.data.due) == ((), ())
    assert caplog.text.count("looks like a date") == 2


def test_a_later_step_with_a_release_date_draws_a_warning(table, caplog):
    table(f"{HEADER},earliest start", "A,10,saw,50,", "A,20,mill,10,100")
    assert "line 3: this date holds back the whole job" in caplog.text


@pytest.mark.parametrize("solver", ["memetic", "cpsat"])
@pytest.mark.parametrize(("due", "tardiness"), [("", 0), ("asap", 0), ("-60", 70), ("-6000", 6010)])
def test_one_odd_due_date_leaves_the_others(table, tmp_path, solver, due, tardiness):
    shop = table(f"{HEADER},due", f"A,10,saw,5,{due}", "B,10,saw,9,9")
    plan = best(shop, "tardiness", solver)
    assert plan.objectives["tardiness"] == tardiness
    plan.save(tmp_path / "plan.csv")
    row = next(line for line in (tmp_path / "plan.csv").read_text().splitlines() if line.startswith("A,"))
    assert row.split(",")[-2] == (due if tardiness else "")


def test_the_advice_for_a_plan_that_is_on_time_gives_a_shorter_one(table):
    random = Random(1)
    rows = [
        f"{job},{step},M{random.randrange(6)},{random.randint(1, 50)},9999" for job in range(12) for step in range(6)
    ]
    shop = table(f"{HEADER},due", *rows)
    first, compact = best(shop, "tardiness"), best(shop, {"tardiness": 1000, "makespan": 1})
    assert first.objectives["tardiness"] == compact.objectives["tardiness"] == 0
    assert compact.makespan < first.makespan


def test_a_precedence_graph_is_called_so(tmp_path):
    (tmp_path / "graph.txt").write_text("3 2 2\n0 2\n1 2\n1 0 4\n1 1 5\n1 0 3\n")
    with pytest.raises(InputError, match="precedence graph"):
        harness.load_instance(tmp_path / "graph.txt")


@pytest.mark.parametrize("title", ["BKS", "UB", "Cmax"])
def test_references_under_the_usual_headers_and_solvers_by_name_alone(tmp_path, title):
    from studies.file.loading import load_study

    (tmp_path / "best.csv").write_text(f"instance,{title}\ngen-6x4-1,77\n")
    text = 'instances = ["gen-6x4-1"]\nreferences = "best.csv"\nbudget = { evaluations = 200 }\nsolvers = ["ga"]'
    (tmp_path / "study.toml").write_text(text)
    study = load_study(tmp_path / "study.toml")
    assert ([each.value for each in study.references.values()], study.contenders[0].label) == ([77], "ga")
