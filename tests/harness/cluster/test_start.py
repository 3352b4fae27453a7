"""Starting a Ray of our own, and using one that the caller started."""

import subprocess
import sys

import psutil
import pytest
from support import COMMAND, wait_for, write_study

STUDY = 'instances = ["gen-2x2-1"]\nrepeats = 1\nbudget.evaluations = 10\nsolvers = [{{ name = "{}" }}]\n'
TELLING = """
import os

def solve(instance, params, budget, seed):
    import numba, numpy, threadpoolctl

    blas = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
    raise ValueError(f"niceness {os.nice(0)}, threads {numba.config.NUMBA_NUM_THREADS} and {blas}")
"""
WITH_THEIR_OWN_RAY = """
import os, sys
from pathlib import Path

home = Path(os.environ["HOME"])
(home / "ray_bootstrap_config.yaml").write_text("{}")  # or Ray would ask the cloud where it is
os.environ |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
import ray, shoptune

ray.init(address="local", num_cpus=1, include_dashboard=False, object_store_memory=2**27)
error = shoptune.run_study("study.toml", quiet=True).runs["error"].item()
assert f"niceness {os.nice(0)}, threads 1 and 1" in error, error
assert ray.is_initialized()
"""


@pytest.mark.slow
def test_on_the_callers_ray_a_worker_has_one_thread_and_the_usual_priority(tmp_path, monkeypatch):
    (tmp_path / "telling.py").write_text(TELLING)
    write_study(tmp_path, STUDY.format("telling:solve"))
    monkeypatch.setenv("HOME", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", WITH_THEIR_OWN_RAY], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_ray_that_starts_too_slowly_is_cleared_away_and_tried_again(tmp_path):
    def raylet():
        for child in psutil.Process(driver.pid).children(recursive=True):
            if child.is_running() and child.name() == "raylet":
                return child

    command = [*COMMAND, "run", write_study(tmp_path, STUDY.format("ga")), "--cpus", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as driver:
        stuck = wait_for(raylet)
        stuck.suspend()
        _, said = driver.communicate(timeout=400)
    assert driver.returncode == 0, said
    assert "Ray did not start in time" in said
    assert not stuck.is_running() or stuck.status() == psutil.STATUS_ZOMBIE
