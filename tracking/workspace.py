"""The folder that holds a ledger, its mirrors and its reports."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from instances.errors import InputError, ShoptuneError
from instances.files.access import replacing
from instances.files.suffixes import safe_stem
from solver.keys import stable_hash
from tracking.leases import Lease, writing_lease

ARTIFACTS = "mlflow-artifacts"
REPLAYS = "replays"


class Workspace:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self.ledger = self.folder / "results.db"
        self.ledger_log = self.folder / "results.db-wal"  # SQLite's write-ahead log, with the latest runs
        self.locks = self.folder / "locks"
        self.mlflow = self.folder / "mlflow.db"
        self.artifacts = self.folder / ARTIFACTS
        self.optuna = self.folder / "optuna.db"
        self.attachments = self.folder / "opaque"
        self.restored = self.folder / "studies"  # the files of studies that came from archives

    def reports(self, study: str) -> Path:
        return self.folder / "reports" / study

    def replays(self, study: str) -> Path:
        return self.folder / REPLAYS / study

    def lock(self, *name: str) -> FileLock:
        """The operating system releases it when its holder dies, so it is never stale."""
        return FileLock(self.locks / f"{stable_hash(*name)}.lock", thread_local=False)

    def create(self) -> None:
        try:
            self.locks.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.folder}: cannot use it as a workspace: {error.strerror}") from None

    @contextmanager
    def writing(self) -> Iterator[Lease]:
        """Holds this machine's right to change the workspace."""
        self.create()
        with writing_lease(self.locks, self._replace_ledger_by_copy) as lease:
            try:
                yield lease
            except ShoptuneError:  # after a takeover, the files that we still have open seem damaged
                lease.renew()
                lease.check()
                raise

    @contextmanager
    def driving(self, study: str) -> Iterator[Lease]:
        """Holds the right to write a study."""
        with self.writing() as lease:
            lock = self.lock("driver", study)
            try:
                lock.acquire(timeout=1)  # `is_driven` holds it for a moment
            except Timeout:
                raise InputError(
                    f"the study {study!r} is already running in {self.folder}; wait for it, or stop it first"
                ) from None
            except OSError as error:
                raise ShoptuneError(f"{self.folder}: cannot write there: {error.strerror}") from None
            try:
                yield lease
            finally:
                lock.release()

    def ledger_stamps(self) -> tuple[tuple[Path, int, int, int], ...]:
        """The files that hold the ledger's content, each with facts that any write to it changes."""
        stamps = []
        for path in (self.ledger, self.ledger_log):
            if path.exists():
                status = path.stat()
                stamps.append((path, status.st_ino, status.st_size, status.st_mtime_ns))
        return tuple(stamps)

    def _replace_ledger_by_copy(self) -> bool:
        """A process that still has the old files open can then neither write to ours, nor delete our log.

        SQLite leaves the log alone if its database was replaced. False if the ledger changed during the copy.
        """
        stamps = self.ledger_stamps()
        try:
            with ExitStack() as drafts:
                for path, *_ in stamps:
                    _copy_durably(path, drafts.enter_context(replacing(path)))
                if self.ledger_stamps() != stamps:
                    raise _ChangedError
        except _ChangedError:
            return False
        Path(f"{self.ledger}-shm").unlink(missing_ok=True)
        return True

    def true_state(self, study: str, stored: str) -> str:
        """The state of `study`, which the ledger has as `stored`. A driver that was killed had no chance to say so."""
        if stored == "running" and not self.is_driven(study):
            return "interrupted"
        return stored

    def is_driven(self, study: str) -> bool:
        try:
            with self.lock("driver", study).acquire(timeout=0):
                return False
        except Timeout:
            return True
        except OSError:
            return False  # nobody drives a workspace that cannot be written


class _ChangedError(Exception):
    pass


def _copy_durably(source: Path, destination: Path) -> None:
    shutil.copy(source, destination)
    with destination.open("rb") as file:
        os.fsync(file.fileno())


def file_name(text: str) -> str:
    """A user's text as a harmless file name. Different texts get different names, whatever the case."""
    safe = safe_stem(text.lower())
    return text if safe == text else f"{safe}-{stable_hash(text)[:6]}"
