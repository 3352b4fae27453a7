"""References and published numbers from CSV files, for shops and for opaque instances."""

import pytest
from support import write_study

from harness import extend, write_instance
from instances.errors import InputError
from studies.file.loading import load_study
from tracking.records.definition import ReportedRow

SHOPS = """
instances = ["gen-4x3-1", "gen-4x3-2"]
budget = { evaluations = 10 }
solvers = [{ name = "ga" }]
references = "best.csv"
"""
OPAQUE = """
instances = [{ path = "*.txt", format = "opaque" }]
maximise = true
solvers = [{ name = "mine", command = ["cat", "{instance}"] }, { results = "best.csv" }]
references = "best.csv"
"""


def load(folder, table, text):
    for name in ("a", "b", "c"):
        (folder / f"{name}.txt").write_text(name)
    (folder / "best.csv").write_text(table)
    return load_study(write_study(folder, text))


def given(study):
    return {name: known.value for name, known in study.references.items() if known.source == "given"}


@pytest.mark.parametrize("title", ["value", "Reference", "best", "Makespan (h)"])
def test_shops_take_references_from_a_table(tmp_path, title):
    study = load(tmp_path, f"Instance;{title}\ndata/gen-4x3-1.json;61,5\nGEN-4x3-02;70\n", SHOPS)
    assert given(study) == {"gen-4x3-1": 61.5, "gen-4x3-2": 70}


def test_missing_and_unknown_instances_are_named(tmp_path, caplog):
    study = load(tmp_path, "instance,value\ngen-4x3-1,61\nother,5\n", SHOPS)
    assert given(study) == {"gen-4x3-1": 61}
    said = caplog.text
    assert "no instance 'other'" in said
    assert "no reference for 'gen-4x3-2'" in said


def test_maximised_numbers_of_any_sign_are_negated(tmp_path):
    study = load(tmp_path, "instance,value\na.txt,12.5\nb,0\nc,-3\n", OPAQUE)
    assert given(study) == {"a": -12.5, "b": 0, "c": 3}
    assert study.reported[0].rows == (ReportedRow("a", -12.5), ReportedRow("b", 0), ReportedRow("c", 3))


def test_a_tardiness_may_have_the_reference_0(tmp_path):
    write_instance(extend("gen-4x3-1", due_dates=9), tmp_path / "easy.json")
    text = SHOPS.replace('"gen-4x3-1", "gen-4x3-2"', '{ path = "easy.json", name = "easy" }')
    study = load(tmp_path, "instance,reference\neasy,0.0\n", text + 'objective = "tardiness"')
    assert given(study) == {"easy": 0}


def test_a_maximised_best_is_not_below_its_mean(tmp_path):
    assert load(tmp_path, "instance,best,mean\na,5,0\n", OPAQUE).reported[0].rows == (ReportedRow("a", None, -5, 0),)
    with pytest.raises(InputError, match="the best, 0, is below the mean, 5"):
        load(tmp_path, "instance,best,mean\na,0,5\n", OPAQUE)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("name,cost\na,1\n", "no line is a header with the columns instance and value"),
        ("instance,value\n", "no references"),
        ("instance,value\ngen-4x3-1,0\n", "line 2: the value must be a finite number above 0"),
        ("instance,value\ngen-4x3-1,6x\n", "line 2: the value '6x' is not a finite number"),
        ("instance,value\ngen-4x3-1,61,5\n", "line 2: the row has more cells"),
        ("instance,value\ngen-4x3-1,61\ngen-4x3-1,62\n", "line 3: 'gen-4x3-1' has another value in line 2"),
        ("instance,value\ngen-4x3-1,61\ngen-4x3-1.json,62\n", "one instance both"),
    ],
)
def test_a_wrong_table_names_its_place(tmp_path, table, cause):
    with pytest.raises(InputError, match=f"study.toml, line 5: references: .*best.csv.*{cause}"):
        load(tmp_path, table, SHOPS)
