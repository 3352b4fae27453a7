"""The working directory of a Python solver's run.

A process keeps one directory, and empties it for each run. Were it removed, the workers of a pool would be left in a
directory that is gone, and would not see the files of later runs.
"""

import importlib
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import psutil

from solver.custom import descendants
from solver.custom.importing import Code

_WRITTEN_AT = 10**9  # the time stamp of the solver's files, which any change to them replaces
_turn = threading.RLock()  # a process has one working directory and one import path
_idle: dict[int, list["WorkingDirectory"]] = {}  # by process; there are several if a solver calls another
_POOL_MEMBER = re.compile(r"PoolWorker|LokyProcess|Manager-")


class WorkingDirectory:
    """A directory, with the mark of the processes that runs start in it."""

    def __init__(self) -> None:
        self.path = descendants.scratch_folder()
        self._mark = descendants.new_mark()
        self._version: str | None = None
        self._written: dict[str, tuple[int, ...]] = {}

    def renew(self, code: Code) -> None:
        """Leaves only the solver's files. Those that are untouched are not written again, since they may be large."""
        if code.version != self._version:
            if self._version is not None:
                end_shared_pools()
            importlib.invalidate_caches()
            self._written = {}
            self._version = code.version
        self.path.mkdir(parents=True, exist_ok=True)
        self._empty(self.path)
        for name in code.bundle.files:
            if not (path := self.path / name).exists():
                code.bundle.write_file(name, self.path)
                os.utime(path, (_WRITTEN_AT, _WRITTEN_AT))
                self._written[str(path)] = _stamp(path)

    @contextmanager
    def ending_strays(self) -> Iterator[None]:
        """What starts inside is ended afterwards, unless it is part of a pool."""
        try:
            with descendants.marking(self._mark):
                yield
        finally:
            descendants.end(self._mark, pool_processes)

    def _empty(self, folder: Path) -> None:
        folder.chmod(0o700)
        for path in list(folder.iterdir()):
            if path.is_dir() and not path.is_symlink():
                self._empty(path)
                if not any(path.iterdir()):
                    path.rmdir()
            elif self._written.get(str(path)) != _stamp(path):
                path.unlink()


@contextmanager
def working_directory(code: Code) -> Iterator[WorkingDirectory]:
    """Inside, the working directory holds the solver's files and nothing else."""
    with _turn:
        idle = _idle.setdefault(os.getpid(), [])
        directory = idle.pop() if idle else WorkingDirectory()
        try:
            directory.renew(code)
            with chdir(directory.path):
                yield directory
        finally:
            idle.append(directory)


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.lstat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_mode


def pool_processes() -> set[int]:
    """The ids of this process's pool workers, of what they have started, and of the server that forks them.

    A solver's pools last from run to run. No library has a public call that lists them.
    """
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
