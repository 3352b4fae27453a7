"""Telling network file systems from local ones."""

from pathlib import Path

import psutil

NETWORK_TYPES = {"nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "afpfs", "9p", "lustre", "gpfs", "beegfs", "ceph"}
NETWORK_TYPES |= {"panfs", "wekafs", "gfs2", "ocfs2", "fuse.glusterfs", "fuse.sshfs", "fuse.ceph-fuse", "fuse.juicefs"}


def file_system(folder: Path) -> str:
    real = folder.resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if real.is_relative_to(mount.mountpoint)]
    return max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else ""


def is_on_network(folder: Path) -> bool:
    return file_system(folder) in NETWORK_TYPES
