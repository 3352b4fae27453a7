"""One machine at a time in a workspace, whatever the locks of its file system say.

SQLite's write-ahead log rests on shared memory and on locks. Two machines share no memory, and on many clusters no
locks. The second one then takes itself for the only user of a database, and deletes the log that the first is writing.

So whoever opens a database in a workspace holds a lease: an empty file whose time is renewed twice a second. A process
first makes its file, and only then looks for those of other machines. Of two that come at once, at least one sees the
other. Processes of one machine never wait for each other.
"""

import fcntl
import os
import platform
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

import psutil
from filelock import FileLock

from instances.errors import InputError, ShoptuneError, notice
from solver.keys import stable_hash

_RENEWAL_SECONDS = 0.5
_POLL_SECONDS = 0.1
# A lease that was not renewed for so long has lapsed. A reader who is wrong about that harms nobody.
_READERS_PATIENCE = 10.0
_WRITERS_PATIENCE = 30.0
_LEAST_WATCH_SECONDS = 3.0  # before a writer believes it, in case the machines' clocks differ
_QUIET_SECONDS = 4.0  # of waiting, before the user hears why
_ASKING, _HOLDING = ".asking", ".holding"
_READS, _WRITES = "reads", "writes"


class HeldElsewhereError(InputError):
    """Another machine has the workspace, but is not writing: it only reads, or it has fallen silent."""

    def __init__(self, message: str, has_lapsed: bool = False) -> None:
        super().__init__(message)
        self.has_lapsed = has_lapsed


class WrittenElsewhereError(InputError):
    """The `machine` is writing to the workspace. Its `bulletins` are the folders that it may keep for watchers."""

    def __init__(self, message: str, machine: str = "", bulletins: tuple[Path, ...] = ()) -> None:
        super().__init__(message)
        self.machine = machine
        self.bulletins = bulletins


@dataclass(frozen=True)
class _Other:
    """Another lease, as it was just now."""

    path: Path
    machine: str
    writes: bool
    renewed: float  # by the clock of the file system
    is_locked: bool  # which proves that its holder lives; the opposite proves nothing of another machine
    shares_memory: bool

    @property
    def holds(self) -> bool:
        return self.path.suffix == _HOLDING

    @property
    def is_neighbour(self) -> bool:
        return self.shares_memory and self.is_locked

    @property
    def is_surely_dead(self) -> bool:
        """Only of this very machine can we know."""
        if self.is_locked or self.machine != platform.node():
            return False
        return self.shares_memory or self.renewed < psutil.boot_time()


class Lease:
    """This process's lease in the folder `locks` of a workspace. It only asks, until it is granted."""

    def __init__(self, locks: Path, writes: bool, on_loss: Callable[[], None]) -> None:
        self._locks = locks
        self._on_loss = on_loss
        parts = [secrets.token_hex(6), _memory(locks), _WRITES if writes else _READS, quote(platform.node(), safe="")]
        self.path = locks / f"{'+'.join(parts)}{_ASKING}"
        self._file = self.path.open("xb")
        with suppress(OSError):  # a file system without locks
            fcntl.flock(self._file, fcntl.LOCK_EX)
        self.asked_at = os.fstat(self._file.fileno()).st_mtime
        self.is_lost = False
        self._renaming = threading.Lock()
        self._released = threading.Event()
        threading.Thread(target=self._keep_renewing, daemon=True).start()

    @property
    def bulletin(self) -> Path:
        """A folder that is removed with this lease."""
        return _bulletin(self.path)

    def grant(self) -> bool:
        """False if it was removed in the meantime."""
        with self._renaming, suppress(FileNotFoundError):
            self.path = self.path.rename(self.path.with_suffix(_HOLDING))
        return self.path.suffix == _HOLDING

    def release(self) -> None:
        self._released.set()
        self._file.close()  # first, or NFS would keep the file under another name
        _remove(self.path)

    def check(self) -> None:
        """Raises if the lease is lost."""
        if self.is_lost:
            raise ShoptuneError(
                f"{self._locks.parent} is no longer this command's: another machine took it over while this one was "
                "suspended or cut off, or the folder was moved. Run the command again to go on"
            )

    def _keep_renewing(self) -> None:
        while not self._released.wait(_RENEWAL_SECONDS):
            self.renew()
            if self.is_lost:
                self._on_loss()
                return

    def renew(self) -> None:
        """This also finds out whether it is lost."""
        try:
            with self._renaming:
                os.utime(self.path)
        except FileNotFoundError:
            self.is_lost |= self.path.suffix == _HOLDING and not self._released.is_set()
        except OSError:
            pass  # the file server may come back


