"""How many cores of this machine we may use. Ray and joblib overlook the limits of nested cgroups."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def usable_cpus(process: Path = Path("/proc/self")) -> int:
    """The affinity mask, which reflects cpusets, and the tightest quota, rounded down so that no run is throttled."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(min([cores, *map(_quota, _cgroups(process))])))


def _cgroups(process: Path) -> Iterator[Path]:
    """The folders of the process's cgroups and of their ancestors, in version 2 and in version 1's `cpu` hierarchy."""
    try:
        groups, mounts = (os.fsdecode((process / name).read_bytes()).splitlines() for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    paths = {
        name: Path(path) for _, names, path in (line.split(":", 2) for line in groups) for name in names.split(",")
    }
    for fields in map(str.split, mounts):
        root, mounted, kind = fields[3], fields[4], fields[fields.index("-") + 1]
        controller = "" if kind == "cgroup2" else "cpu" if kind == "cgroup" and "cpu" in fields[-1].split(",") else None
        if controller in paths and paths[controller].is_relative_to(root):
            inside = paths[controller].relative_to(root)  # a container may have only its own part mounted
            yield from (mounted / folder for folder in (inside, *inside.parents))


def _quota(cgroup: Path) -> float:
    """In cores. Version 2 writes "max" for none, and version 1 writes -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (cgroup / name).read_text().split())
            if quota > 0:
                return quota / period
    return math.inf
