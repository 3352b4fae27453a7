"""A real Ray cluster in network namespaces of its own, which have no route to anywhere else."""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

RAY = str(Path(sys.executable).parent / "ray")
HEAD = "192.0.2.1"  # a range reserved for documentation
ADDRESS = f"{HEAD}:6379"


def can_make_namespaces():
    return os.geteuid() == 0 and shutil.which("ip") and not subprocess.run(["unshare", "-nm", "true"]).returncode


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


class Cluster:
    """Node 1 is the head, with no CPUs. Workers cannot see the folder `hidden`."""

    def __init__(self, hidden):
        self.hidden, self.names = hidden, {}
        self.folder = Path(tempfile.mkdtemp(prefix="rc-", dir="/tmp"))
        # Without this file, a Ray head asks the cloud metadata addresses where it is.
        (self.folder / "ray_bootstrap_config.yaml").write_text("{}")
        self.env = {"HOME": str(self.folder), "RAY_USAGE_STATS_ENABLED": "0", "RAY_TMPDIR": str(self.folder)}
        self.env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16)}
        self.env |= {"PATH": f"{Path(RAY).parent}{os.pathsep}{os.environ['PATH']}"}
        self.env["RAY_worker_niceness"] = "0"  # with Ray's 15, workers hardly run on a loaded machine

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for node, name in self.names.items():
            self.kill(node)
            ip("netns", "delete", name)
        shutil.rmtree(self.folder, ignore_errors=True)

    def on(self, node):
        return ["ip", "netns", "exec", self.names[node]]

    def add_head_host(self):
        name = self._namespace(1)
        ip("-n", name, "link", "add", "switch", "type", "bridge")
        ip("-n", name, "address", "add", f"{HEAD}/24", "dev", "switch")
        ip("-n", name, "link", "set", "switch", "up")

    def start_head(self, *options, env=None):
        self.add_head_host()
        impatient = {
            "RAY_health_check_period_ms": "1000",
            "RAY_health_check_timeout_ms": "4000",
            "RAY_health_check_failure_threshold": "3",
        }
        self._ray(1, self.on(1), ["--head", "--port=6379", "--num-cpus=0", *options], impatient | (env or {}))

    def start_worker(self, node, env=None):
        name = self._namespace(node)
        ip("-n", self.names[1], "link", "add", f"to{node}", "type", "veth", "peer", "name", "eth0", "netns", name)
        ip("-n", self.names[1], "link", "set", f"to{node}", "master", "switch", "up")
        ip("-n", name, "address", "add", f"192.0.2.{node}/24", "dev", "eth0")
        ip("-n", name, "link", "set", "eth0", "up")
        blind = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', self.hidden]  # `ip netns exec` has its own mounts
        self._ray(node, self.on(node) + blind, [f"--address={ADDRESS}", "--num-cpus=1"], env or {})

    def cut_off(self, node):
        ip("-n", self.names[1], "link", "set", f"to{node}", "down")

    def kill(self, node):
        """Everything in a namespace of ours was started by us."""
        for pid in self._pids(node):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def count(self, node, program):
        """The processes of that name in the node's namespace."""
        names = []
        for pid in self._pids(node):
            with suppress(OSError):
                names.append(Path(f"/proc/{pid}/comm").read_text().strip())
        return names.count(program)

    def _pids(self, node):
        return map(int, subprocess.check_output(["ip", "netns", "pids", self.names[node]]).split())

    def _namespace(self, node):
        ip("netns", "add", name := f"shoptune-{os.getpid()}-{node}")
        self.names[node] = name
        ip("-n", name, "link", "set", "lo", "up")
        return name

    def _ray(self, node, prefix, options, env):
        command = [
            *prefix,
            RAY,
            "start",
            f"--node-ip-address=192.0.2.{node}",
            "--object-store-memory=100000000",
            *options,
        ]
        with (self.folder / f"{node}.log").open("w") as log:
            done = subprocess.run(
                command, cwd="/", env=os.environ | self.env | env, stdout=log, stderr=log, timeout=180
            )
        assert done.returncode == 0, (self.folder / f"{node}.log").read_text()
