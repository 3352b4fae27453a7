import os
import shutil
import subprocess
import sys

import pytest
from processes import write_gated_study

from solver.host.cpus import usable_cpus

V1 = "33 32 0:30 {root} {mount} rw,relatime shared:9 - cgroup cgroup rw,cpu,cpuacct"
V2 = "42 32 0:39 {root} {mount} rw,relatime - cgroup2 cgroup2 rw"
CPUSET = "35 32 0:32 {root} {mount} rw - cgroup cgroup rw,cpuset"


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("mount", "root", "cgroup", "files", "expected"),
    [
        (V2, "/", "0::/", {"cpu.max": "800000 100000\n"}, 8),
        (V2, "/", "0::/", {"cpu.max": "max 100000\n"}, 128),
        (V2, "/", "0::/", {"cpu.max": "250000 100000\n"}, 2),
        (V2, "/", "0::/", {"cpu.max": "50000 100000\n"}, 1),
        (V2, "/", "0::/", {"cpu.max": "90000000 100000\n"}, 128),
        (V2, "/", "0::/job/step", {"job/cpu.max": "40000 10000", "job/step/cpu.max": "600000 100000"}, 4),
        (V2, "/", "0::/job", {"other/cpu.max": "100000 100000"}, 128),
        (V1, "/", "4:cpu,cpuacct:/job/step\n0::/", v1("job", 800000) | v1("job/step", -1), 8),
        (V1, "/docker/ab", "4:cpu,cpuacct:/docker/ab", v1(".", 300000), 3),
        (V1, "/docker/ab", "4:cpu,cpuacct:/elsewhere", v1(".", 300000), 128),
        (CPUSET, "/", "3:cpuset:/\n4:cpu:/", v1(".", 300000), 128),
    ],
)
def test_the_tightest_quota_above_the_process_counts(tmp_path, monkeypatch, mount, root, cgroup, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(128)), raising=False)
    (tmp_path / "cgroup").write_text(cgroup)
    (tmp_path / "mountinfo").write_text(mount.format(root=root, mount=tmp_path / "sys"))
    for name, text in files.items():
        (tmp_path / "sys" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sys" / name).write_text(text)
    assert usable_cpus(tmp_path) == expected


def test_a_system_without_cgroups(tmp_path):
    assert usable_cpus(tmp_path) >= usable_cpus() >= 1


@pytest.mark.skipif(not shutil.which("taskset"), reason="needs taskset")
@pytest.mark.slow
def test_a_script_on_one_core_and_beside_its_own_harness_py_runs_a_study_on_one_worker(tmp_path):
    write_gated_study(tmp_path, ["none"], repeats=4)
    for name in ("harness", "solver"):
        (tmp_path / f"{name}.py").write_text(f"open({str(tmp_path / 'confused')!r}, 'w')")
    (tmp_path / "script.py").write_text(
        """import ray, shoptune
from harness.cluster.start import ray_session
with ray_session(None, None):
    print(ray.cluster_resources()["CPU"], shoptune.run_study("study.toml", quiet=True).failed)
"""
    )
    command = ["taskset", "-c", str(min(os.sched_getaffinity(0))), sys.executable, "script.py"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True, timeout=400) == "1.0 0\n"
    assert not (tmp_path / "confused").exists()
