"""The Slurm recipe, as docs/clusters.md prints it, on a real Slurm of one node in a network namespace."""

import os
import re
import shutil
import subprocess

import pytest
from cluster import HEAD, Cluster, can_make_namespaces
from processes import write_gated_study
from support import ROOT, wait_for

import harness

RECIPE = re.search(r"#!/bin/bash\n#SBATCH.*?(?=```)", (ROOT / "docs" / "clusters.md").read_text(), re.DOTALL)[0]
CONFIG = """ClusterName=test
SlurmctldHost=node1({address})
SlurmUser=root
AuthType=auth/none
CredType=cred/none
MpiDefault=none
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
MessageTimeout=60
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=node1 NodeAddr={address} CPUs=4
PartitionName=all Nodes=ALL Default=YES
"""
# The daemons, and so the jobs, get a host name of their own, which resolves.
DAEMONS = "hostname node1 && mount --bind hosts /etc/hosts && { slurmctld -D & exec slurmd -D; }"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sbatch(tmp_path_factory):
    if not can_make_namespaces() or not shutil.which("slurmctld"):
        pytest.skip("needs slurm-wlm, and root and iproute2 to make a network namespace")
    state = tmp_path_factory.mktemp("slurm")
    (state / "slurm.conf").write_text(CONFIG.format(address=HEAD, folder=state))
    (state / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1")  # else it looks for cgroups, which are hidden here
    (state / "hosts").write_text(f"127.0.0.1 localhost\n{HEAD} node1\n")
    with Cluster(hidden=None) as cluster, (state / "log").open("w") as log:
        cluster.add_head_host()
        env = os.environ | cluster.env | {"SLURM_CONF": str(state / "slurm.conf")}

        def run(*command, cwd=state, **variables):
            command = [*cluster.on(1), *command]
            return subprocess.run(command, cwd=cwd, env=env | variables, capture_output=True, text=True, timeout=400)

        def sbatch(folder, recipe, **variables):
            """The job's exit code and output."""
            write_gated_study(folder, ["none"], repeats=6)
            (folder / "job.sh").write_text(recipe)
            done = run("sbatch", "--wait", "--nodes=1", "--cpus-per-task=1", "job.sh", cwd=folder, **variables)
            wait_for(lambda: not cluster.count(1, "raylet") + cluster.count(1, "gcs_server"))
            return done.returncode, done.stderr + "".join(path.read_text() for path in folder.glob("slurm-*.out"))

        command = [*cluster.on(1), "unshare", "--uts", "sh", "-c", DAEMONS]
        daemons = subprocess.Popen(command, cwd=state, env=env, stdout=log, stderr=log)
        wait_for(lambda: daemons.poll() is not None or run("sinfo", "-ho", "%T").stdout.strip() == "idle")
        assert daemons.poll() is None, (state / "log").read_text()
        yield sbatch
    daemons.wait()


def test_the_recipe_runs_a_study_and_leaves_no_ray_behind(sbatch, tmp_path):
    code, said = sbatch(tmp_path, RECIPE)
    assert code == 0, said
    runs = harness.export("study", tmp_path / "shoptune-work")
    assert (runs["status"].tolist(), set(runs["node"])) == (["ok"] * 6, {f"node1 ({HEAD})"})


def test_the_recipe_ends_with_a_message_if_the_workers_never_come(sbatch, tmp_path):
    broken = RECIPE.replace("ray start --address", "no-ray-here start --address")
    code, said = sbatch(tmp_path, broken, SHOPTUNE_NODE_TIMEOUT="3")
    assert code == 1, said
    assert "Waiting for a node with CPUs to join the cluster." in said
    assert "Error: no node with CPUs joined the cluster in 3 s" in said
    assert "Traceback" not in said
