"""Nothing that a run started outlives it."""

import json
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from processes import Driver, alive
from support import perform, shoptune, wait_for, write_study

from harness import generate
from solver.budget import Budget
from solver.custom.command import command_solver
from solver.needs import Needs
from solver.problems.shop import SHOP
from solver.registry import find_solver
from solver.runs import RunRequest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere only the process group is ended")

# One child stays in the group. The other leaves group, session, environment and parent.
ESCAPING = "sleep 300 & echo $! >> {0}; (setsid env -i sleep 300 & echo $! >> {0}); {1}"
FORKING = """
import os, subprocess, time
from shoptune import Solution

def solve(instance, params, budget, seed):
    if not (forked := os.fork()):
        os.setsid()
        time.sleep(300)
        os._exit(0)
    with open({0!r}, "a") as pids:
        print(forked, subprocess.Popen(["sleep", "300"], start_new_session=True).pid, file=pids)
    time.sleep({1})
    return Solution([0], [0], [0])
"""


def living(pids):
    found = []
    for pid in pids.read_text().split() if pids.exists() else []:
        with suppress(psutil.NoSuchProcess):
            found += filter(alive, [psutil.Process(int(pid))])
    return found


def run(solver):
    return perform(RunRequest(generate(1, 1), solver, {}, Budget(evaluations=1), 1))


@pytest.mark.parametrize(("then", "error"), [("exit 3", "exited with 3"), ("sleep 300", "time limit")])
def test_a_commands_children_end_with_it_and_no_other_process_does(tmp_path, then, error):
    script = ESCAPING.format(pids := tmp_path / "pids", then)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        assert (
            error
            in run(
                command_solver("mine", ["sh", "-c", script, "{instance}"], {}, tmp_path, [], SHOP.dialect()).needing(
                    Needs(timeout=2)
                )
            ).error
        )
        assert len(pids.read_text().split()) == 2
        wait_for(lambda: not living(pids), 20)
        assert bystander.poll() is None


def test_a_python_solvers_children_end_with_its_run(tmp_path):
    (tmp_path / "forking.py").write_text(FORKING.format(str(pids := tmp_path / "pids"), 0))
    assert run(find_solver("forking:solve", tmp_path)).error is None
    assert len(pids.read_text().split()) == 2
    wait_for(lambda: not living(pids), 20)


@pytest.mark.slow
@pytest.mark.parametrize("signal", [9, 2])
def test_they_end_when_the_driver_is_killed_or_interrupted(tmp_path, signal):
    (tmp_path / "forking.py").write_text(FORKING.format(str(pids := tmp_path / "pids"), 300))
    command = json.dumps(["sh", "-c", ESCAPING.format(pids, "sleep 300"), "{instance}"])
    text = 'instances = "gen-1x1-1"\nrepeats = 1\nbudget.evaluations = 1\n'
    write_study(tmp_path, text + f'solvers = [{{ name = "forking:solve" }}, {{ name = "sh", command = {command} }}]')
    driver = Driver(tmp_path, "--cpus", "2")
    try:
        wait_for(lambda: len(living(pids)) == 4)
        driver.process.send_signal(signal)
        wait_for(lambda: not living(pids), 60)
    finally:
        for process in living(pids):
            process.kill()
        driver.process.kill()
        driver.process.wait()


def test_what_c_and_children_print_stays_off_standard_output(tmp_path):
    (tmp_path / "loud.py").write_text(
        "import atexit, ctypes, subprocess\nfrom shoptune import Solution\n"
        "puts = ctypes.CDLL(None).puts\nputs(b'on import')\natexit.register(puts, b'at exit')\n"
        "def solve(instance, params, budget, seed):\n"
        "    puts(b'from C')\n    subprocess.run(['echo', 'from a child'])\n    return Solution([0], [0], [0])\n"
    )
    done = shoptune("solve", "gen-1x1-1", "--solver", "loud:solve", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["solver"] == "loud:solve"
    assert all(words in done.stderr for words in ("on import", "from C", "from a child", "at exit"))
