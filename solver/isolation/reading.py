"""Which of the user's files and folders a Python solver reads, however it puts their paths together.

Python's ways to open them are wrapped. An audit hook would be simpler, but it is also called for each `id()`, and so
makes `copy.deepcopy` take 60% longer. What compiled code or another process opens is not seen.
"""

import builtins
import io
import os
import sqlite3
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import update_wrapper
from pathlib import Path
from typing import Any

_MOST_PATHS = 10  # that one process reports
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/run", "/lib", "/usr/lib", "/usr/share", "/System")
_LIBRARIES = {"site-packages", "dist-packages", "__pycache__", ".cache", ".config"}
_watch: "Watch | None" = None


class _Opener:
    """Stands for a `function` whose first argument is a path. Like a built-in function, it never becomes a method."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        if _watch:
            _watch.note(arguments[0] if arguments else keywords.get("file", keywords.get("path")))
        return self._function(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self._function.__name__


def wrap_openers() -> None:
    """Call it early, since libraries such as NumPy keep the `open` that they find when they are imported."""
    if isinstance(io.open, _Opener):
        return
    for module, name in [(io, "open"), (os, "open"), (os, "listdir"), (os, "scandir"), (sqlite3, "connect")]:
        function = getattr(module, name)
        opener = _Opener(function)
        for holder in (module, builtins, sys.modules[function.__module__]):
            if getattr(holder, name, None) is function and holder.__name__ != os.name:  # importing goes through that
                setattr(holder, name, opener)
        if module is os:
            opener.__module__ = os.__name__  # where pickle looks for it
        for capable in (os.supports_fd, os.supports_dir_fd):
            if function in capable:
                capable.add(opener)


class Watch:
    """From now on, notes what this process reads, but for the files and folders that are `covered`."""

    def __init__(self, covered: Iterable[str | Path]) -> None:
        global _watch
        wrap_openers()
        self._since = time.time_ns()
        self._folders = tuple(os.path.join(os.path.realpath(path), "") for path in [*covered, *_SYSTEM])
        self._known: set[str] = set()
        self._noted: set[str] = set()
        self._left = _MOST_PATHS
        _watch = self

    def cover(self, path: Path) -> None:
        """One more file, such as an instance."""
        self._known.add(os.path.realpath(path))

    def note(self, path: object) -> None:
        if self._left and isinstance(path, str | bytes | os.PathLike):
            with suppress(OSError, TypeError):
                whole = os.path.abspath(os.fsdecode(path))
                if not f"{whole}/".startswith(self._folders):
                    self._noted.add(whole)

    def news(self) -> list[str]:
        """The paths that were read since the last call, and never before."""
        noted, self._noted = self._noted, set()
        paths = {os.path.realpath(path) for path in noted if "\0" not in path} - self._known
        found = sorted(filter(self._is_input, paths))[: self._left]
        self._known.update(found)
        self._left -= len(found)
        return found

    def _is_input(self, path: str) -> bool:
        """Not a log or a draft, which change while the process lives; and not code, which the version covers."""
        if f"{path}/".startswith(self._folders) or _LIBRARIES & set(Path(path).parts):
            return False
        if path.endswith((".py", ".pyc")) or path in sys.path:
            return False
        try:
            return os.stat(path).st_mtime_ns < self._since
        except OSError:
            return False
