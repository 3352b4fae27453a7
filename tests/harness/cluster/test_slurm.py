"""The Slurm recipe, as docs/clusters.md prints it, on a real Slurm of two nodes in network namespaces."""

import os
import re
import shutil
import subprocess
from contextlib import suppress

import psutil
import pytest
from cluster import HEAD, Cluster, can_make_namespaces
from processes import nap_study, write_gated_study
from support import ROOT, assert_mirrored, wait_for, write_study

import harness

RECIPE = re.search(r"#!/bin/bash\n#SBATCH.*?(?=```)", (ROOT / "docs" / "clusters.md").read_text(), re.DOTALL)[0]
CONFIG = """ClusterName=test
SlurmctldHost=node1({address})
SlurmUser=root
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=10
MpiDefault=none
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
ReturnToService=2
MessageTimeout=60
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
NodeName=node1 NodeAddr={address} CPUs=8 RealMemory=32000
NodeName=node2 NodeAddr=192.0.2.2 CPUs=8 RealMemory=32000
PartitionName=all Nodes=ALL Default=YES
"""
# The daemons, and so the jobs, get a host name of their own, which resolves.
DAEMONS = 'hostname "$0" && mount --bind hosts /etc/hosts && { [ "$0" = node1 ] && slurmctld -D & exec slurmd -D; }'

pytestmark = pytest.mark.slow


class Slurm:
    def __init__(self, cluster, state):
        self.cluster, self.state, self.daemons = cluster, state, []
        self.env = os.environ | cluster.env | {"SLURM_CONF": str(state / "slurm.conf")}

    def start_node(self, node):
        (self.state / f"node{node}").mkdir()
        command = [
            *self.cluster.on(node),
            *self.cluster.own_tmp(),
            "unshare",
            "--uts",
            "sh",
            "-c",
            DAEMONS,
            f"node{node}",
        ]
        with (self.state / "log").open("a") as log:
            self.daemons.append(subprocess.Popen(command, cwd=self.state, env=self.env, stdout=log, stderr=log))

    def run(self, *command, cwd=None, **variables):
        command = [*self.cluster.on(1), *command]
        return subprocess.run(command, cwd=cwd, env=self.env | variables, capture_output=True, text=True).stdout.strip()

    def submit(self, folder, cpus, recipe=RECIPE, **variables):
        """Returns the job's id."""
        (folder / "job.sh").write_text(recipe)
        options = ["--parsable", "--nodes=2", f"--cpus-per-task={cpus}"]
        return self.run("sbatch", *options, "job.sh", cwd=folder, **variables)

    def fact(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self.run("scontrol", "show", "job", job))[1]

    def finish(self, job, folder, state="COMPLETED"):
        """Returns the job's output."""
        wait_for(lambda: self.fact(job, "JobState") in ("COMPLETED", "FAILED", "NODE_FAIL", "TIMEOUT"), seconds=300)
        said = (folder / f"slurm-{job}.out").read_text()
        assert self.fact(job, "JobState") == state, said
        assert "Traceback" not in said
        return said

    def raylets(self, node):
        """Their command lines."""
        found = []
        for pid in self.cluster.processes(node, "raylet"):
            with suppress(psutil.NoSuchProcess):
                found.append(" ".join(psutil.Process(pid).cmdline()))
        return found


@pytest.fixture
def slurm(tmp_path_factory):
    if not can_make_namespaces() or not shutil.which("slurmctld"):
        pytest.skip("needs slurm-wlm, and root and iproute2 to make network namespaces")
    state = tmp_path_factory.mktemp("slurm")
    (state / "slurm.conf").write_text(CONFIG.format(address=HEAD, folder=state))
    (state / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1")  # else it looks for cgroups, which are hidden here
    (state / "hosts").write_text(f"127.0.0.1 localhost\n{HEAD} node1\n192.0.2.2 node2\n")
    with Cluster(hidden=None) as cluster:
        cluster.add_head_host()
        cluster.add_host(2)
        slurm = Slurm(cluster, state)
        slurm.start_node(1)
        slurm.start_node(2)
        wait_for(lambda: slurm.run("sinfo", "-ho", "%D %T") == "2 idle")
        yield slurm
    for daemon in slurm.daemons:
        daemon.wait()


def runs_of(folder):
    with suppress(harness.InputError):
        return harness.export("study", folder / "shoptune-work")
    return None


def nodes_of(folder):
    runs = runs_of(folder)
    return set() if runs is None else {node.split()[0] for node in runs["node"]}


def test_two_jobs_share_the_nodes_keep_to_their_cores_and_memory_and_leave_no_ray_behind(slurm, tmp_path):
    folders = [tmp_path / "one", tmp_path / "two"]
    for folder in folders:
        folder.mkdir()
        write_gated_study(folder, ["a"], repeats=4)
    jobs = [slurm.submit(folder, cpus=2) for folder in folders]
    wait_for(lambda: all((folder / "a.reached").exists() for folder in folders), seconds=300)
    raylets = slurm.raylets(1) + slurm.raylets(2)
    assert [re.search(r"--object_store_memory=(\d+)", raylet)[1] for raylet in raylets] == ["409600000"] * 4
    for job, folder in zip(jobs, folders, strict=True):
        (folder / "a.open").touch()
        slurm.finish(job, folder)
        assert (runs_of(folder)["status"].tolist(), nodes_of(folder)) == (["ok"] * 4, {"node2"})
    wait_for(lambda: not slurm.raylets(1) + slurm.raylets(2) + slurm.cluster.processes(1, "gcs_server"))


def test_a_job_resumes_after_its_time_limit_and_survives_a_node(slurm, tmp_path):
    write_study(tmp_path, nap_study(200, f"$(cat {tmp_path}/seconds)"))
    (tmp_path / "seconds").write_text("4")
    job = slurm.submit(tmp_path, cpus=3)
    wait_for(lambda: nodes_of(tmp_path) == {"node1", "node2"})
    slurm.run("scontrol", "update", f"JobId={job}", "TimeLimit=2")
    wait_for(lambda: slurm.fact(job, "Restarts") == "1")
    slurm.run("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    wait_for(lambda: slurm.fact(job, "JobState") == "PENDING")
    slurm.run("scontrol", "update", f"JobId={job}", "StartTime=now")
    before = runs_of(tmp_path)

    wait_for(lambda: len(runs_of(tmp_path)) > len(before) + 4, seconds=300)
    slurm.cluster.kill(2)
    slurm.run("scontrol", "update", "NodeName=node2", "State=DOWN", "Reason=test")  # as after its SlurmdTimeout
    (tmp_path / "seconds").write_text("0")
    said = slurm.finish(job, tmp_path)
    assert "Lost node node2" in said
    assert slurm.fact(job, "Restarts") == "1"
    runs = runs_of(tmp_path)
    assert runs["status"].tolist() == ["ok"] * 200
    assert set(before["started"]) < set(runs["started"])
    assert_mirrored(tmp_path / "shoptune-work", "study", runs)


def test_the_recipe_ends_with_a_message_if_the_workers_never_come(slurm, tmp_path):
    write_gated_study(tmp_path, ["none"])
    broken = RECIPE.replace("$ray --address", "no-ray-here --address")
    said = slurm.finish(slurm.submit(tmp_path, 1, broken, SHOPTUNE_NODE_TIMEOUT="3"), tmp_path, "FAILED")
    assert "Waiting for a node with CPUs to join the cluster." in said
    assert "Error: no node with CPUs joined the cluster in 3 s" in said
