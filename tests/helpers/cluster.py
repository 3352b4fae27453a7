"""A real Ray cluster in network namespaces that have no route to anywhere else, and machines that share a folder."""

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


def can_make_machines():
    return can_make_namespaces() and shutil.which("bindfs") and os.access("/dev/fuse", os.W_OK)


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


def _emptied(folder):
    return ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', folder]  # `ip netns exec` has its own mounts


class Cluster:
    """Node 1 is the head, with no CPUs. Workers cannot see the folder `hidden`. Ray has its default health checks."""

    def __init__(self, hidden):
        self.hidden, self.names = hidden, {}
        self.folder = Path(tempfile.mkdtemp(prefix="rc-", dir="/tmp"))
        (self.folder / "t").mkdir()
        # Without this file, a Ray head asks the cloud metadata addresses where it is.
        (self.folder / "ray_bootstrap_config.yaml").write_text("{}")
        self.env = {"HOME": str(self.folder), "RAY_USAGE_STATS_ENABLED": "0", "RAY_TMPDIR": f"{self.folder}/t"}
        self.env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16)}
        self.env |= {"PATH": f"{Path(RAY).parent}{os.pathsep}{os.environ['PATH']}"}
        self.env["RAY_worker_niceness"] = "0"  # with Ray's 15, workers hardly run on a loaded machine

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for node in list(self.names):
            self.remove(node)
        shutil.rmtree(self.folder, ignore_errors=True)

    def on(self, node):
        return ["ip", "netns", "exec", self.names[node]]

    def own_tmp(self):
        """Follows `on` for a further node. Ray 2.52's drivers take their node's address from a file there."""
        return _emptied(self.env["RAY_TMPDIR"])

    def add_head_host(self):
        name = self._namespace(1)
        ip("-n", name, "link", "add", "switch", "type", "bridge")
        ip("-n", name, "address", "add", f"{HEAD}/24", "dev", "switch")
        ip("-n", name, "link", "set", "switch", "up")

    def start_head(self, *options, env=None):
        self.add_head_host()
        self._ray(1, self.on(1), ["--head", "--port=6379", "--num-cpus=0", *options], env or {})

    def add_host(self, node):
        name = self._namespace(node)
        ip("-n", self.names[1], "link", "add", f"to{node}", "type", "veth", "peer", "name", "eth0", "netns", name)
        ip("-n", self.names[1], "link", "set", f"to{node}", "master", "switch", "up")
        ip("-n", name, "address", "add", f"192.0.2.{node}/24", "dev", "eth0")
        ip("-n", name, "link", "set", "eth0", "up")

    def start_worker(self, node, env=None, cpus=1):
        self.add_host(node)
        prefix = self.on(node) + self.own_tmp() + (_emptied(self.hidden) if self.hidden else [])
        self._ray(node, prefix, [f"--address={ADDRESS}", f"--num-cpus={cpus}"], env or {})

    def cut_off(self, node):
        ip("-n", self.names[1], "link", "set", f"to{node}", "down")

    def reconnect(self, node):
        ip("-n", self.names[1], "link", "set", f"to{node}", "up")

    def kill(self, node, number=signal.SIGKILL):
        """Sends that signal to the whole node. Everything in a namespace of ours was started by us."""
        signalled = set()
        while fresh := set(self._pids(node)) - signalled:  # some may have been starting others
            for pid in fresh:
                with suppress(ProcessLookupError):
                    os.kill(pid, number)
            signalled |= fresh

    def freeze(self, node):
        self.kill(node, signal.SIGSTOP)

    def thaw(self, node):
        self.kill(node, signal.SIGCONT)

    def remove(self, node):
        self.kill(node)
        ip("netns", "delete", self.names.pop(node))

    def processes(self, node, program):
        """The ids of the node's processes whose name begins so."""
        found = []
        for pid in self._pids(node):
            with suppress(OSError):
                if Path(f"/proc/{pid}/comm").read_text().startswith(program):
                    found.append(pid)
        return found

    def count(self, node, program):
        return len(self.processes(node, program))

    def _pids(self, node):
        return map(int, subprocess.check_output(["ip", "netns", "pids", self.names[node]]).split())

    def _namespace(self, node):
        ip("netns", "add", name := f"shoptune-{self.folder.name}-{node}")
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


class Machine:
    """It has the host name `name`, and sees `folder` through a mount of its own, as on a network file system.

    Locks and shared memory in that folder do not reach other machines, as under NFS's `nolock` or Lustre's
    `localflock`. A command runs there if it is preceded by `prefix`.
    """

    def __init__(self, name, folder):
        mounting = 'hostname "$0" && bindfs "$1" "$1" && echo mounted && read -r _; umount --lazy "$1"'
        command = ["unshare", "--mount", "--propagation=slave", "--uts", "sh", "-c", mounting, name, folder]
        self._holder = subprocess.Popen(command, cwd="/", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._holder.stdout.readline() == b"mounted\n"
        entering = f'exec nsenter --target {self._holder.pid} --mount --uts env --chdir="$PWD" "$@"'
        self.prefix = ["sh", "-c", entering, "sh"]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._holder.stdin.close()
        self._holder.wait()
        self._holder.stdout.close()
