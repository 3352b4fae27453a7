"""A Python solver has a process of its own, and the output of any solver is kept within bounds."""

import json
import os
import subprocess
import sys
import threading
import time

import psutil
import pytest
from own_solvers import function, program, run, value, write
from support import PROCESSES, wait_for

import harness
from solver.isolation import spawners
from solver.isolation.output import Tail, output_text
from solver.results import Ending

WHO = "import json\ndef note(*facts):\n    print(json.dumps(facts), file=open({log!r}, 'a'), flush=True)"


def logging(folder, top, body, **keys):
    """A solver that may call `note`, and a function that gives the lines of those notes."""
    log = folder / "log"
    solver = function(folder, f"{WHO.format(log=str(log))}\n{top}", f"{body}; return ending(9)", **keys)
    return solver, lambda: log.read_text().splitlines()


@pytest.mark.parametrize(
    ("leak", "victim"),
    [
        ("decimal.getcontext().prec = 2", "assert round(decimal.Decimal(1000) / 3) == 333"),
        ("numpy.seterr(all='raise')", "numpy.exp(numpy.float64(-1000))"),
        ("os.environ['MODE'] = '7'", "assert 'MODE' not in os.environ"),
        ("sys.stdout.close()", "print('hello')"),
        ("signal.signal(signal.SIGALRM, lambda *_: 1 / 0); signal.setitimer(0, 0.1)", "time.sleep(0.3)"),
    ],
)
def test_what_one_solver_changes_reaches_no_other(tmp_path, leak, victim):
    top = "import decimal, numpy, signal, time"
    first, second = (
        function(tmp_path / str(n), top, f"{body}; return ending(9)") for n, body in enumerate([leak, victim])
    )
    assert [value(first), value(second), value(first), value(second)] == [9] * 4


def test_what_importing_a_solver_changes_does_not_reach_the_driver(tmp_path):
    solver = function(tmp_path, "os.environ['SET_ON_IMPORT'] = '9'", "return ending(int(os.environ['SET_ON_IMPORT']))")
    assert "SET_ON_IMPORT" not in os.environ
    assert value(solver) == 9


def test_a_module_that_crashes_on_import_is_refused(tmp_path):
    with pytest.raises(harness.InputError, match=r"cannot import mine: .* killed by signal 6 \(SIGABRT\)"):
        function(tmp_path, "os.abort()", "pass")


def test_it_stays_warm_though_a_run_closes_its_output_or_sets_an_alarm(tmp_path):
    body = "print('a'); note(os.getpid()); sys.stdout.close(); os.close(2); time.sleep(0.2); signal.setitimer(0, 0.1)"
    solver, notes = logging(tmp_path, "import signal, time", body)
    assert [value(solver) for _ in range(3)] == [9] * 3
    assert len(set(notes())) == 1
    assert notes()[0] != f"[{os.getpid()}]"


def test_a_set_of_names_has_one_order_in_a_function_a_script_and_solve(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "random")
    pick = "5 + int(next(iter({f'J{k}' for k in range(1000)}))[1:])"
    fixed = subprocess.check_output([sys.executable, "-c", f"print({pick})"], env={"PYTHONHASHSEED": "0"})
    write(tmp_path / "pick.py", f"print('Cmax:', {pick})")
    assert value(function(tmp_path, "", f"return ending({pick})")) == int(fixed)
    assert value(program(tmp_path, "{python}", "pick.py")) == int(fixed)
    monkeypatch.chdir(tmp_path)
    assert harness.solve(harness.Instance.from_jobs("one", 1, [[[(0, 5)]]]), "mine:solve").makespan == int(fixed)


@pytest.mark.parametrize(("child", "code"), [("sys.exit(3)", 3), ("1 / 0", 1), ("return ending(5)", 0)])
def test_a_fork_ends_where_it_leaves_the_solver(tmp_path, child, code):
    body = f"if not os.fork(): {child}\n    return ending(9 + os.waitstatus_to_exitcode(os.wait()[1]))"
    solver = function(tmp_path, "", body, timeout=20)
    assert [value(solver), value(solver)] == [9 + code] * 2


@pytest.mark.parametrize(
    ("fault", "ending", "cause"),
    [
        ("ctypes.string_at(0)", Ending.ERROR, "process was killed by signal 11 (SIGSEGV) in mine.py, line 7"),
        ("os._exit(4)", Ending.ERROR, "process exited with 4; its output ends: last words"),
        ("os.kill(os.getpid(), 9)", Ending.ERROR, "killed by signal 9 (SIGKILL); its output ends: last words"),
        ("1 / 0", Ending.ERROR, "ZeroDivisionError: division by zero; its output ends: last words"),
        (
            "re.match('(a+)+b', 'a' * 99)",
            Ending.TIMEOUT,
            "stopped at the time limit of 1 s; its output ends: last words",
        ),
    ],
)
def test_a_crash_or_a_time_limit_costs_only_that_run(tmp_path, fault, ending, cause):
    body = f"print('last words')\n    if budget.seconds == 2: {fault}\n    return ending(9)"
    solver = function(tmp_path, "import ctypes, re", body, timeout=1)
    failed = run(solver, seconds=2)
    assert failed.ending is ending
    assert cause in failed.error.split("\n")[0]
    assert value(solver) == 9


