"""A solver's version covers all that can change its results."""

import dataclasses
import os

import pytest
from own_solvers import ONE, function, program, run, value, write

from solver.budget import UNITS, Budget
from solver.runs import RunRequest
from solver.schedules.objectives import Objective
from studies.file.loading import load_study
from studies.file.schema import BudgetTable, SolverTable
from studies.kinds.registry import cautions

USE = "return ending(engine.END)"
BESIDE = "os.path.join(os.path.dirname(__file__), {})"


@pytest.mark.parametrize(
    ("place", "top", "body"),
    [
        ("study/lib/engine.py", "sys.path.append('lib'); import engine", USE),
        ("study/lib/engine.py", "name = 'li'; sys.path.insert(0, name + 'b'); import engine", USE),
        ("study/lib/engine.py", f"sys.path.insert(0, {BESIDE.format(repr('lib'))}); import engine", USE),
        ("study/lib/engine.py", "", f"sys.path.append('lib'); import engine; {USE}"),
        ("other/engine.py", f"sys.path.append({BESIDE.format(repr('../other'))}); import engine", USE),
        ("other/engine.py", "sys.path.append('ROOT/other'); import engine", USE),
        ("path/engine.py", "import engine", USE),
        ("path/engine.py", "engine = __import__('enigne'[::-1])", USE),
        ("path/space/engine.py", "", f"from space import engine; {USE}"),
        ("study/space/engine.py", "from space import engine", USE),
        ("study/engine.py", "", f"engine = importlib.import_module('engine'); {USE}"),
        ("study/engine.py", "NAME = 'engine'", f"engine = __import__(NAME); {USE}"),
        ("study/engine_1.py", "", f"engine = importlib.import_module(f'engine_{{seed}}'); {USE}"),
        ("study/engine.py", "engine = __import__('enigne'[::-1])", USE),
        ("study/data/end.txt", "", "return ending(int(open(os.path.join('data', 'end.txt')).read()[6:]))"),
    ],
)
def test_an_edited_module_is_new_however_it_is_imported(tmp_path, monkeypatch, place, top, body):
    monkeypatch.syspath_prepend(write(tmp_path / "path" / "unrelated.py", "").parent)
    versions = set()
    for end in (9, 10):
        write(tmp_path / place, f"END = {end}")
        solver = function(tmp_path / "study", top.replace("ROOT", str(tmp_path)), body)
        assert value(solver) == end
        versions.add(solver.version)
        versions.add(function(tmp_path / "study", top.replace("ROOT", str(tmp_path)), body).version)
    assert len(versions) == 2


@pytest.mark.parametrize(
    "command",
    [
        ["engine"],
        ["link"],
        ["ROOT/bin/link"],
        ["../bin/engine"],
        ["env", "A=1", "engine"],
        ["sh", "-c", "engine | cat"],
        ["sh", "wrapper.sh"],
    ],
)
def test_an_edited_program_is_new_and_another_build_fails(tmp_path, monkeypatch, command):
    write(tmp_path / "study" / "wrapper.sh", "engine")
    engine = write(tmp_path / "bin" / "engine", "#!/bin/sh\necho Cmax: 8")
    (tmp_path / "bin" / "link").symlink_to(engine)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"bin:{os.environ['PATH']}")
    command = [word.replace("ROOT", str(tmp_path)) for word in command]
    first = program(tmp_path / "study", *command)
    assert value(first) == 8
    write(engine, "#!/bin/sh\necho Cmax: 9")
    second = program(tmp_path / "study", *command)
    assert value(second) == 9
    assert first.version != second.version
    assert "another build" in run(first).error


