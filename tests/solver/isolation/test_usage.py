"""What a run uses is measured and limited, with all its processes. Each program's use is known."""

import shutil
import subprocess
import sys

import pytest
from own_solvers import ONE, function, program, run, value, write
from support import perform, wait_for

import harness
from solver.budget import Budget
from solver.needs import MEGABYTE, parse_memory
from solver.results import Ending
from solver.runs import RunRequest
from studies.file.schema import ProgramTable
from studies.file.solver_tables import make_solver

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere no peak is kept, and no orphan adopted")

# Holds so many MB while it burns so many seconds of CPU, and then sleeps.
BURN = """
import sys, time
def burn(megabytes, seconds, sleep=0):
    held = b"x" * int(megabytes * 10**6)
    start = time.process_time()
    while time.process_time() - start < seconds:
        pass
    time.sleep(sleep)
if __name__ == "__main__":
    burn(*map(float, sys.argv[1:4]))
    print("Cmax: 9")
"""
PYTHON_MB = 10  # that a bare Python has, roughly


def script(folder, text, **keys):
    write(folder / "burn.py", BURN)
    return program(folder, "sh", "-c", text.replace("BURN", f"{sys.executable} -S burn.py"), files=["burn.py"], **keys)


def used(solver):
    result = run(solver)
    assert result.error is None
    return result.effort.cpu_seconds, result.effort.peak_memory / MEGABYTE


@pytest.mark.skipif(not shutil.which("time"), reason="needs GNU time")
@pytest.mark.parametrize("megabytes", [20, 300])
def test_a_command_is_measured_as_gnu_time_measures_it(tmp_path, megabytes):
    report = tmp_path / "time.txt"
    cpu, peak = used(script(tmp_path, f"{shutil.which('time')} -o {report} -f '%U %S %M' BURN {megabytes} 0.3 0"))
    user, system, kibibytes = map(float, report.read_text().split())
    assert cpu == pytest.approx(user + system, abs=0.04)
    assert peak == pytest.approx(kibibytes * 1024 / MEGABYTE, abs=4)


def test_a_small_program_is_not_charged_for_the_memory_of_what_started_it(tmp_path):
    cpu, peak = used(script(tmp_path, "sleep 0.2; echo Cmax: 9"))
    assert cpu < 0.05
    assert peak < 16


def test_processes_side_by_side_add_up_and_those_in_turn_do_not(tmp_path):
    _, together = used(script(tmp_path, "BURN 100 0 1.5 & BURN 100 0 1.5; wait"))
    _, in_turn = used(script(tmp_path, "BURN 100 0 0; BURN 100 0 0"))
    assert together == pytest.approx(200 + PYTHON_MB, abs=15)
    assert in_turn == pytest.approx(100 + PYTHON_MB, abs=10)


@pytest.mark.parametrize("orphan", ["(setsid BURN 0 0.4 0 &) | cat", "(setsid BURN 0 0.4 99 &); sleep 2"])
def test_the_cpu_time_of_a_process_that_nobody_waits_for_counts(tmp_path, orphan):
    cpu, _ = used(script(tmp_path, f"{orphan}; echo Cmax: 9"))
    assert 0.4 <= cpu < 0.6


def test_each_run_of_a_function_has_its_own_figures(tmp_path):
    write(tmp_path / "burn.py", BURN)
    body = "burn(*SIZES.pop(0)); return ending(9)"
    solver = function(tmp_path, "from burn import burn\nSIZES = [(0, 0), (200, 0.3), (0, 0.05)]", body)
    (_, base), (long_cpu, large), (short_cpu, small) = (used(solver) for _ in range(3))
    assert large - base == pytest.approx(200, abs=8)
    assert small - base == pytest.approx(0, abs=8)
    assert long_cpu >= 0.3
    assert short_cpu == pytest.approx(0.05, abs=0.02)


def test_a_pool_counts_for_the_run_that_it_works_for(tmp_path):
    write(tmp_path / "burn.py", BURN)
    top = "import multiprocessing, burn\nPOOL = multiprocessing.Pool(2)"
    solver = function(tmp_path, top, "POOL.starmap(burn.burn, [(0, 0.2)] * 2); return ending(9)")
    assert [used(solver)[0] for _ in range(2)] == pytest.approx([0.43, 0.43], abs=0.06)