@contextmanager
def reading_lease(locks: Path, on_loss: Callable[[], None] = lambda: None) -> Iterator[None]:
    """The right to open a workspace's databases in place. It never takes them from another machine.

    Raises:
        WrittenElsewhereError: Another machine is writing there.
        HeldElsewhereError: Another machine reads there, or has left without a word.
    """
    while True:
        lease = None
        with suppress(OSError):  # who cannot write there can do no harm
            locks.mkdir(exist_ok=True)
            lease = Lease(locks, False, on_loss)
        try:
            rivals = _rivals(locks, lease)
            if not rivals and (lease is None or lease.grant()):
                yield
                return
        finally:
            if lease:
                lease.release()
        _give_way(locks, rivals, lease.asked_at if lease else time.time())


@contextmanager
def writing_lease(locks: Path, fence: Callable[[], bool]) -> Iterator[Lease]:
    """The right to change a workspace. It waits until other machines have stopped reading, or their leases lapse.

    The holder of a lapsed lease may only be suspended. `fence` must make it harmless, and return whether it could.

    Raises:
        WrittenElsewhereError: Another machine is writing there.
    """
    while True:
        try:
            lease = Lease(locks, True, lambda: None)
        except OSError as error:
            raise ShoptuneError(f"{locks.parent}: cannot write there: {error.strerror}") from None
        try:
            _await_turn(locks, lease, fence)
            if lease.grant():
                yield lease
                return
        finally:
            lease.release()


def other_machines(locks: Path) -> dict[str, bool]:
    """Those that hold a lease or ask for one, alive or not, each with whether it is for writing."""
    machines: dict[str, bool] = {}
    for other in _others(locks):
        if not other.is_neighbour:
            machines[other.machine] = other.writes or machines.get(other.machine, False)
    return machines


class _Observer:
    """Tells living leases from lapsed ones, by watching them. `now` is the time by the file system's clock."""

    def __init__(self, now: float, patience: float, least_watch: float) -> None:
        self._began = time.monotonic()
        self._now = now
        self._patience = patience
        self._least_watch = least_watch
        self._renewed: dict[str, float] = {}
        self._lapses_at: dict[str, float] = {}  # by our own clock
        self._has_spoken = False

    def has_shown_life(self, other: _Other) -> bool:
        """Since the last look at it."""
        name = other.path.stem
        is_new = name not in self._renewed
        is_alive = other.is_locked or (not is_new and other.renewed != self._renewed[name])
        self._renewed[name] = other.renewed
        if is_alive:
            self._lapses_at[name] = time.monotonic() + self._patience
        elif is_new:
            age = max(0, self._now - other.renewed)
            self._lapses_at[name] = time.monotonic() + max(self._patience - age, self._least_watch)
        return is_alive

    def has_lapsed(self, other: _Other) -> bool:
        return time.monotonic() >= self._lapses_at[other.path.stem]

    def wait(self, locks: Path, other: _Other) -> None:
        if not self._has_spoken and time.monotonic() - self._began > _QUIET_SECONDS:
            self._has_spoken = True
            until = f"is done, or has given no sign of life for {self._patience:g} s"
            notice(f"{locks.parent} was in use on {other.machine}. Waiting until that machine {until}.")
        time.sleep(_POLL_SECONDS)


