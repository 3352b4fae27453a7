"""A Python object that lives in a process of its own, where its methods are called. Both sides are here."""

import ctypes
import faulthandler
import gc
import os
import pickle
import shutil
import signal
import sys
import tempfile
import traceback
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import cloudpickle
import psutil

from instances.errors import ShoptuneError
from solver.isolation.family import Family, NotStartedError, signal_text
from solver.isolation.output import KEPT_BYTES, output_text, with_last_words
from solver.isolation.spawners import Spawner, close_in_forks, connection_pair
from solver.results import Ending, RunError, describe_error

_KEPT_VALUES = 32
_GOODBYE_SECONDS = 2.0
_TRACKER_SECONDS = 0.5
_is_own_process = False
_scratch: str | None = None
_LIBC = ctypes.CDLL(None)


class DiedError(RunError):
    """The process ended during a call, with this exit `code`."""

    def __init__(self, code: int) -> None:
        cause = f"was killed by {signal_text(code)}" if code < 0 else f"exited with {code}"
        super().__init__(f"the solver's process {cause}")
        self.code = code


class Kept(NamedTuple):
    """As an argument, it stands for a value that the process has been sent before."""

    name: Hashable


class OwnProcess:
    """The process of `resident`, forked by `spawner`, with further `variables`. It must be closed.

    With `echo`, all that it prints goes to our error output as well.
    """

    def __init__(self, resident: object, spawner: Spawner, variables: Mapping[str, str], echo: bool) -> None:
        self._echo = echo
        self._output = b""
        self._kept: dict[Hashable, None] = {}  # an ordered set of names
        self._scratch = os.path.realpath(tempfile.mkdtemp(prefix="shoptune-runs-"))
        self._channel, theirs = connection_pair()
        reading, writing = os.pipe()
        path = [*filter(None, variables.get("PYTHONPATH", "").split(os.pathsep)), *sys.path]
        job = {"scratch": self._scratch, "variables": os.environ | variables, "path": path, "folder": os.getcwd()}
        try:
            self.family = Family(spawner, job, [writing, writing, theirs.fileno()], {reading: self._take})
        except NotStartedError as error:
            shutil.rmtree(self._scratch)
            raise ShoptuneError(f"cannot start a process for the solver: {error}") from None
        finally:
            os.close(writing)
            theirs.close()
        self._send(resident)

    @property
    def is_alive(self) -> bool:
        """Between two calls."""
        return not self._channel.closed and not self._channel.poll()

    def keep(self, name: Hashable, value: object) -> Kept:
        """Sends `value`, unless the process has it under this `name` already."""
        if name not in self._kept:
            forgotten = next(iter(self._kept)) if len(self._kept) >= _KEPT_VALUES else None
            self._kept.pop(forgotten, None)
            self._kept[name] = None
            self._send(("keep", (name, value, forgotten)))
        return Kept(name)

    def call(self, method: str, *arguments: Any, seconds: float) -> Any:
        """Returns or raises what the resident's `method` does. If it takes over so many `seconds`, the process ends."""
        self._send((method, arguments))
        try:
            if not self.family.wait(seconds, channel=self._channel):
                raise RunError(f"stopped at the time limit of {seconds:g} s", Ending.TIMEOUT, seconds)
            has_succeeded, answer = self._receive()
        except BaseException:
            self.kill()
            raise
        self.family.drain()
        if not has_succeeded:
            raise answer
        return answer

    def forget_output(self) -> None:
        self._output = b""

    def explained(self, error: ShoptuneError) -> str:
        """The `error` with the end of what has been printed since `forget_output`, unless that was echoed."""
        return with_last_words(str(error), {} if self._echo else {"output": output_text(self._output).strip()})

    def pause(self) -> None:
        """Until it is next sent something. So a thread that a run has left takes no time from other solvers' runs."""
        self._signal_root(signal.SIGSTOP)

    def kill(self) -> None:
        """Python's tracker goes last, so that it can remove the shared memory and semaphores of the others."""
        self.family.lift_limit()
        if kill_but_tracker(self.family.members()):
            self.family.wait(_TRACKER_SECONDS, for_all=True)
        self.family.end()
        self._channel.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def close(self) -> None:
        """Gives it a moment to exit as Python does, which lets it write out its files and hand back a licence."""
        try:
            if self.is_alive:
                self._signal_root(signal.SIGCONT)
                self._channel.close()
                self.family.lift_limit()
                self.family.wait(_GOODBYE_SECONDS)
        finally:
            self.kill()

    def _send(self, message: object) -> None:
        self._signal_root(signal.SIGCONT)
        with suppress(OSError):  # it has died, as the wait for its answer will show
            self._channel.send_bytes(cloudpickle.dumps(message))

    def _receive(self) -> tuple[bool, Any]:
        with suppress(EOFError, OSError):
            if self._channel.poll():
                return self._channel.recv()
        self.family.wait(_GOODBYE_SECONDS)
        if self.family.code is None:
            raise RunError("the solver closed a file that it had not opened: its channel to shoptune")
        raise DiedError(self.family.code)

    def _signal_root(self, number: int) -> None:
        if not self._channel.closed and self.family.code is None:
            with suppress(OSError):
                os.kill(self.family.root, number)

    def _take(self, piece: bytes) -> None:
        self._output = (self._output + piece)[-KEPT_BYTES:]
        if self._echo and sys.stderr:
            sys.stderr.write(piece.decode(errors="replace"))
            sys.stderr.flush()


