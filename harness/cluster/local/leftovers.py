"""What a study leaves in a worker. The next one must find the worker as good as new, or else get another."""

import gc
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from instances.errors import ShoptuneError
from solver.custom import importing
from solver.custom.sources import OURS, is_installed


class Leftovers:
    """Made when a worker is ready, before any of a user's code has run in it."""

    def __init__(self) -> None:
        self._since = time.time()
        self._variables = dict(os.environ)
        self._modules = set(sys.modules)
        self._threads = _threads()
        self._libraries = _libraries()

    def clear(self) -> None:
        """Has the solvers' modules imported anew. Raises if something is left that only a new process is rid of."""
        importing._imported.cache_clear()
        gc.unfreeze()  # else the forgotten modules would stay in memory
        gc.collect()
        for name in os.environ.keys() - self._variables.keys():
            del os.environ[name]
        os.environ.update(self._variables)
        if psutil.Process().children() or _threads() - self._threads:
            raise ShoptuneError("a solver has left processes or threads")
        for file in self._loaded_since():
            if not is_installed(file) or os.stat(file).st_ctime > self._since:
                raise ShoptuneError(f"{file} cannot be loaded again")

    def _loaded_since(self) -> set[str]:
        names = [name for name in sys.modules.keys() - self._modules if name.partition(".")[0] not in OURS]
        files = [getattr(sys.modules[name], "__dict__", {}).get("__file__") for name in names]
        return {file for file in files if isinstance(file, str)} | (_libraries() - self._libraries)


def _threads() -> set[threading.Thread]:
    """Python gives those of Ray's core the name Dummy."""
    return {thread for thread in threading.enumerate() if not thread.name.startswith("Dummy")}


def _libraries() -> set[str]:
    """The files of compiled code in this process, also those that ctypes has loaded. Only Linux tells."""
    with suppress(OSError):
        lines = os.fsdecode(Path("/proc/self/maps").read_bytes()).splitlines()
        return {line[line.index("/") :] for line in lines if " r-xp " in line and "/" in line}
    return set()
