"""Which of the user's files and folders a Python solver reads, however it puts their paths together.

Python's ways to open them are wrapped. An audit hook would be simpler, but it is also called for each `id()`, and so
makes `copy.deepcopy` take 60% longer. Compiled code is seen only by the paths that its library prepares for it.
What another process opens is not seen.
"""

import builtins
import io
import os
import sqlite3
import stat
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from functools import update_wrapper
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

_MOST_PATHS = 10  # that one process reports
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/run", "/bin", "/lib", "/usr/bin", "/usr/lib", "/usr/share", "/System")
_LIBRARIES = {"site-packages", "dist-packages", "__pycache__", ".cache", ".config"}
_STANDARD_LIBRARY = os.path.dirname(os.__file__)
_OURS = ("solver", "instances")
_watch: "Watch | None" = None


class _Use(IntEnum):
    """Of a path; the later ones say more."""

    MISSED = 0
    LOOKED_AT = 1  # as pandas does before its compiled code opens a file
    OPENED = 2
    WITHHELD = 3  # missed in a copy of the study's folder, which has it


class _Opener:
    """Stands for a `function` whose first argument is a path. Like a built-in function, it never becomes a method."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._use = _Use.LOOKED_AT if function.__name__ == "stat" else _Use.OPENED
        update_wrapper(self, function)

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        use = self._use
        try:
            return self._function(*arguments, **keywords)
        except FileNotFoundError:
            use = _Use.MISSED
            raise
        finally:
            if _watch:
                _watch.note(arguments[0] if arguments else keywords.get("file", keywords.get("path")), use)

    def __reduce__(self) -> str:
        return self._function.__name__


class _Preparer(_Opener):
    """Stands for a function by which libraries such as pyarrow and h5py prepare a path for their compiled code."""

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        prepared = self._function(*arguments, **keywords)
        caller = sys._getframe(1).f_globals.get("__name__", "").partition(".")[0]
        if _watch and caller not in sys.stdlib_module_names and caller not in _OURS:  # they also convert other texts
            # Only an unchanged path may be a folder of data. Libraries expand "~" to look for their own folders.
            is_unchanged = isinstance(prepared, str) and prepared in arguments
            _watch.note(prepared, _Use.OPENED if is_unchanged else _Use.LOOKED_AT)
        return prepared


def wrap_openers() -> None:
    """Call it early, since libraries such as NumPy keep the `open` that they find when they are imported."""
    if isinstance(io.open, _Opener):
        return
    of_os = [(os, name) for name in ("open", "listdir", "scandir", "stat")]
    preparers = [(os.path, "expanduser"), (os, "fsencode")]
    for module, name in [(io, "open"), (sqlite3, "connect"), *of_os, *preparers]:
        function = getattr(module, name)
        opener = _Preparer(function) if (module, name) in preparers else _Opener(function)
        for holder in (module, builtins, sys.modules[function.__module__]):
            if getattr(holder, name, None) is function and holder.__name__ != os.name:  # importing goes through that
                setattr(holder, name, opener)
        if module is os:
            opener.__module__ = os.__name__  # where pickle looks for it
        for capable in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks):
            if function in capable:
                capable.add(opener)


@contextmanager
def standing_for(folder: str, copies: Iterable[Path]) -> Iterator[None]:
    """Inside, the solver has these `copies` of some files of the study's `folder`, and may miss others in them."""
    watch = _watch
    if watch is None:
        yield
        return
    before = watch.originals
    watch.originals = {os.path.join(copy, ""): folder for copy in copies}
    try:
        yield
    finally:
        watch.originals = before


class Watch:
    """From now on, notes what this process reads, but for the files and folders that are `covered`."""

    def __init__(self, covered: Iterable[str | Path]) -> None:
        global _watch
        wrap_openers()
        self.originals: dict[str, str] = {}  # see `standing_for`
        self._since = time.time_ns()
        self._folders = tuple(os.path.join(os.path.realpath(path), "") for path in [*covered, *_SYSTEM])
        self._known = {os.path.realpath(sys.executable)}
        self._noted: dict[str, _Use] = {}
        self._left = _MOST_PATHS
        _watch = self

    def cover(self, path: Path) -> None:
        """One more file, such as an instance."""
        self._known.add(os.path.realpath(path))

    def note(self, path: object, use: _Use) -> None:
        if not self._left or not isinstance(path, str | bytes | os.PathLike):
            return
        with suppress(OSError, TypeError, ValueError):
            text = os.fsdecode(path)
            whole = os.path.abspath(unquote(urlsplit(text).path) if text.startswith("file:") else text)
            if use is _Use.MISSED and not _is_asked_by_user():
                return
            if not f"{whole}/".startswith(self._folders):
                self._noted[whole] = max(use, self._noted.get(whole, use))
            if use is _Use.MISSED:
                self._note_if_withheld(whole)

    def _note_if_withheld(self, missed: str) -> None:
        for copy, folder in self.originals.items():
            name = missed.removeprefix(copy)
            if name != missed and os.access(os.path.join(folder, name), os.F_OK):
                self._noted[name] = _Use.WITHHELD

    def news(self) -> list[str]:
        """The paths that were read since the last call, and never before. See also `is_withheld`."""
        uses = {
            path if use is _Use.WITHHELD else os.path.realpath(path): use
            for path, use in list(self._noted.items())  # a thread may add to it
            if "\0" not in path
        }
        found = sorted(path for path in uses.keys() - self._known if self._is_input(path, uses[path]))[: self._left]
        self._noted = {}  # last, since we have just looked at some ourselves
        self._known.update(found)
        self._left -= len(found)
        return found

    def _is_input(self, path: str, use: _Use) -> bool:
        """Not a log or a draft, which change while the process lives; and not code, which the version covers."""
        if f"{path}/".startswith(self._folders) or _LIBRARIES & set(Path(path).parts):
            return False
        if path.endswith((".py", ".pyc")) or path in sys.path:
            return False
        if use is _Use.WITHHELD:
            return True
        try:
            status = os.lstat(path)
        except OSError:
            return use is _Use.MISSED
        return status.st_mtime_ns < self._since and (use is _Use.OPENED or stat.S_ISREG(status.st_mode))


def is_withheld(path: str) -> bool:
    """Whether a path of `Watch.news` is one that the solver missed, though the study's folder has it.

    Such a path starts at that folder, and all others are absolute. Ledgers store them so.
    """
    return not os.path.isabs(path)


def _is_asked_by_user() -> bool:
    """Whether the user's code is the nearest caller outside Python's own. Libraries look for many a file in vain."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        file = frame.f_code.co_filename
        if "-packages" in file:
            return False
        if file != __file__ and not file.startswith((_STANDARD_LIBRARY, "<frozen")):
            return frame.f_globals.get("__name__", "").partition(".")[0] not in _OURS
    return False
