"""Programs that were not written for shoptune."""

import json
from dataclasses import replace

import numpy as np
import pytest
from own_solvers import ONE, function, program, run, value, write
from support import main_value, perform

from harness import Choice, Integer, Real, Setups, solve
from instances.errors import InputError
from solver.budget import Budget
from solver.runs import RunRequest
from solver.schedules.objectives import MAKESPAN
from studies.file.schema import ProgramTable
from studies.file.solver_tables import program_of, write_params


def schedule(end):
    return json.dumps({"operations": [{"job": 0, "operation": 0, "machine": 0, "start": end - 5, "end": end}]})


def script(folder, text, *arguments, **keys):
    write(folder / "a.sh", text)
    return program(folder, "sh", "a.sh", *arguments, **keys)


def test_exit_codes_that_mean_success(tmp_path):
    assert "success_codes = [0, 30]" in run(script(tmp_path, "echo Cmax: 9; exit 30")).error
    assert value(script(tmp_path, "echo Cmax: 9; exit 30", success_codes=[10, 30])) == 9
    assert "exited with 0" in run(script(tmp_path, "echo Cmax: 9", success_codes=[30])).error


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("echo Cmax: 10; trap 'echo Cmax: 9; exit 1' TERM; sleep 100 & wait", "Cmax: (.+)"),
        ("trap '' TERM; echo Cmax: 9; sleep 100", "Cmax: (.+)"),
        ("echo Cmax: 9; printf 'Cmax: 8'; sleep 100", "Cmax: (.+)"),
        ("(trap 'sleep 0.2; echo Cmax: 9; exit' TERM; sleep 100 & wait); true", "Cmax: (.+)"),
        ("(echo Cmax: 9; sleep 100) | grep Cmax", "Cmax: (.+)"),  # grep holds its lines back from a file
        ("echo Cmax: 9", "Cmax: (.+)"),
        (f"echo '{schedule(10)}'; echo better; echo '{schedule(9)}'; printf '{{\"oper'; sleep 100", None),
    ],
)
def test_the_last_answer_of_a_program_that_is_stopped(tmp_path, text, result):
    done = run(script(tmp_path, text, result=result, until_stopped=True))
    assert (done.error, main_value(done)) == (None, 9)
    assert done.effort.seconds <= 1


def test_a_schedule_file_that_is_half_written_when_stopped(tmp_path):
    text = f"echo '{schedule(9)}' > $1; trap 'echo {{ > $1; exit' TERM; sleep 100 & wait"
    assert value(script(tmp_path, text, "{schedule}", result=None, until_stopped=True)) == 9


def test_stopping_is_suggested_and_needs_seconds(tmp_path):
    assert "until_stopped = true" in run(script(tmp_path, "sleep 100", timeout=0.2)).error
    with pytest.raises(InputError, match="must be in seconds"):
        script(tmp_path, "", until_stopped=True).check_budget("evaluations")


def test_the_keys_survive_a_file_of_parameters(tmp_path):
    command = ["sh", "-c", "echo 900; sleep 100", "{instance}"]
    table = ProgramTable(name="a", command=command, result=r"(\d+)", success_codes=[30], until_stopped=True)
    write_params(tmp_path / "best.toml", program_of(table), {}, tmp_path)
    assert "success_codes = [30]" in (tmp_path / "best.toml").read_text()
    assert solve("gen-1x1-1", params=tmp_path / "best.toml", seconds=1).makespan == 900


@pytest.mark.parametrize(
    ("arguments", "choices", "count"),
    [
        (["{x}"], ["", "--on"], 0),
        (["-v", "{x}"], ["", "--on"], 1),
        (["-o", "{x}"], ["", "a"], 0),
        (["", "{x}"], [""], 1),
    ],
)
def test_an_argument_that_becomes_empty_is_left_out(tmp_path, arguments, choices, count):
    parameters = {"x": {"choices": choices, "default": ""}}
    assert value(script(tmp_path, "echo Cmax: $((9 + $#))", *arguments, parameters=parameters)) == 10 + count


def test_a_missing_neighbour_suggests_files(tmp_path):
    write(tmp_path / "main.py", "import part")
    write(tmp_path / "part.py", "print('Cmax: 9')")
    assert "`files`" in run(program(tmp_path, "{python}", "main.py")).error.splitlines()[0]
    assert value(program(tmp_path, "{python}", "main.py", files=["part.py"])) == 9


def test_parameters_take_numpy_values():
    declared = [
        (Choice(np.arange(2), np.int64(1), levels=np.arange(2)), Choice([0, 1], 1, levels=[0, 1])),
        (Choice(np.array([True, False]), np.True_), Choice([True, False], True)),
        (Choice(np.array([0.1, 0.2], np.float32), np.float32(0.1)), Choice([0.1, 0.2], 0.1)),
        (Choice(np.array(["a", "b"]), "a"), Choice(["a", "b"], "a")),
        (Real(np.float32(0.1), np.int8(2), np.array(1), np.True_), Real(0.1, 2, 1, True)),
        (Integer(*np.array([1, 5, 2]), levels=np.arange(1, 6)), Integer(1, 5, 2, levels=[1, 2, 3, 4, 5])),
    ]
    assert all(repr(given) == repr(plain) for given, plain in declared)


@pytest.mark.parametrize("form", ["fjsp", "fjsp0", "jsp", "csv"])
def test_a_program_is_not_given_setups_that_it_could_miss(tmp_path, form):
    solver = program(tmp_path, "cat", instance_format=form)
    with pytest.raises(InputError, match="json"):
        solver.check_instance(replace(ONE, setups=Setups([[0]], [[[2]], [[2]]])), MAKESPAN)


def test_a_solver_of_ones_own_gets_releases_and_setups_and_must_keep_them(tmp_path):
    shop = replace(ONE, release=(3,), setups=Setups([[0]], [[[0]], [[0]]], initial=[[4], [0]]))

    def result(solver):
        return perform(RunRequest(shop, solver, {}, Budget(seconds=1), 1))

    reads = "import json, sys; shop = json.load(open(sys.argv[1])); print('Cmax:', 9 + shop['setups']['initial'][0][0])"
    assert main_value(result(program(tmp_path, "{python}", "-c", reads))) == 13
    assert main_value(result(function(tmp_path, "", "return ending(5 + instance.setup_time(0, None, (0, 0)))"))) == 9
    assert "needs a setup of 4" in result(function(tmp_path, "", "return ending(5 + instance.release[0])")).error
