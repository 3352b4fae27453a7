import json
import os
import subprocess
import sys

import pytest

ENTRIES = """
from solver.compiler.compiling import entry

@entry
def first(x): return x + 1

@entry
def second(x): return x + 2
"""

# The report on the first entry comes before it compiles, and the end of that is held up until the children have ended.
PROGRAM = """
import json, os, sys, psutil, numba.core.event as event, time
from entries import first, second
from solver.compiler.folder import reporting
from solver.compiler.loading import compile_together

os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
steps, children, me = [], set(), psutil.Process()

class Wait(event.Listener):
    def on_start(self, _): pass
    def on_end(self, _):
        children.update(me.children())
        while any(child.status() != psutil.STATUS_ZOMBIE for child in me.children()):
            time.sleep(0.05)

with reporting(steps.append), event.install_listener("numba:compile", Wait()):
    compile_together([(first, 1), (second, 1)])
assert (first(1), second(1)) == (2, 3) and not me.children()
print(json.dumps([steps, len(children)]))
"""

two_cores = pytest.mark.skipif(
    not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2, reason="needs a mask of two cores"
)


@pytest.fixture
def load(tmp_path):
    (tmp_path / "entries.py").write_text(ENTRIES)

    def run(cores, prelude=""):
        env = os.environ | {"SHOPTUNE_CACHE": str(tmp_path), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-c", prelude + PROGRAM, str(cores)]
        return json.loads(subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True).stdout)

    return run


@two_cores
def test_a_second_core_compiles_the_second_entry_and_loading_is_silent(load):
    assert load(2) == [["first (1 of 2)", None], 1]
    assert load(2) == [[None], 0]


@two_cores
def test_a_mask_of_one_core_starts_no_process(load):
    assert load(1) == [["first (1 of 2)", "second (2 of 2)", None], 0]


@two_cores
def test_what_a_failed_process_leaves_is_compiled_all_the_same(load):
    assert load(2, "import sys; sys.executable = 'false'") == [["first (1 of 2)", "second (2 of 2)", None], 1]
