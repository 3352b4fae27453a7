"""Readying entries before a search: from the cache, or by compiling them side by side.

Each entry has a lock, so of all processes on one machine, one compiles it and the others load it.
"""

import gc
import os
import pickle
import pkgutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

import numba
from filelock import FileLock, Timeout
from numba.core import event

from solver.compiler.folder import ROOT, kernel_folder, listener, note_compiling
from solver.host.cpus import usable_cpus
from solver.host.stopwatch import untimed

Call = tuple[Any, ...]  # an entry and its arguments

_MOST_PROCESSES = 3  # no solver has more entries that take longer to compile than a process takes to start
_LOADING_SECONDS = 2.0  # a process that holds a lock for longer is compiling
_CHILD = "import sys; sys.path.insert(0, sys.argv[1]); from solver.compiler.loading import _assist; _assist()"

_ready: set[Call] = set()  # in this process


class _EntryPoint(NamedTuple):
    module: str
    name: str
    signature: tuple[Any, ...]

    def load(self, patience: float) -> bool:
        """Compiles if need be. False if another process has held the lock for `patience` seconds; -1 is for ever."""
        with suppress(Timeout), FileLock(kernel_folder() / f"{self.name}.lock", timeout=patience):
            pkgutil.resolve_name(f"{self.module}:{self.name}").ready(self.signature)
            return True
        return False


def compile_once(function: Any, *arguments: Any) -> None:
    """Readies an entry for such arguments."""
    compile_together([(function, *arguments)])


def compile_together(calls: Sequence[Call]) -> None:
    """Readies several entries. List the slowest first: while it compiles, other cores take the rest."""
    missing = {kind: call for call in calls if (kind := _kind_of(call)) not in _ready}
    entries = [
        _EntryPoint(function.__module__, function.__name__, tuple(map(numba.typeof, arguments)))
        for function, *arguments in missing.values()
    ]
    if not entries:
        return
    report = listener.get()
    left = list(entries)

    def announce(entry: _EntryPoint) -> None:
        report(entry.name + (f" ({len(entries) - len(left) + 1} of {len(entries)})" if len(entries) > 1 else ""))

    def on_compiling() -> None:
        note_compiling()
        announce(entry)
        stack.enter_context(_no_garbage_collection())
        if entry is entries[0]:  # whoever finds that one taken is already such help
            stack.enter_context(_assistants(entries[1:]))

    with untimed(), ExitStack() as stack:
        stack.callback(report, None)
        for entry in entries:
            with _before_compiling(on_compiling):
                if entry.load(0):
                    left.remove(entry)
        for entry in list(left):
            with _before_compiling(lambda: announce(left[0])):
                if not entry.load(_LOADING_SECONDS):
                    announce(entry)
                    entry.load(-1)
            left.remove(entry)
    _ready.update(missing)


def _kind_of(call: Call) -> Call:
    """Tells apart the calls that are compiled apart. Numba's own types would take too long to find at each run."""
    return call[0], call[-1] is None  # of entries' arguments, only the last may be None


@contextmanager
def _before_compiling(call: Callable[[], None]) -> Iterator[None]:
    once = cache(call)

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            once()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects and keeps most, so looking for garbage among them is wasted."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def _assistants(entries: Sequence[_EntryPoint]) -> Iterator[None]:
    """Processes that compile into the cache. Whatever they fail at, their parent does itself, and shows the error."""
    with ExitStack() as stack:
        for _ in range(min(usable_cpus() - 1, _MOST_PROCESSES - 1, len(entries))):
            with suppress(OSError), tempfile.TemporaryFile(dir=kernel_folder()) as orders:
                pickle.dump(entries, orders)
                orders.seek(0)
                command = [sys.executable, "-P", "-c", _CHILD, str(ROOT)]
                child = subprocess.Popen(command, stdin=orders, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
                stack.enter_context(child)
                stack.callback(child.kill)
        yield


def _assist() -> None:
    gc.disable()
    for entry in pickle.load(sys.stdin.buffer):
        entry.load(0)
    os._exit(0)  # freeing the compiler's objects would take a second
