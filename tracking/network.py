"""Workspaces on network file systems. SQLite's write-ahead log needs shared memory, which two machines do not have."""

import fcntl
import logging
import platform
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote, unquote

import psutil

from instances.errors import InputError

NETWORK_TYPES = {"nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "afpfs", "9p", "lustre", "gpfs", "beegfs", "ceph"}
NETWORK_TYPES |= {"panfs", "wekafs", "gfs2", "ocfs2", "fuse.glusterfs", "fuse.sshfs", "fuse.ceph-fuse", "fuse.juicefs"}


def file_system(folder: Path) -> str:
    real = folder.resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if real.is_relative_to(mount.mountpoint)]
    return max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else ""


def is_on_network(folder: Path) -> bool:
    return file_system(folder) in NETWORK_TYPES


@contextmanager
def one_machine_at_a_time(folder: Path) -> Iterator[None]:
    """Each machine holds a shared lock on a file of its name. Not all file systems show that lock to other machines,
    so a file without one is still worth a warning."""
    with ExitStack() as stack:
        if folder.is_dir() and is_on_network(folder):
            own = folder / "locks" / f"{quote(platform.node(), safe='')}.machine"
            with suppress(OSError):  # read-only, or without locks
                own.parent.mkdir(exist_ok=True)
                fcntl.flock(stack.enter_context(own.open("a+")), fcntl.LOCK_SH)
            for other in set(own.parent.glob("*.machine")) - {own}:
                _meet(other, own, folder)
        yield


def _meet(other: Path, own: Path, folder: Path) -> None:
    where = f"{folder} is on a network file system ({file_system(folder)})"
    try:
        with other.open("a+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            other.unlink()
    except BlockingIOError:
        with suppress(OSError):
            own.unlink()
        raise InputError(
            f"{where}, and is in use on {unquote(other.stem)}. Two machines at once would damage the ledger: "
            "run this command there, or wait until that machine is done"
        ) from None
    except OSError:
        pass
    logging.getLogger("shoptune").warning(
        "Warning: %s, and was last used on %s. Never use it from two machines at once.", where, unquote(other.stem)
    )