def test_a_process_that_is_killed_from_outside_is_replaced(tmp_path):
    body = "note(os.getpid()); len(open(LOG).readlines()) == 2 and os.kill(os.getpid(), 9)"
    solver, notes = logging(tmp_path, f"LOG = {str(tmp_path / 'log')!r}", body)
    assert [value(solver), value(solver)] == [9, 9]  # in a run
    os.kill(int(notes()[-1].strip("[]")), 9)
    assert value(solver) == 9  # and between two
    assert len(set(notes())) == 3


def test_a_thread_that_a_run_leaves_gets_no_time_until_the_next(tmp_path):
    top = "import threading, time\ndef poll():\n    while True: time.sleep(0.5)"
    solver, notes = logging(tmp_path, top, "threading.Thread(target=poll, daemon=True).start(); note(os.getpid())")
    value(solver)
    process = psutil.Process(int(notes()[0].strip("[]")))
    wait_for(lambda: process.status() == psutil.STATUS_STOPPED, 10)
    assert value(solver) == 9


def test_at_the_end_it_exits_as_python_does_and_leaves_nothing(tmp_path):
    solver, notes = logging(tmp_path, "import atexit", "atexit.register(note, 'bye'); note(os.getpid(), os.getcwd())")
    value(solver)
    PROCESSES.close()
    pid, folder = json.loads(notes()[0])
    assert notes()[1:] == ['["bye"]']
    assert not psutil.pid_exists(pid)
    assert not os.path.exists(folder)


def test_a_tail_keeps_the_end_in_bounded_space(tmp_path):
    with open(tmp_path / "out", "w+b") as file:
        tail = Tail(file, 100)
        for number in range(1000):
            tail.write(b"%d\n" % number)
            assert file.tell() <= 200
    assert (tmp_path / "out").read_bytes().endswith(b"".join(b"%d\n" % number for number in range(975, 1000)))


def test_a_flood_of_output_stays_off_the_disk_and_its_end_counts(tmp_path):
    script = "yes | head -c 100000000; yes | head -c 100000000 >&2; echo Cmax: $(du -sm .. | cut -f1)"
    assert 16 <= value(program(tmp_path, "sh", "-c", script)) <= 66
    endless = run(function(tmp_path, "", "while True: print('x' * 1000)", timeout=0.5))
    assert endless.ending is Ending.TIMEOUT
    assert len(endless.error) < 4000


def test_a_solution_that_never_ends_fails_its_run(tmp_path):
    started = time.monotonic()
    assert "printed over 256 MiB as its solution" in run(program(tmp_path, "yes", result=None)).error
    assert time.monotonic() - started < 60  # long before its time limit


@pytest.mark.parametrize("line", [r"\033[1;32mCmax:\033[0m \033[32m40\033[m", r"\033]0;title\007\033[2K\033(BCmax: 40"])
def test_colour_codes_hide_no_result(tmp_path, line):
    result = run(program(tmp_path, "sh", "-c", f"echo Cmax: 100; printf '{line}\\n'"))
    assert result.values == {"makespan": 40}
    assert [point.makespan for point in result.history] == [100, 40]


def test_a_pattern_that_expects_colour_codes_gets_them():
    assert output_text(b"\x1b[32m40", r"\x1b\[32m(\d+)") == "\x1b[32m40"


def test_a_spawner_that_ends_just_as_it_is_asked_fails_no_run(tmp_path):
    solver = program(tmp_path, "sh", "-c", "echo Cmax: 9")
    value(solver)
    spawner = psutil.Process(spawners.for_commands()._process.pid)
    spawner.suspend()
    threading.Timer(0.3, spawner.kill).start()
    assert value(solver) == 9


def test_a_functions_own_import_path_holds(tmp_path):
    write(tmp_path / "elsewhere" / "part.py", "END = 9")
    keys = {"environment": {"PYTHONPATH": str(tmp_path / "elsewhere")}}
    assert value(function(tmp_path / "study", "import part", "return ending(part.END)", **keys)) == 9


@pytest.mark.parametrize(
    "leaving",
    [
        "threading.Thread(target=spin, daemon=True).start()",
        "threading.Timer(99, os._exit, [3]).start()",
        "pool = ProcessPoolExecutor(2); pool.submit(spin); pool.submit(int).result(); pool.shutdown(wait=False)",
    ],
)
def test_work_that_a_run_leaves_going_ends_with_its_process(tmp_path, leaving):
    top = "import threading\nfrom concurrent.futures import ProcessPoolExecutor\ndef spin():\n    while True: pass"
    solver, notes = logging(tmp_path, top, f"{leaving}; note(os.getpid())")
    assert [value(solver), value(solver)] == [9, 9]
    assert not any(psutil.pid_exists(*json.loads(line)) for line in notes())


@pytest.mark.skipif(not os.path.isdir("/dev/shm"), reason="shared memory has no files here")
def test_a_time_out_leaves_no_shared_memory(tmp_path):
    top = "import time\nfrom multiprocessing.shared_memory import SharedMemory"
    solver, notes = logging(tmp_path, top, "note(SharedMemory(create=True, size=9).name); time.sleep(99)", timeout=2)
    assert run(solver).ending is Ending.TIMEOUT
    assert not os.path.exists(f"/dev/shm/{json.loads(notes()[0])[0]}")


def test_a_run_that_misses_an_earlier_runs_helper_is_told_why(tmp_path):
    top = "import functools, subprocess as s, time\n"
    top += "helper = functools.cache(lambda: s.Popen('cat', stdin=s.PIPE, bufsize=0))"
    solver = function(tmp_path, top, "time.sleep(0.2); helper().stdin.write(b'a'); return ending(9)")
    value(solver)
    assert "start it when the module is imported" in run(solver).error
