"""The working directory of a Python solver's run.

A process keeps one directory, and empties it for each run. Were it removed, the workers of a pool would be left in a
directory that is gone, and would not see the files of later runs.
"""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

from solver.custom.importing import Code
from solver.isolation.own_process import scratch_folder
from solver.isolation.reading import standing_for

_WRITTEN_AT = 10**9  # the time stamp of the solver's files, which any change to them replaces
_turn = threading.RLock()  # a process has one working directory and one import path
# By process and version. There are several if a solver calls itself.
_idle: dict[tuple[int, str], list["_WorkingDirectory"]] = {}


class _WorkingDirectory:
    """That of one `code`."""

    def __init__(self, code: Code) -> None:
        self.path = Path(tempfile.mkdtemp(dir=scratch_folder()))
        self._code = code
        self._written: dict[str, tuple[int, ...]] = {}

    def renew(self) -> None:
        """Leaves only the solver's files. Those that are untouched are not written again, since they may be large."""
        self.path.mkdir(parents=True, exist_ok=True)
        self._empty(self.path)
        for name in self._code.bundle.files:
            if not (path := self.path / name).exists():
                self._code.bundle.write_file(name, self.path)
                os.utime(path, (_WRITTEN_AT, _WRITTEN_AT))
                self._written[str(path)] = _stamp(path)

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
def working_directory(code: Code) -> Iterator[Path]:
    """Inside, the working directory holds the solver's files and nothing else."""
    with _turn:
        idle = _idle.setdefault((os.getpid(), code.version), [])
        directory = idle.pop() if idle else _WorkingDirectory(code)
        try:
            directory.renew()
            with chdir(directory.path), standing_for(code.folder, [directory.path, code.bundle.unpacked()]):
                yield directory.path
        finally:
            idle.append(directory)


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.lstat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_mode
