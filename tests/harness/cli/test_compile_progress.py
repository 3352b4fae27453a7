import io
import re
import time

import pytest

from harness.cli.compile_progress import showing_compilation
from solver.compiler import folder

NOTICE = "Compiling the kernels. Later runs load them from the cache.\n"


@pytest.mark.parametrize("terminal", [False, True])
def test_each_step_is_shown_under_one_notice(monkeypatch, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", stream := io.StringIO())
    with showing_compilation(log_seconds=0.01):
        for step in ("anneal", "timetable"):
            folder.listener.get()(step)
            for _ in range(6000):
                if found := re.search(rf"Compiling {step}, \d+ s so far", shown := stream.getvalue()):
                    break
                time.sleep(0.01)
            folder.listener.get()(None)
            assert found
    assert shown.startswith(NOTICE)
    assert shown.count(NOTICE) == 1
    assert ("\x1b" in shown) == terminal


def test_nothing_is_shown_while_kernels_only_load(capsys):
    with showing_compilation():
        folder.listener.get()(None)
    assert capsys.readouterr() == ("", "")