def test_memory_that_forks_share_counts_once(tmp_path):
    body = "held = b'x' * 200_000_000; [os.fork() or time.sleep(9) for _ in range(1)]; time.sleep(1); return ending(9)"
    assert value(function(tmp_path, "import time", body, memory="480 MB")) == 9


@pytest.mark.parametrize("text", ["BURN 300 0 60", "BURN 300 0 0", "BURN 120 0 60 & (setsid BURN 120 0 60 &); wait"])
def test_a_command_ends_at_its_memory_limit(tmp_path, text):
    result = run(script(tmp_path, text, memory="200 MB"))
    assert (result.ending, result.values) == (Ending.MEMORY, {})
    assert result.error.startswith("stopped at the memory limit of 200 MB")
    assert result.effort.peak_memory > 200 * MEGABYTE
    assert result.effort.busy_seconds < 30


def test_address_space_is_not_memory(tmp_path):
    assert (
        value(function(tmp_path, "import mmap", "held = mmap.mmap(-1, 10**10); return ending(9)", memory="400 MB")) == 9
    )


def test_a_function_ends_at_its_memory_limit_and_the_next_run_is_sound(tmp_path):
    solver = function(tmp_path, "", "held = b'x' * int(budget.seconds * 10**8); return ending(9)", memory="400 MB")
    assert [run(solver, seconds).ending for seconds in (1, 9, 1)] == [Ending.OK, Ending.MEMORY, Ending.OK]


def test_a_run_does_not_fail_for_what_earlier_runs_have_kept(tmp_path):
    solver = function(tmp_path, "KEPT = []", "KEPT.append(b'x' * 10**8); return ending(9)", memory="400 MB")
    assert [value(solver) for _ in range(6)] == [9] * 6


def test_one_of_our_solvers_is_measured_and_can_be_limited(tmp_path):
    def solved(**keys):
        solver = make_solver(ProgramTable(name="ga", **keys), tmp_path)
        return perform(RunRequest(ONE, solver, solver.configured({}), Budget(evaluations=100), 1))

    free, roomy, tight = solved(), solved(memory="1 GB"), solved(memory="20 MB")
    assert free.values == roomy.values
    assert min(free.effort.peak_memory, roomy.effort.peak_memory) > 50 * MEGABYTE
    assert tight.ending is Ending.MEMORY


def test_cores_set_the_threads_and_a_variable_of_the_table_has_the_last_word(tmp_path):
    keys = {"cores": 3, "environment": {"MKL_NUM_THREADS": 2, "LEVEL": "7"}}
    assert value(script(tmp_path, "echo Cmax: $OMP_NUM_THREADS$MKL_NUM_THREADS$LEVEL''{cores}", **keys)) == 3273
    top = "import numba\nLEVEL = int(os.environ['LEVEL'])"
    assert value(function(tmp_path, top, "return ending(10 * numba.config.NUMBA_NUM_THREADS + LEVEL)", **keys)) == 37


@pytest.mark.parametrize(("text", "size"), [("2 GB", 2e9), ("1.5gb", 1.5e9), ("512 MiB", 2**29), ("4G", 2**32)])
def test_amounts_of_memory(text, size):
    assert parse_memory(text) == size


@pytest.mark.parametrize("text", [2000, "2", "2 GBs", "-1 GB", "1 KB", "9" * 400 + " GB", True])
def test_an_amount_that_is_none_is_refused(text):
    with pytest.raises(harness.InputError, match="expected"):
        parse_memory(text)


def test_a_killed_owner_leaves_no_folder(tmp_path):
    write(tmp_path / "mine.py", "import os\ndef solve(*_):\n    os.kill(int(os.environ['OWNER']), 9)")
    (tmp_path / "tmp").mkdir()
    code = "import os, shoptune; os.environ['OWNER'] = str(os.getpid()); shoptune.solve('gen-1x1-1', 'mine:solve')"
    assert subprocess.run(["env", f"TMPDIR={tmp_path}/tmp", sys.executable, "-c", code], cwd=tmp_path).returncode == -9
    wait_for(lambda: not list((tmp_path / "tmp").iterdir()), 20)
