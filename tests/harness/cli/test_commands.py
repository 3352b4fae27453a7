"""The commands that need no Ray."""

import json
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from support import EXAMPLE, shoptune
from typer.testing import CliRunner

from harness.cli.main import app


def test_solve_then_check(tmp_path):
    options = ["--solver", "hdpso", "--evaluations", 3000, "--set", "population_size=20", "--json"]
    printed = json.loads(
        shoptune("solve", EXAMPLE, *options, "--out", "s.json", "--gantt", "g.svg", cwd=tmp_path).stdout
    )
    assert printed == json.loads((tmp_path / "s.json").read_text())
    assert (printed["evaluations"], printed["params"]["population_size"], len(printed["operations"])) == (3000, 20, 7)
    assert {"Machine", "Worker", "Time"} <= set(ElementTree.parse(tmp_path / "g.svg").getroot().itertext())
    assert shoptune("check", EXAMPLE, tmp_path / "s.json").stdout.startswith("valid")
    printed["operations"][0]["end"] += 1
    (tmp_path / "s.json").write_text(json.dumps(printed))
    verdict = json.loads(shoptune("check", EXAMPLE, tmp_path / "s.json", "--json", code=1).stdout)
    assert not verdict["valid"]
    assert "job 0, operation 0 lasts" in verdict["violations"][0]


def test_a_copy_of_a_public_instance_gets_its_reference(stand_ins, tmp_path):
    copy = shutil.copy(next(stand_ins.rglob("mk01.txt")), tmp_path / "mine.txt")
    solved = json.loads(
        CliRunner().invoke(app, ["solve", str(copy), "--solver", "ga", "--evaluations", "100", "--json"]).stdout
    )
    assert (solved["reference"], solved["rpd"]) == (40, pytest.approx(2.5 * (solved["makespan"] - 40)))
    assert {row["worker"] for row in solved["operations"]} == {None}


def test_generate_extend_show_list_and_solvers(tmp_path):
    shoptune("instances", "generate", "--jobs", 4, "--no-learning", "--out", "a.json", cwd=tmp_path)
    shoptune("instances", "extend", "a.json", "--workers", 3, "--out", "b.json", cwd=tmp_path)
    facts = json.loads(shoptune("instances", "show", "b.json", "--json", cwd=tmp_path).stdout)
    assert (facts["kind"], facts["jobs"], facts["workers"]) == ("DRCFJSP-LE", 4, 3)
    assert len(json.loads(shoptune("instances", "list", "paper", "--json").stdout)) == 33
    assert "vns_iterations" in shoptune("solvers").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.fjs"], "missing.fjs: no such file"),
        (["solve", EXAMPLE, "--seconds", 1, "--generations", 1], "exactly one"),
        (["solve", EXAMPLE, "--set", "population_size"], "KEY=VALUE"),
        (["solve", EXAMPLE, "--gantt", "chart.bmp"], "must end in"),
        (["solve", EXAMPLE, "--out", EXAMPLE / "s.json"], "cannot write it"),
        (["solve", EXAMPLE, "--seconds", 9999, "--out", "plan.xls"], "cannot be written as .xls"),
        (["replay", "x", "--out", "plan.ods"], "cannot be written as .ods"),
        (["report", "x", "--out", "report.pdf"], "cannot be written as .pdf"),
        (["solve", EXAMPLE, "--format", "fjps"], "did you mean 'fjsp'"),
        (["check", EXAMPLE, EXAMPLE], "'operations'"),
        (["run", "quickstrat"], "did you mean 'quickstart'"),
        (["run", "quickstart", "--tracking-uri", "ftp://x"], "tracking URI"),
        (["status"], "no study has run in this workspace"),
        (["export", "x", "--out", "runs.xls"], ".csv or .parquet"),
        (["instances", "fetch", "--from", "nowhere"], "no such folder"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(tmp_path, arguments, message):
    done = shoptune(*arguments, cwd=tmp_path, code=2)
    assert message in done.stderr
    assert (done.stdout, list(tmp_path.iterdir())) == ("", [])


def test_help_imports_nothing_heavy():
    code = "import sys, harness.cli.main; print({'numpy', 'pandas', 'ray', 'mlflow', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_script_beside_its_own_solver_py_can_use_both(tmp_path):
    (tmp_path / "solver.py").write_text("MINE = 1")
    (tmp_path / "instances.py").write_text("raise SystemExit('confused')")
    script = "import solver, harness\nprint(solver.MINE, harness.solve('gen-3x3-1', 'ga', evaluations=9).evaluations)"
    (tmp_path / "script.py").write_text(script)
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True).strip() == "1 9"


def test_every_public_name_exists():
    import harness

    assert all(callable(getattr(harness, name)) for name in harness.__all__)