@pytest.mark.parametrize(
    ("place", "command"),
    [("study", ["-m", "main"]), ("path", ["-m", "main"]), ("other", ["../other/main.py"]), ("path", ["main.py"])],
)
def test_what_a_python_command_imports_is_covered(tmp_path, monkeypatch, place, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", "path")
    (tmp_path / "study").mkdir()
    write(
        tmp_path / ("study" if command == ["main.py"] else place) / "main.py", "import part; print('Cmax:', part.END)"
    )
    versions = set()
    for end in (9, 10):
        write(tmp_path / place / "part.py", f"END = {end}")
        solver = program(tmp_path / "study", "{python}", *command)
        assert value(solver) == end
        versions.add(solver.version)
    assert len(versions) == 2


def test_versions_of_the_first_releases_stay(tmp_path):
    write(tmp_path / "helper.py", "END = 9\n")
    write(tmp_path / "script.py", "import json\nprint('Cmax: 9')\n")
    assert function(tmp_path, "import helper, numpy", "return ending(helper.END)").version == "7dd252622f2250a5"
    assert program(tmp_path, "{python}", "script.py").version == "c630095b5ced806b"
    assert program(tmp_path, "sh", "-c", "echo Cmax: 9").version == "8dad0d53d9f2049a"


def study(folder, solver, budget="seconds = 1", top=""):
    text = f'{top}\ninstances = "gen-2x2-1"\nbudget = {{ {budget} }}\n[[solvers]]\n'
    return load_study(write(folder / "study.toml", text + "\n".join(f"{key} = {solver[key]}" for key in solver)))


def test_what_cannot_be_covered_is_said_at_the_start(tmp_path):
    function(tmp_path, "import subprocess", "subprocess.run(['engine'])")
    assert "programs outside its folder that mine.py starts" in cautions(study(tmp_path, {"name": "'mine:solve'"}))[0]
    function(tmp_path, "", "pass")
    assert cautions(study(tmp_path, {"name": "'mine:solve'"})) == []


TABLE = {
    "name": "'mine'",
    "command": "['sh', 'a.sh', '{instance}', '{x}']",
    "parameters": "{ x = { low = 1, high = 9, default = 1 } }",
    "result": "'Cmax: (.+)'",
}
CHANGES_THE_KEY = {
    "cores": "2",
    "memory": "'1 GB'",
    "resources": "{ GPU = 1 }",
    "environment": "{ LEVEL = '2' }",
    "name": "'other'",
    "command": "['sh', 'a.sh', '{x}', '{instance}']",
    "parameters": "{ x = { low = 1, high = 9, default = 2 } }",
    "params": "{ x = 3 }",
    "files": "['b.txt']",
    "instance_format": "'csv'",
    "result": "'C: (.+)'",
    "success_codes": "[0, 30]",
    "until_stopped": "true",
    "reads_names": "true",
    "measurements": "{ restarts = 'R: (.+)' }",
    "version": "'2'",
}
CHANGES_NOTHING = {"label": "'other'", "forbidden": "'x > 5'"}


def request_of(loaded):
    contender = loaded.contenders[0]
    return RunRequest(ONE, contender.solver, contender.params, loaded.budgets[0].limit, 1, contender.objective)


def test_every_field_of_a_solver_changes_the_key_or_nothing(tmp_path, monkeypatch):
    # An entry with `results` makes no runs. The problem and the checker are the study's, and tested in problems/.
    others = {"objective", "results", "problem", "opaque", "checker", "target_runner"}  # the last is tested in irace/
    assert {*CHANGES_THE_KEY, *CHANGES_NOTHING, *others} == set(SolverTable.model_fields)
    monkeypatch.setattr("solver.problems.shop_dialect.check_fits", lambda instance, form: None)
    write(tmp_path / "a.sh", "echo Cmax: 1$2")
    write(tmp_path / "b.txt", "")
    usual = request_of(study(tmp_path, TABLE))
    keys = {request_of(study(tmp_path, TABLE | {key: new})).key for key, new in CHANGES_THE_KEY.items()}
    keys.add(dataclasses.replace(usual, objective=Objective.of("worker_balance")).key)
    assert len(keys - {usual.key}) == len(CHANGES_THE_KEY) + 1
    same = [study(tmp_path, TABLE | {key: new}) for key, new in CHANGES_NOTHING.items()]
    same.append(study(tmp_path, TABLE, top="timeout = 50"))  # it can only fail a run, and failures are tried again
    assert {(request.key, value(request.solver)) for request in map(request_of, same)} == {(usual.key, 11)}


def test_every_field_of_a_budget_changes_the_key(tmp_path):
    assert {field.name for field in dataclasses.fields(Budget)} == set(UNITS)
    assert set(BudgetTable.model_fields) == {*UNITS, "time_of"}  # which becomes seconds before a run is requested
    budgets = [f"{unit} = {amount}" for unit in UNITS for amount in (1, 2)]
    assert len({request_of(study(tmp_path, {"name": "'ga'"}, budget)).key for budget in budgets}) == len(budgets)
