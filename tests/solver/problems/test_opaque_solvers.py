"""Commands and functions on opaque instances."""

import sys

import pytest
from opaque_solvers import function, load, request, run, shell
from own_solvers import write
from support import main_value

from instances.errors import InputError
from solver.custom.answers import Answer, Improvements, PrintedImprovements
from solver.schedules.rows import Point


@pytest.mark.parametrize(
    ("script", "keys", "value"),
    [
        ("cat $1", {}, 7),
        (r"printf '3\n -1.5e2 \r\ndone in 4\n'", {}, -150),
        (r"printf 'working\r0'", {}, 0),
        ("echo cost 4; echo 9", {"result": r"cost (\S+)"}, 4),
        ("echo 2; exit 10", {"success_codes": [10]}, 2),
    ],
)
def test_a_command_prints_its_value(tmp_path, script, keys, value):
    result = run(load(tmp_path, shell(script, **keys)))
    assert (result.error, main_value(result), result.checked) == (None, value, False)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo cost 4", "no line of the output is a number"),
        ("echo 4; echo Inf", "'Inf' is not a finite number"),
        ("echo 4; exit 3", "exited with 3"),
    ],
)
def test_a_command_without_a_value_fails(tmp_path, script, cause):
    assert cause in run(load(tmp_path, shell(script))).error


def test_a_stopped_command_keeps_its_last_whole_line(tmp_path):
    solver = shell(r"printf '900\n8'; sleep 60", until_stopped=True)
    assert main_value(run(load(tmp_path, solver, budget={"seconds": 1}))) == 900


def test_the_link_has_the_files_name_and_leaves_nothing_behind(tmp_path):
    script = 'test $(basename $1) = seven.dat && touch $1.log && echo "at $1" >&2 && exit 1'
    link = run(load(tmp_path, shell(script))).error.partition("ends: at ")[2]
    assert link.endswith("/seven.dat")
    assert not (tmp_path / link).parent.exists()
    assert not (tmp_path / "seven.dat.log").exists()


def test_a_text_and_its_arguments_stay_words(tmp_path):
    source = {"text": "a {seed}; b", "format": "opaque", "arguments": ["-n", "x y"]}
    study = load(tmp_path, shell('printf "<%s>" "$@"', "last"), instances=source)
    assert "<a {seed}; b><-n><x y><last>" in run(study).error


@pytest.mark.parametrize(
    ("body", "measurements"),
    [
        ("return int(instance.path.read_text())", None),
        ("return np.float32(7 * (instance.name == 'seven' and instance.path.name == 'seven.dat'))", None),
        ("return np.int64(7), {'restarts': 2}", {"restarts": 2}),
        ("return {'value': 7, 'restarts': 2, 'measurements': {'gap': 1}}", {"restarts": 2, "gap": 1}),
    ],
)
def test_a_function_returns_its_value(tmp_path, body, measurements):
    result = run(function(tmp_path, body))
    assert (result.error, main_value(result), result.checked) == (None, 7, False)
    assert (result.measurements or None) == measurements


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        *((f"return {answer}", "must return a number") for answer in ("True", "np.True_", "'7'", "None", "[7]")),
        ("return float('nan')", "not a finite number"),
        ("report('7')", "mine.py, line 3: report takes a number"),
        ("report(7, -1)", "evaluations must be a whole number"),
    ],
)
def test_a_function_without_a_value_fails(tmp_path, body, cause):
    assert cause in run(function(tmp_path, body)).error


@pytest.mark.parametrize(
    ("maximise", "last", "history"), [(False, 2, [(1, 5), (3, 3), (5, 2)]), (True, 9, [(1, -5), (2, -8), (5, -9)])]
)
def test_only_improvements_in_the_studys_direction_are_kept(tmp_path, maximise, last, history):
    body = f"[report(value, count) for count, value in enumerate([5, 8, 3, 3, 8], 1)]; return {last}"
    result = run(function(tmp_path, body, maximise=maximise))
    assert [(point.evaluations, point.makespan) for point in result.history] == history
    assert result.effort.evaluations == 5


def test_a_report_that_beats_the_result_is_left_out(tmp_path):
    result = run(function(tmp_path, "report(9); report(1); return 4"))
    assert [point.makespan for point in result.history] == [9, 4]


def test_many_improvements_are_thinned_over_the_whole_run():
    improvements = Improvements(1)
    for step in range(1, 20_001):
        improvements.add(-step, step / 1000)
    history = Answer(-20_000, 20, improvements=improvements).history_to(-20_000)
    assert len(history) <= 2000
    assert {int(point.seconds) for point in history} == set(range(21))


def test_a_line_in_pieces_is_one_report():
    improvements = Improvements(1)
    printed = PrintedImprovements(r"^o (\d+)$", improvements)
    for seconds, piece in enumerate([b"o 9", b"00\r\no 80", b"0\n"]):
        printed.listen(piece, seconds)
    assert Answer(800, 3, improvements=improvements).history_to(800) == (Point(0, 1, 900), Point(0, 2, 800))


def test_a_scripts_lines_are_timed_as_it_prints_them(tmp_path):
    write(tmp_path / "slow.py", "import time\nprint('o 9')\ntime.sleep(1)\nprint('o 4')\n")
    solver = {"name": "slow", "command": [sys.executable, "slow.py", "{instance}"], "result": r"o (\d+)"}
    first, second = run(load(tmp_path, solver)).history
    assert (first.makespan, second.makespan) == (9, 4)
    assert first.seconds < second.seconds  # lines that were held back would come in one piece


def test_a_declared_version_is_part_of_the_key(tmp_path):
    versions = [{}, {"version": "1"}, {"version": "2"}, {"version": 1}]
    keys = [request(load(tmp_path, shell("cat $1", **version))).key for version in versions]
    assert len(set(keys)) == 3
    assert keys[1] == keys[3]


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        (shell("cat $1", instance_format="fjsp"), "instance_format: this is for shops"),
        (shell("cat $1", "{schedule}"), "placeholder 'schedule'"),
        (shell("cat $1", checker="a:b"), "the checker is the study's"),
        ({"name": "ga", "version": "2"}, "`version` is for your own solver"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, solver, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, solver)
