"""A user's checker."""

import runpy
from dataclasses import replace

import pytest
from opaque_solvers import function, load, request, run, shell
from own_solvers import write
from support import ROOT, main_value, perform

from instances.errors import InputError
from instances.opaque import OpaqueInstance
from studies.file.loading import load_study
from studies.file.schema import ProgramTable
from studies.file.solver_tables import make_solver

BLOCKING = ROOT / "examples" / "blocking"


def checker(folder, body):
    write(folder / "judge.py", f"import time\ndef check(instance, output):\n {body}\n")
    return "judge:check"


def shell_checker(script):
    return ["sh", "-c", script, "sh", "{instance}", "{output}"]


@pytest.mark.parametrize(
    "solver",
    [
        shell(r"printf '1\n2\n'"),
        shell("echo 1 2 > $2; echo finished", "{output}"),
        shell("echo 1 2 > $2; echo 10", "{output}"),
        shell("echo 1 2 > $2; echo cost 10.00001", "{output}", result=r"cost (\S+)"),
    ],
)
@pytest.mark.parametrize("is_command", [False, True])
def test_the_checker_gives_the_value_of_a_commands_output(tmp_path, solver, is_command):
    adding = checker(tmp_path, "return int(instance.path.read_text()) + sum(map(int, output.split()))")
    if is_command:
        adding = shell_checker("s=0; for n in $(cat $1 $2); do s=$((s + n)); done; echo $s")
    result = run(load(tmp_path, solver, checker=adding))
    assert (result.error, main_value(result), result.checked) == (None, 10, True)


def test_a_command_gets_what_a_function_returns_as_json(tmp_path):
    expecting = shell_checker('test "$(cat $2)" = "[1, 2]" && echo 3')
    assert main_value(run(function(tmp_path, "return np.array([1, 2]), {'restarts': 1}", checker=expecting))) == 3
    assert "what JSON holds" in run(function(tmp_path, "return object()", checker=expecting)).error


@pytest.mark.parametrize(
    ("check", "cause"),
    [
        ("return 'too heavy'", "the checker rejects the solution: too heavy"),
        ("return list('abcde')", "the checker rejects the solution: a; b; c (and 2 more)"),
        ("return 1000001", "the solver claims 1000000, but the checker finds 1000001"),
        ("return 1 / 0", "the checker itself failed: judge.py, line 3: ZeroDivisionError"),
        ("return []", "the checker itself failed: it must return a finite number"),
        ("return True", "the checker itself failed: it must return a finite number"),
        (shell_checker("echo late; echo heavy >&2; exit 1"), "the checker rejects the solution: late; heavy"),
        (shell_checker("echo 5"), "the solver claims 1000000, but the checker finds 5"),
        (shell_checker("echo fine"), "the checker itself failed: no line of the output is a number"),
        (shell_checker("kill -9 $$"), "the checker itself failed: it was killed by signal 9"),
        (shell_checker("./absent"), "the checker itself failed: it exited with 127"),
        (["{python}", "-c", "1 / 0", "{output}"], "the checker itself failed: it exited with 1"),
    ],
)
def test_faults_claims_and_crashes_are_told_apart(tmp_path, check, cause):
    named = checker(tmp_path, check) if isinstance(check, str) else check
    result = run(function(tmp_path, "return {'value': 1000000}", checker=named))
    assert main_value(result) is None
    assert result.error.startswith(cause)


def test_a_missing_output_is_the_solvers_fault(tmp_path):
    study = load(tmp_path, shell("echo 1", "{output}"), checker=checker(tmp_path, "return 1"))
    assert run(study).error.startswith("the command wrote no file at {output}")


def test_the_checkers_time_is_not_the_solvers(tmp_path):
    result = run(function(tmp_path, "return 1", checker=checker(tmp_path, "time.sleep(0.2); return 1")))
    assert result.effort.busy_seconds - result.effort.seconds >= 0.2


def test_the_checker_is_part_of_the_key_and_travels(tmp_path):
    unchecked = load(tmp_path, shell("cat $1"))
    earlier = load(tmp_path, shell("cat $1"), checker=checker(tmp_path, "return 1"))
    study = load(tmp_path, shell("cat $1"), checker=checker(tmp_path, "return 2"))
    assert len({request(each).key for each in (unchecked, earlier, study)}) == 3
    (tmp_path / "judge.py").unlink()
    assert main_value(run(study)) == 2
    [contender] = study.contenders
    for name, (content, _) in contender.solver.files.items():
        write(tmp_path / "kept" / name, content.decode())
    assert make_solver(ProgramTable(**contender.program), tmp_path / "kept").version == contender.solver.version


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"checker": "judge:chek"}, "chek"),
        ({"checker": "judge:time.time"}, r"function of \(instance, output\)"),
        ({"checker": ["cat", "{instance}"]}, "never uses {output}"),
        ({"checker": 3}, "or a command as a list of texts"),
        ({"checker": "judge:check", "instances": "gen-2x2-1", "budget": {"seconds": 1}}, "is for opaque instances"),
    ],
)
def test_a_wrong_checker_is_refused_at_its_key(tmp_path, keys, cause):
    checker(tmp_path, "return 1")
    with pytest.raises(InputError, match=f"checker: .*{cause}"):
        load(tmp_path, shell("cat $1"), **keys)


def test_the_blocking_example_is_solved_and_checked():
    result = perform(replace(request(load_study(BLOCKING / "study.toml")), params={"heat": 2}))
    assert (result.error, result.checked, result.effort.evaluations) == (None, True, 1000)
    assert result.history[0].makespan > result.history[-1].makespan == main_value(result)


def test_the_examples_checker_knows_blocking(tmp_path):
    """Job 1 waits on machine 0 until 6, so job 2 cannot start at 2 as it could with a buffer."""
    check = runpy.run_path(BLOCKING / "check.py")["check"]
    line = OpaqueInstance.of_file(write(tmp_path / "line.txt", "1 5\n1 1\n4 1\n"))
    assert check(line, {"starts": [[0, 1], [1, 6], [6, 10]]}) == 11
    assert check(line, {"starts": [[0, 1], [1, 6], [2, 7]]}) == ["job 2 enters machine 0 while job 1 is on it"]