def kill_but_tracker(pids: Iterable[int]) -> bool:
    """Kills those processes, except the one that Python starts for all runs. Returns whether there was any."""
    has_killed = False
    for pid in pids:
        with suppress(psutil.Error, OSError):
            if "resource_tracker" not in " ".join(psutil.Process(pid).cmdline()):
                os.kill(pid, signal.SIGKILL)
                has_killed = True
    return has_killed


# Inside the process


def is_own_process() -> bool:
    """Whether this process is one. A solver that calls another, or its checker, does so without a further one."""
    return _is_own_process


def scratch_folder() -> str | None:
    """A folder that is removed when this process ends, however it does; None unless it is an own process."""
    return _scratch


def answer_calls(job: dict[str, Any], descriptor: int) -> None:
    """The life of the process, until its owner closes the channel with this `descriptor`."""
    global _is_own_process, _scratch
    _is_own_process = True
    _scratch = job["scratch"]
    _settle(job)
    channel = Connection(descriptor)
    close_in_forks(channel)
    streams = os.dup(1), os.dup(2)
    kept: dict[Hashable, Any] = {}
    with suppress(EOFError, ConnectionError):
        resident = channel.recv()
        while True:
            method, arguments = channel.recv()
            if method == "keep":
                name, value, forgotten = arguments
                kept.pop(forgotten, None)
                kept[name] = value
                continue
            arguments = [kept[each.name] if isinstance(each, Kept) else each for each in arguments]
            _open_streams(*streams)
            channel.send_bytes(_answer(resident, method, arguments))


def _settle(job: dict[str, Any]) -> None:
    """Takes over what the owner has now, in place of what it had when it started the spawner."""
    os.environ.clear()
    os.environ.update(job["variables"])
    sys.path[:] = job["path"]
    os.chdir(job["folder"])
    tempfile.tempdir = None
    if random := sys.modules.get("numpy.random"):
        random.seed()  # else every fork would draw the same
    gc.freeze()  # the collector would copy every page that we share with the spawner
    brief = {"c_stack": False} if sys.version_info >= (3, 14) else {}
    faulthandler.enable(2, all_threads=False, **brief)  # so that a crash names the user's line
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]


def _open_streams(out: int, log: int) -> None:
    """An earlier run may have closed them."""
    for name, number, copy in [("stdout", 1, out), ("stderr", 2, log)]:
        try:
            os.fstat(number)
        except OSError:
            os.dup2(copy, number)
        if getattr(getattr(sys, name), "closed", False):
            setattr(sys, name, open(number, "w", buffering=1, errors="backslashreplace", closefd=False))  # noqa: SIM115


def _answer(resident: object, method: str, arguments: list[Any]) -> bytes:
    """Pickled: whether the call succeeded, and its value or its error. Only errors of our own types travel."""
    try:
        try:
            with ending_forks():
                return pickle.dumps((True, getattr(resident, method)(*arguments)))
        finally:
            signal.alarm(0)  # it would go off in a later run
            _flush()
    except ShoptuneError as error:
        return pickle.dumps((False, error))
    except BaseException as error:
        return pickle.dumps((False, RunError(describe_error(error))))


@contextmanager
def ending_forks() -> Iterator[None]:
    """A fork that is made inside ends where it leaves, as it would at the end of a script."""
    original = os.getpid()
    code = 0
    try:
        yield
    except BaseException as error:
        if os.getpid() == original:
            raise
        if isinstance(error, SystemExit) and isinstance(error.code, int | None):
            code = error.code or 0
        else:
            code = 1
            traceback.print_exc()
    finally:
        if os.getpid() != original:
            _flush()
            os._exit(code)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()
    _LIBC.fflush(None)
