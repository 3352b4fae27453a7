"""The one place where Ray is started or joined."""

import logging
import os
import platform
import re
import secrets
import shlex
import site
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from harness.cluster.local import cleanup
from harness.interrupts import keeping_handlers
from instances.errors import InputError, ShoptuneError, notice
from solver.host.cpus import usable_cpus
from solver.needs import THREAD_VARIABLES

_OBJECT_STORE_BYTES = 2**29  # only instances and solvers pass through it; Ray would take a third of the memory
_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else `uv run` uploads the working directory and rebuilds the environment
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # as in later versions, which 2.52 announces with a warning
}
_PRIVATE = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name, this binds everything to loopback
    "RAY_AUTH_MODE": "token",  # which only later versions choose by themselves
}
WORKER_VARIABLES = {
    "RAY_worker_niceness": "0",  # Ray's 15 would let every other process, our mirror too, starve timed runs
    **dict.fromkeys(THREAD_VARIABLES, "1"),
}
_OLDEST_RAY = (2, 52)
_NEWEST_TESTED = "2.61"
_VERSIONS = re.compile(r"Ray: (\S+)\s+Python: (\S+)")  # in Ray's error: the cluster's, and then ours
_PAUSE_SECONDS = (2, 10, 30, 60)  # between the tries to start Ray
_TOO_SLOW = re.compile(r"timed? ?out|failed to (start|connect|register)|unable to (connect|register)", re.IGNORECASE)


class HeadLostError(ShoptuneError):
    """The cluster's head no longer answers."""

    @classmethod
    def at(cls, address: str) -> "HeadLostError":
        return cls(
            f"the head of the Ray cluster (at {address}) has died, or can no longer be reached. Finished runs are "
            "saved. To resume, start Ray again on the head and on each node, and run the same command again"
        )


def is_connected() -> bool:
    """Whether the caller has called `ray.init`. Asking does not import Ray."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def uses_cluster(address: str | None) -> bool:
    """Whether runs may go to other machines. The caller's own Ray may be a cluster too."""
    return bool(address) or is_connected()


@contextmanager
def ray_session(cpus: int | None, address: str | None, gpus: bool = False) -> Iterator[dict[str, str | None] | None]:
    """Yields, for a Ray of our own, the variables that its workers must set back; for another's cluster, None.

    A program that has already called `ray.init` keeps its connection, and we use it. A Ray of our own looks for
    `gpus` only if asked to, since that loads their driver.
    """
    with _environment(_ALWAYS if address else _ALWAYS | _PRIVATE):
        import ray
    if ray.is_initialized():
        yield None
        return
    from harness.cluster.internals import warnings_to_stderr

    with warnings_to_stderr(), ExitStack() as stack:
        if address:
            stack.callback(ray.shutdown)
            with _starting_in(Path(os.sep)):
                _join(address)
            yield None
        else:
            yield _start_patiently(stack, cpus or usable_cpus(), gpus)


@contextmanager
def _starting_in(folder: Path) -> Iterator[None]:
    """Ray puts the working directory on its workers' import path, where a user's harness.py would hide ours."""
    with chdir(folder), keeping_handlers():
        yield


def _start_patiently(stack: ExitStack, cpus: int, gpus: bool) -> dict[str, str | None]:
    """Ray gives each of its processes a fixed time to start, which a busy machine can miss; so we try again."""
    for pause in (*_PAUSE_SECONDS, None):
        try:
            return stack.enter_context(_own_ray(cpus, gpus))
        except Exception as error:
            cause = str(error).strip()
            if pause is None or not _TOO_SLOW.search(cause):
                raise ShoptuneError(f"Ray did not start: {cause}") from None
        load = os.getloadavg()[0]
        notice(f"Ray did not start in time, at a load of {load:.0f}. Trying again in {pause} s.")
        time.sleep(pause)
    raise AssertionError("the last try returns or raises")


@contextmanager
def _own_ray(cpus: int, gpus: bool) -> Iterator[dict[str, str | None]]:
    """Whatever it started ends with the block, also after half a start."""
    import ray

    with private_home() as home:
        try:
            with _starting_in(home / cleanup.WORKING_DIRECTORY), private_environment(home) as restore:
                _init(
                    loopback=True,
                    address="local",
                    num_cpus=cpus,
                    num_gpus=None if gpus else 0,
                    include_dashboard=False,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    _temp_dir=str(home),
                )
            _check_loopback(home)
            yield restore
        finally:
            ray.shutdown()


