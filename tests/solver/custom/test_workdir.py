"""A Python solver's run sees nothing of another, and its pools last."""

import os
import sys

import pytest
from own_solvers import function, run, value, write
from support import shoptune, wait_for

READ = "from pathlib import Path\ndef read(name):\n    return int(Path(name).read_text()), os.getpid()\n"
POOLS = "import functools, multiprocessing as mp\nfrom concurrent.futures import ProcessPoolExecutor as Executor\n"


def test_each_run_starts_with_the_solvers_files_alone(tmp_path):
    write(tmp_path / "end.txt", "9")
    before = os.getcwd()
    body = (
        "assert sorted(os.listdir()) == ['end.txt', 'mine.py']; end = int(open('end.txt').read()); "
        "os.makedirs('a/b'); open('end.txt', 'w').write('8'); return ending(end)"
    )
    solver = function(tmp_path, "", body)
    assert [value(solver), value(solver)] == [9, 9]
    assert (os.getcwd(), (tmp_path / "end.txt").read_text()) == (before, "9")


@pytest.mark.parametrize("body", ["open(f'{seed}.txt')", "__import__('rehto'[::-1])"])
def test_a_file_that_was_not_found_suggests_files(tmp_path, body):
    write(tmp_path / "1.txt", "")
    write(tmp_path / "other.py", "")
    body += "; return ending(9)"
    assert "`files`" in run(function(tmp_path, "", body)).error
    assert value(function(tmp_path, "", body, files=["1.txt", "other.py"])) == 9


@pytest.mark.parametrize(
    "make",
    [
        "Executor(1)",
        "mp.Pool(1)",
        "Executor(1, mp.get_context('spawn'))",
        "mp.get_context('forkserver').Pool(1)",
        "__import__('joblib.externals.loky').externals.loky.get_reusable_executor(1)",
    ],
)
def test_a_pool_lasts_from_run_to_run_and_sees_each_runs_files(tmp_path, make):
    top = f"{POOLS}{READ}pool = functools.cache(lambda: {make})\nworkers = []"
    body = (
        "Path('n').write_text(str(9 + len(workers))); [(end, pid)] = pool().map(read, ['n']); "
        "workers.append(pid); assert pid == workers[0]; return ending(end)"
    )
    solver = function(tmp_path, top, body)
    assert [value(solver) for _ in range(3)] == [9, 10, 11]


def test_joblib_does_not_run_one_solvers_modules_for_another(tmp_path):
    solvers = []
    for end in (8, 9):
        write(tmp_path / "part.py", f"def end(): return {end}")
        body = "return ending(joblib.Parallel(2)([joblib.delayed(part.end)()])[0])"
        solvers.append(function(tmp_path, "import joblib, part", body))
    assert list(map(value, solvers)) == [8, 9]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere processes are not marked")
def test_a_stray_process_is_no_pool(tmp_path):
    body = "stray = mp.Process(target=time.sleep, args=[300]); stray.start(); STRAYS.append(stray); return ending(9)"
    body = f"[each.join(20) for each in STRAYS]; assert not any(each.is_alive() for each in STRAYS); {body}"
    solver = function(tmp_path, f"{POOLS}import time\nSTRAYS = []", body)
    assert [value(solver), value(solver)] == [9, 9]


@pytest.mark.parametrize("message", [r"os.fsdecode(b'caf\xe9')", r"'a\0b'", "'x' * 10**7"])
def test_any_error_can_be_stored(tmp_path, message):
    error = run(function(tmp_path, "", f"raise ValueError({message})")).error
    assert "ValueError" in error
    assert b"\0" not in error.encode()
    assert len(error) < 8000


@pytest.mark.slow
def test_a_study_imports_what_solve_does_and_leaves_no_pool_or_folder(tmp_path):
    write(tmp_path / "src" / "motor.py", "from shoptune import Solution\nANSWER = Solution([0], [0], [0])")
    write(
        tmp_path / "mine.py",
        f"{POOLS}import motor, os\nPOOL = Executor(1)\ndef solve(instance, params, budget, seed):\n"
        "    print(POOL.submit(os.getpid).result(), os.getcwd(), file=open(os.environ['LOG'], 'a'), flush=True)\n"
        "    return motor.ANSWER",
    )
    text = 'instances = "gen-1x1-1"\nrepeats = 3\nbudget.evaluations = 1\nsolvers.name = "mine:solve"'
    write(tmp_path / "study.toml", text)
    shoptune("run", "study.toml", "--cpus", "1", cwd=tmp_path, env={"PYTHONPATH": "src", "LOG": str(tmp_path / "log")})
    [line] = set((tmp_path / "log").read_text().splitlines())
    pid, folder = line.split(" ", 1)
    assert wait_for(lambda: not os.path.exists(f"/proc/{pid}/cwd") and not os.path.exists(folder), 20)
