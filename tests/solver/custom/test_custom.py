"""Users' solvers, without Ray."""

import os
import pickle
import subprocess
import sys
import textwrap

import psutil
import pytest
from support import ROOT, main_value, perform, wait_for

import harness
from instances.errors import InputError
from solver.budget import Budget
from solver.custom.command import command_solver
from solver.needs import Needs
from solver.parameters.ranges import Choice
from solver.problems.shop import SHOP
from solver.registry import find_solver, solver_names
from solver.runs import RunRequest

ONE = harness.Instance.from_jobs("one", 2, [[[(0, 5), (1, 7)]]])
ROW = {"job": 0, "operation": 0, "machine": 0, "start": 0, "end": 5}
HEAD = "def solve(instance, params, budget, seed):\n    "


def run(solver, params=None):
    return perform(RunRequest(ONE, solver, params or {}, Budget(evaluations=10), 3))


def module(folder, body, name="mine"):
    (folder / f"{name}.py").write_text(body)
    return find_solver(f"{name}:solve", folder)


def command(folder, code, *arguments, parameters=None, timeout=None):
    (folder / "program.py").write_text("import json, os, subprocess, sys, time\n" + textwrap.dedent(code))
    return command_solver(
        "mine",
        ["{python}", "program.py", "{instance}", *arguments],
        parameters or {},
        folder,
        [],
        SHOP.dialect(),
    ).needing(Needs(timeout=timeout))


def test_the_example_gets_its_evaluations_and_history_recorded(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    schedule = harness.solve("gen-5x4-1", "climb:climb", evaluations=300, params={"reassign": 0.3})
    assert (schedule.evaluations, schedule.history[-1].makespan) == (300, schedule.makespan)
    assert schedule.history[0].makespan > schedule.makespan


@pytest.mark.parametrize(
    "answer",
    [
        [ROW],
        {"operations": [ROW], "makespan": 5},
        harness.Solution([0], [0]),
        {"sequence": [0], "machines": [0]},
        harness.Decoder(ONE).schedule(harness.Solution([0], [0])),
    ],
)
def test_every_form_of_answer(answer):
    assert harness.solve(ONE, lambda instance, params, budget, seed: answer).makespan == 5


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (f"return {{'operations': [{ROW}], 'makespan': 1}}", "the makespan is given as 1,"),
        (f"return [{ROW | {'end': 1}}]", "lasts 1, but takes 5"),
        ("return None", "must return a Solution"),
        ("return [{'job': 0}]", "the key 'operation' is missing"),
        ("import harness; return harness.Solution([0], [9])", "cannot run on machine 9"),
        ("return 1 / 0", "mine.py, line 2: ZeroDivisionError"),
        ("raise SystemExit(3)", "SystemExit: 3"),
    ],
)
def test_what_a_function_does_wrong_is_a_failed_run(tmp_path, body, cause):
    assert cause in run(module(tmp_path, HEAD + body)).error


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def solve(:\n", "mine.py, line 1: SyntaxError"),
        ("\nimport nothing_of_the_kind", "mine.py, line 2: ModuleNotFoundError"),
        ("def solver(a, b, c, d): pass", "did you mean 'solver'"),
        ("def solve(instance): pass", r"function of \(instance, params, budget, seed\)"),
        ("from harness import *\n@tunable(seed=Real(0, 1, 1))\n" + HEAD + "pass", "'seed' cannot name a parameter"),
        ("from harness import *\n@tunable(x=Real(0, 1, 2))\n" + HEAD + "pass", "line 2: default must be a number"),
    ],
)
def test_a_broken_module_is_refused_before_anything_runs(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        module(tmp_path, body)


@pytest.mark.parametrize("name", ["mine", "solver"])
def test_code_travels_by_value_and_any_edit_changes_the_version(tmp_path, name):
    body = HEAD + "import helper; return helper.ROWS"
    (tmp_path / "helper.py").write_text(f"ROWS = [{ROW}]")
    first = module(tmp_path, body, name)
    (tmp_path / "unrelated.py").write_text("1")
    assert module(tmp_path, body, name).version == first.version
    (tmp_path / "helper.py").write_text(f"ROWS = [{ROW | {'machine': 1, 'end': 7}}]")
    second = module(tmp_path, body, name)
    for file in tmp_path.glob("*.py"):
        file.unlink()
    assert second.version != first.version
    assert [main_value(run(pickle.loads(pickle.dumps(solver)))) for solver in (first, second, first)] == [5, 7, 5]
    assert "helper" not in sys.modules


def test_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "plug-1.0.dist-info").mkdir()
    (tmp_path / "plug-1.0.dist-info" / "METADATA").write_text("Name: plug\nVersion: 1.0\n")
    (tmp_path / "plug-1.0.dist-info" / "entry_points.txt").write_text("[shoptune.solvers]\nplugged = plug.core:solve\n")
    (tmp_path / "plug").mkdir()
    (tmp_path / "plug" / "__init__.py").write_text(f"ROWS = [{ROW}]")
    (tmp_path / "plug" / "core.py").write_text("from . import ROWS\n" + HEAD + "return ROWS")
    monkeypatch.syspath_prepend(tmp_path)
    assert "plugged" in solver_names()
    assert harness.solve(ONE, "plugged").makespan == 5


