"""The short form of benchmarks/faults.py."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.slow(counts_as=10)
def test_each_kind_of_fault_is_brought_on_a_study_and_nothing_comes_of_it(tmp_path):
    namespaces = ["unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--fork", "true"]
    if not all(map(shutil.which, ["unshare", "ip", "bindfs"])) or subprocess.run(namespaces).returncode:
        pytest.skip("needs iproute2, bindfs and the right to make namespaces")
    command = [sys.executable, ROOT / "benchmarks" / "faults.py", "8", "--folder", tmp_path / "faults"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("as undisturbed, each once in MLflow") == 2
    assert "8 faults (cut off 1, driver 1, frozen 1, mirror 1, node 1, server 1, unfit 1, worker 1)" in done.stdout