def _check_loopback(home: Path) -> None:
    """No documented setting keeps Ray on loopback, so a later version may ignore ours."""
    folder = str((home / cleanup.WORKING_DIRECTORY).resolve())
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            listening = [each.laddr.ip for each in process.net_connections("tcp") if each.status == psutil.CONN_LISTEN]
            exposed = [ip for ip in listening if not ip.removeprefix("::ffff:").startswith(("127.", "::1"))]
            if exposed and process.cwd() == folder:
                raise ShoptuneError(
                    f"version {metadata.version('ray')} would listen on the network, at {exposed[0]}. "
                    f'Install one that is known to stay on this machine: pip install "ray=={_NEWEST_TESTED}.*"'
                )


@contextmanager
def private_environment(home: Path) -> Iterator[dict[str, str | None]]:
    """Every Ray head asks the cloud metadata addresses where it is, unless its home holds a bootstrap file.

    So Ray gets a home of its own. Its authentication token lives there too, where only this user can read it.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    (home / ".ray").mkdir(mode=0o700)
    (home / ".ray" / "auth_token").touch(mode=0o600)
    (home / ".ray" / "auth_token").write_text(secrets.token_hex(32))  # Ray would make one too, and announce it
    private = {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),  # where `pip install --user` put us, which depends on the real home
        **_PRIVATE,
        "RAY_preload_python_modules": "shoptune,harness.cluster.local.preload",  # the first sees to whose harness it is
    }
    restore = {name: os.environ.get(name) for name in private}
    with _environment(_ALWAYS | private | WORKER_VARIABLES):
        yield restore


def _join(address: str) -> None:
    if "://" in address:
        raise InputError("--address takes the head's HOST:PORT, or auto; run shoptune on a node of the cluster")
    if address == "local":
        raise InputError("leave out --address to run on this machine")
    if address != "auto":
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()  # Ray would try for minutes
        except (ValueError, OverflowError):
            raise InputError(f"--address takes the head's HOST:PORT, or auto, not {address!r}") from None
        except OSError as error:
            raise InputError(f"no Ray cluster answers at {address} ({error.strerror or error})") from None
    with _environment(_ALWAYS):
        try:
            _init(loopback=False, address=address)
        except Exception as error:
            raise InputError(f"cannot join the Ray cluster at {address}: {_why_not_joined(address, error)}") from None


def _why_not_joined(address: str, error: Exception) -> str:
    import ray

    from harness.cluster.internals import cluster_versions

    ours = (ray.__version__, platform.python_version())
    theirs = next(iter(_VERSIONS.findall(str(error))), None)
    cause = str(error).strip().split("\n")[0][:300]
    if theirs is None and not cause and address != "auto":
        theirs = cluster_versions(address)
    if theirs and theirs != ours:
        return _mismatch(theirs, ours)
    return (
        f"{cause or 'Ray gives no reason'}\n"
        "This machine must be one of its nodes, and have its token in RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH. "
        f"The cluster must have Ray {ours[0]}, as this command does"
    )


def _mismatch(theirs: tuple[str, str], ours: tuple[str, str]) -> str:
    """What to do about a cluster that has other versions of Ray or Python, each given in that order."""
    their_ray, their_python = theirs
    our_ray, our_python = ours
    facts = f"it has Ray {their_ray} and Python {their_python}, "
    facts += f"and this command has Ray {our_ray} and Python {our_python}"
    if _release(their_ray) < _OLDEST_RAY or _release(their_python) < (3, 11):
        needed = f"shoptune needs Python 3.11 and Ray {'.'.join(map(str, _OLDEST_RAY))}, or later ones"
        program = shlex.quote(str(Path(sys.executable).with_name("ray")))
        return f"{facts}. {needed}. Start the cluster with this environment's Ray instead:\n  {program} start ..."
    if their_python == our_python:
        command = shlex.join([sys.executable, "-m", "pip", "install", f"ray=={their_ray}"])
        return f"{facts}. They must be the same. To install the cluster's Ray here, run:\n  {command}"
    command = f"python3 -m pip install . ray=={their_ray}"
    return (
        f"{facts}. They must be the same. Activate an environment with Python {their_python}, such as the one that "
        f"the cluster was started from, and run this in shoptune's checkout:\n  {command}"
    )


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def _init(loopback: bool, **options: Any) -> None:
    import ray

    from harness.cluster.internals import fresh_settings

    with fresh_settings(loopback):
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)


@contextmanager
def private_home() -> Iterator[Path]:
    # Ray's sockets live in it, and the path of a socket may be only about 100 bytes long.
    folder = tempfile.mkdtemp(prefix="st-", dir=None if len(os.fsencode(tempfile.gettempdir())) <= 24 else "/tmp")
    Path(folder, cleanup.WORKING_DIRECTORY).mkdir()
    command = [sys.executable, "-P", cleanup.__file__, folder, str(os.getpid())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True):
        yield Path(folder)


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        set_variables(before)


def set_variables(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