def test_a_command_gets_its_arguments_untouched_by_any_shell(tmp_path):
    nasty = "$(touch hacked); `x` {seed} 'y"
    code = f"""
        assert json.load(open(sys.argv[1]))["jobs"] == [[[[0, 5], [1, 7]]]]
        assert sys.argv[3:] == ["--text=" + {nasty!r}, "3", "10", "{{literal}}"], sys.argv
        print("chatter")
        json.dump({{"operations": [{ROW}], "evaluations": 4}}, open(sys.argv[2], "w"))
    """
    arguments = "{schedule}", "--text={text}", "{seed}", "{evaluations}", "{{literal}}"
    result = run(command(tmp_path, code, *arguments, parameters={"text": Choice([nasty], nasty)}), {"text": nasty})
    assert (result.error, main_value(result), result.effort.evaluations) == (None, 5, 4)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (
            "print('x' * 10**6, file=sys.stderr); sys.exit('licence expired')",
            "exited with 1; its error output ends: licence expired",
        ),
        ("os.abort()", "killed by signal 6"),
        ("pass", "wrote no schedule"),
        ("print('{\"operations\": [')", "the command's schedule, line 2, column 1: not valid JSON"),
        (f"print(json.dumps({{'operations': [{ROW}], 'makespan': 1}}))", "the makespan is given as 1,"),
    ],
)
def test_what_a_command_does_wrong_is_a_failed_run(tmp_path, code, cause):
    error = run(command(tmp_path, code)).error
    assert cause in error
    assert len(error) < 7000


SPAWNING = """
    child = subprocess.Popen(["sleep", "600"])
    open(sys.argv[2] + ".new", "w").write(f"{os.getpid()} {child.pid}")
    os.rename(sys.argv[2] + ".new", sys.argv[2])
    print("still thinking", file=sys.stderr, flush=True)
"""


def assert_ended(path):
    def gone(pid):
        try:
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_for(lambda: all(map(gone, path.read_text().split())), seconds=20)


@pytest.mark.parametrize(
    ("rest", "cause"), [("time.sleep(600)", "time limit of 2 s; its error output ends: still"), ("pass", "no schedule")]
)
def test_a_command_leaves_no_process_behind(tmp_path, rest, cause):
    assert cause in run(command(tmp_path, SPAWNING + "    " + rest, str(tmp_path / "pids"), timeout=2)).error
    assert_ended(tmp_path / "pids")


def test_not_even_when_its_worker_is_killed(tmp_path):
    request = RunRequest(
        ONE, command(tmp_path, SPAWNING + "    time.sleep(600)", str(tmp_path / "pids")), {}, Budget(seconds=9), 1
    )
    code = (
        "import pickle, sys, solver.runs as runs; runs.perform(pickle.load(sys.stdin.buffer), runs.SolverProcesses())"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, env=os.environ | {"TMPDIR": str(tmp_path)}
    ) as worker:
        worker.stdin.write(pickle.dumps(request))
        worker.stdin.close()
        wait_for((tmp_path / "pids").exists)
        worker.kill()
    assert_ended(tmp_path / "pids")


def test_a_wrong_command_is_refused_and_an_edited_one_is_new(tmp_path):
    assert command(tmp_path, "pass").version == command(tmp_path, "pass").version != command(tmp_path, "1").version
    with pytest.raises(InputError, match="did you mean 'seed'"):
        command(tmp_path, "pass", "{sead}")
    with pytest.raises(InputError, match="never uses {text}"):
        command(tmp_path, "pass", parameters={"text": Choice(["a"], "a")})
    with pytest.raises(InputError, match="not an executable"):
        command_solver("mine", ["program.py", "{instance}"], {}, tmp_path, [], SHOP.dialect())
    with pytest.raises(InputError, match="uses {seconds}, but the budget is in evaluations"):
        command(tmp_path, "pass", "{seconds}").check_budget("evaluations")
