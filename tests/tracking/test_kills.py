"""The short form of benchmarks/faults.py."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.slow
def test_each_part_is_killed_in_each_study_and_nothing_comes_of_it(tmp_path):
    namespaces = ["unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--fork", "true"]
    if not all(map(shutil.which, ["unshare", "ip"])) or subprocess.run(namespaces).returncode:
        pytest.skip("needs iproute2 and the right to make namespaces")
    command = [sys.executable, ROOT / "benchmarks" / "faults.py", "9", "--folder", tmp_path / "faults"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("as undisturbed, each once in MLflow") == 2
    assert "9 kills (driver 2, mirror 2, node 2, server 1, worker 2)" in done.stdout
