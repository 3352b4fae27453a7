"""Studies of one process share Ray and the mirror, and none of them can tell."""

import os
import shutil
import subprocess
import sys
from itertools import count

import psutil
import pytest
from processes import alive
from support import assert_mirrored, wait_for, write_study

import harness
from harness.api.study import shutdown
from solver.host import children

pytestmark = pytest.mark.slow
SEEDS = count()
STUDY = 'seed = {}\ninstances = ["gen-1x1-1"]\nrepeats = 1\nbudget.evaluations = 9\nsolvers = [{{ name = "{}" }}]\n'
# It reports a number as its count of evaluations.
TELLING = """
import os, threading, time
from dataclasses import replace
from shoptune import Decoder, Solution

calls = []

def solve(instance, params, budget, seed):
    calls.append(seed)
    number = {}
    return replace(Decoder(instance).schedule(Solution([0], [0], [0])), evaluations=number)
"""
THEN_THEIR_OWN_RAY = """
import os, shoptune, psutil
from pathlib import Path

assert shoptune.run_study("study.toml", "first", cpus=1, quiet=True).solved == 1
if not (child := os.fork()):
    raise SystemExit(shoptune.run_study("study.toml", "forked", cpus=1, quiet=True).solved - 1)
assert os.waitpid(child, 0)[1] == 0
kept = psutil.Process().children()
assert shoptune.run_study("study.toml", "second", cpus=1, quiet=True).solved == 1
assert psutil.Process().children() == kept
print(*(process.pid for process in psutil.Process().children(recursive=True)))

Path(os.environ["HOME"], "ray_bootstrap_config.yaml").write_text("{}")  # or Ray would ask the cloud where it is
os.environ |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
import ray

ray.init(address="local", num_cpus=1, include_dashboard=False, object_store_memory=2**27)
assert ray.get(ray.remote(lambda: 7).remote()) == 7
"""


def run(folder, solver="ga"):
    os.environ["PYTEST_CURRENT_TEST"] = "any"  # pytest sets it for each test, and Ray would start anew
    result = harness.run_study(write_study(folder, STUDY.format(next(SEEDS), solver)), folder / "work", cpus=1)
    assert (result.solved, result.failed, result.unsent) == (1, 0, 0), result.runs["error"].item()
    return result


def tell(folder, expression):
    (folder / "telling.py").write_text(TELLING.format(expression))
    return run(folder, "telling:solve").runs["evaluations"].item()


def kept():
    return {p for child in psutil.Process().children() if "-m" in child.cmdline() for p in [child, *child.children()]}


def test_a_further_study_starts_no_process_even_in_a_workspace_that_was_deleted(tmp_path):
    run(tmp_path)
    before = kept()
    assert "raylet" in {process.name() for process in before}
    assert [file for process in before for file in process.open_files() if str(tmp_path) in file.path] == []
    shutil.rmtree(tmp_path / "work")
    result = run(tmp_path)
    assert kept() == before
    assert_mirrored(tmp_path / "work", "study", result.runs)


def test_a_worker_stays_but_forgets_the_last_study(tmp_path):
    worker = "__import__('psutil').Process().parents()[2].pid"  # above the warden and the spawner
    assert tell(tmp_path, worker) == tell(tmp_path, f"{worker} + 1") - 1
    assert [tell(tmp_path, "len(calls)") for _ in range(2)] == [1, 1]
    assert tell(tmp_path, "int(os.environ.setdefault('LEFT', '5'))") == 5
    assert tell(tmp_path, "int(os.environ.get('LEFT', 6))") == 6


def test_a_process_in_which_a_solver_left_a_thread_is_replaced(tmp_path):
    first = tell(tmp_path, "threading.Thread(target=time.sleep, args=[999], daemon=True).start() or os.getpid()")
    assert tell(tmp_path, "os.getpid()") != first


def test_a_new_variable_reaches_the_workers_and_shutdown_ends_all(tmp_path, monkeypatch):
    run(tmp_path)
    monkeypatch.setenv("NEW", "4")
    assert tell(tmp_path, "int(os.environ['NEW'])") == 4
    processes = kept()
    shutdown()
    assert processes and not any(map(alive, processes))


def test_an_idle_process_is_ended(monkeypatch):
    monkeypatch.setattr(children, "IDLE_SECONDS", 0.01)
    process = subprocess.Popen(["cat"], stdin=subprocess.PIPE)
    children.keep("cat", None, process)
    wait_for(lambda: process.returncode == 0)
    assert children.take("cat", None) is None


def test_a_program_may_fork_and_start_its_own_ray_and_leaves_nothing_at_its_end(tmp_path, monkeypatch):
    write_study(tmp_path, STUDY.format(0, "ga"))
    monkeypatch.setenv("HOME", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", THEN_THEIR_OWN_RAY], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    pids = list(map(int, done.stdout.split()))
    assert len(pids) > 4
    wait_for(lambda: not any(psutil.pid_exists(pid) and alive(psutil.Process(pid)) for pid in pids))