def _give_way(locks: Path, rivals: list[_Other], now: float) -> None:
    """Raises what the `rivals` mean for a reader. Returns only if they have left."""
    observer = _Observer(now, _READERS_PATIENCE, least_watch=0)
    while rivals:
        writers = [other for other in rivals if other.writes]
        if living := [other for other in writers if observer.has_shown_life(other)]:
            raise _written_elsewhere(locks, living[0], writers)
        if not writers:
            raise HeldElsewhereError(f"{locks.parent} is open on {rivals[0].machine}")
        if all(map(observer.has_lapsed, writers)):
            last = max(writers, key=lambda other: other.renewed)
            since = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(last.renewed))
            cause = f"{locks.parent} was in use on {last.machine}, which has given no sign of life since {since}"
            raise HeldElsewhereError(cause, has_lapsed=True)
        observer.wait(locks, writers[0])
        rivals = _rivals(locks)


def _await_turn(locks: Path, own: Lease, fence: Callable[[], bool]) -> None:
    observer = _Observer(own.asked_at, _WRITERS_PATIENCE, _LEAST_WATCH_SECONDS)
    while rivals := _rivals(locks, own):
        for other in rivals:
            goes_first = other.holds or other.path.name < own.path.name  # of two that ask at once
            if observer.has_shown_life(other) and other.writes and goes_first:
                raise _written_elsewhere(locks, other, rivals)
        if all(map(observer.has_lapsed, rivals)):
            _take_over(locks, own, rivals, fence)
        else:
            observer.wait(locks, rivals[0])


def _take_over(locks: Path, own: Lease, lapsed: list[_Other], fence: Callable[[], bool]) -> None:
    """The `lapsed` leases go last, so that they keep everyone else out until the fence stands."""
    with FileLock(locks / "takeover.lock"):
        if _rivals(locks, own) != lapsed:  # another command was quicker
            return
        if not any(other.holds for other in lapsed) or fence():
            for other in lapsed:
                _remove(other.path)


def _written_elsewhere(locks: Path, living: _Other, rivals: list[_Other]) -> WrittenElsewhereError:
    return WrittenElsewhereError(
        f"{locks.parent} is in use on {living.machine}, and two machines at once would damage its ledger. "
        "Run this command there, or wait until that machine is done. `status` and `ui` work from here",
        living.machine,
        tuple(_bulletin(other.path) for other in rivals),
    )


def _rivals(locks: Path, own: Lease | None = None) -> list[_Other]:
    """The leases of other machines. None counts once this machine has been granted one."""
    others = [other for other in _others(locks) if own is None or other.path != own.path]
    if any(other.is_neighbour and other.holds for other in others):
        return []
    return [other for other in others if not other.is_neighbour]


def _others(locks: Path) -> list[_Other]:
    """All leases, after removing those that are surely dead."""
    try:
        memory = _memory(locks)
        names = [name for name in os.listdir(locks) if name.endswith((_ASKING, _HOLDING)) and name.count("+") == 3]
    except OSError:
        return []
    found = []
    for name in sorted(names):
        try:
            other = _look_at(locks / name, memory)
        except FileNotFoundError:
            if name.endswith(_HOLDING):
                continue
            try:  # it may just have been granted
                other = _look_at((locks / name).with_suffix(_HOLDING), memory)
            except FileNotFoundError:
                continue
        if other.is_surely_dead:
            _remove(other.path)
        else:
            found.append(other)
    return found


def _look_at(path: Path, memory: str) -> _Other:
    _, its_memory, purpose, machine = path.stem.split("+")
    shares_memory = its_memory == memory
    try:
        with path.open("rb") as file:  # opening also makes a network file system ask its server for the time
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        is_locked = False
    except BlockingIOError:
        is_locked = True
    except OSError:  # another user's file, or a file system without locks
        is_locked = shares_memory and time.time() - path.stat().st_mtime < _WRITERS_PATIENCE
    return _Other(path, unquote(machine), purpose == _WRITES, path.stat().st_mtime, is_locked, shares_memory)


def _memory(folder: Path) -> str:
    """Equal for processes that share the memory behind the files in `folder`: one kernel, and one mount of them."""
    try:
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        kernel = platform.node()
    return stable_hash(kernel, folder.stat().st_dev)[:12]


def _bulletin(lease: Path) -> Path:
    return lease.with_suffix(".bulletin")


def _remove(lease: Path) -> None:
    with suppress(OSError):
        lease.unlink()
    shutil.rmtree(_bulletin(lease), ignore_errors=True)
