"""Reading published numbers."""

import json

import pytest
from support import write_study

from instances.errors import InputError
from studies.file.loading import load_study
from tracking.records.definition import Definition, ReportedRow

STUDY = """
instances = ["gen-4x3-1", "gen-4x3-2"]
budget = { evaluations = 10 }
solvers = [{ results = "paper.csv" }, { name = "ga" }]
"""
PLAIN = "instance,makespan\ngen-4x3-1,61.5\ngen-4x3-2,70\n"


def load(folder, table, text=STUDY, encoding="utf-8"):
    (folder / "paper.csv").write_bytes(table.encode(encoding))
    return load_study(write_study(folder, text))


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        pytest.param(PLAIN, "utf-8-sig", id="plain"),
        pytest.param(PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16", id="unicode-text"),
        pytest.param("Größe;;\n\nInstance;Makespan (h);\nGEN-4x3-01;61,5;\n;;\ngen-4x3-2;70\n", "cp1252", id="german"),
        pytest.param('makespan,instance\n"61,5",gen-4x3-1\n70,gen-4x3-2\n-,gen-4x3-2\n', "utf-8", id="reordered"),
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, table, encoding):
    study = load(tmp_path, table, encoding=encoding)
    [paper] = study.reported
    assert (paper.label, paper.rows) == ("paper", (ReportedRow("gen-4x3-1", 61.5), ReportedRow("gen-4x3-2", 70)))
    assert [contender.label for contender in study.contenders] == ["ga"]
    assert Definition.read(json.loads(json.dumps(study.definition.as_json()))).reported == study.reported


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("name,cmax\na,1\n", "no line is a header with the columns instance and makespan"),
        ("instance,makespan\n", "no results"),
        ("instance,makespan\ngen-4x3-1,61*\n", "line 2: the makespan '61\\*' is not a finite number"),
        ("instance,makespan\ngen-4x3-1,0\n", "line 2: the makespan must be a finite number above 0"),
        ("instance,makespan\ngen-4x3-1,61,5\n", "line 2: the row has more cells"),
        ("instance,makespan\n,61\n", "line 2: the row names no instance"),
        ("instance,best,mean\ngen-4x3-1,61,60\n", "line 2: the best, 61, is above the mean"),
        ("instance,mean\ngen-4x3-1,61\ngen-4x3-1,62\n", "line 3: 'gen-4x3-1' is also in line 2"),
        ("instance,best,best\ngen-4x3-1,61,62\n", "two columns are headed 'best'"),
        ("instance,solver,makespan\ngen-4x3-1,a,61\ngen-4x3-1,b,62\n", "line 3: .* a file of their own"),
        ("instance,makespan\nmk01,40\n", "none of the study's instances"),
    ],
)
def test_a_wrong_table_names_its_place(tmp_path, table, cause):
    with pytest.raises(InputError, match=f"study.toml, line 4: solvers.results: .*paper.csv.*{cause}"):
        load(tmp_path, table)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("paper.csv", "absent.csv", "absent.csv: cannot read it"),
        ('.csv"', '.csv", params = { a = 1 }', "solvers.params: reported results are not run"),
        ('.csv"', '.csv", label = "ga"', "two solvers are named 'ga'"),
        (', { name = "ga" }', "", "add one that runs"),
        ("budget", 'objective = "total_load"\nbudget', "another objective"),
        (
            'solvers = [{ results = "paper.csv" }, { name = "ga" }]',
            'kind = "tune"\nsolvers = [{ results = "paper.csv" }]',
            "of a benchmark",
        ),
    ],
)
def test_a_wrong_entry_is_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, PLAIN, STUDY.replace(old, new))
