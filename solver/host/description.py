"""The hardware and software behind a result."""

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from instances.release import VERSION


@cache
def describe_host(libraries: tuple[str, ...] = ("numba", "numpy", "ray")) -> dict[str, Any]:
    versions = {"shoptune": VERSION, "python": platform.python_version()}
    for name in libraries:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return {"node": platform.node(), "cpu": _cpu_model(), "system": platform.platform(), "versions": versions}


def _cpu_model() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
