"""The process pools of a Python solver, which last from run to run. No library has a public call that lists them."""

import re
import sys
import threading
from contextlib import suppress

import psutil

_POOL_MEMBER = re.compile(r"PoolWorker|LokyProcess|Manager-")


def pool_processes() -> set[int]:
    """The ids of this process's pool workers, of what they have started, and of the server that forks them."""
    workers: set[int] = set()
    for thread in threading.enumerate():
        if type(thread).__name__ == "_ExecutorManagerThread":  # of concurrent.futures, or of joblib's loky
            workers.update(getattr(thread, "processes", None) or ())
    servers = set()
    for library in ("multiprocessing", "multiprocess"):
        if module := sys.modules.get(library):
            workers |= {child.pid for child in module.active_children() if _POOL_MEMBER.search(child.name)}
        if module := sys.modules.get(f"{library}.forkserver"):
            servers.add(module._forkserver._forkserver_pid)
    for worker in list(workers):
        with suppress(psutil.Error):
            workers |= {child.pid for child in psutil.Process(worker).children(recursive=True)}
    return workers | servers


def end_shared_pools() -> None:
    """joblib has one pool for the whole process. Its workers would run one solver's modules for the next solver."""
    for library in ("joblib.externals.loky", "loky"):
        if executor := getattr(sys.modules.get(f"{library}.reusable_executor"), "_executor", None):
            executor.shutdown(kill_workers=True)
