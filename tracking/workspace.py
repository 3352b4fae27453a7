"""The folder that holds a ledger, its mirrors and its reports."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from instances.errors import InputError, ShoptuneError
from instances.files.suffixes import safe_stem
from solver.runs import stable_hash

ARTIFACTS = "mlflow-artifacts"
REPLAYS = "replays"


class Workspace:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self.ledger = self.folder / "results.db"
        self.mlflow = self.folder / "mlflow.db"
        self.artifacts = self.folder / ARTIFACTS
        self.optuna = self.folder / "optuna.db"
        self.restored = self.folder / "studies"  # the files of studies that came from archives

    def reports(self, study: str) -> Path:
        return self.folder / "reports" / study

    def replays(self, study: str) -> Path:
        return self.folder / REPLAYS / study

    def lock(self, *name: str) -> FileLock:
        """The operating system releases it when its holder dies, so it is never stale."""
        return FileLock(self.folder / "locks" / f"{stable_hash(*name)}.lock", thread_local=False)

    def create(self) -> None:
        try:
            (self.folder / "locks").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.folder}: cannot use it as a workspace: {error.strerror}") from None

    @contextmanager
    def driving(self, study: str) -> Iterator[None]:
        """Holds the right to write a study."""
        self.create()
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
            yield
        finally:
            lock.release()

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


def file_name(text: str) -> str:
    """A user's text as a harmless file name. Different texts get different names, whatever the case."""
    safe = safe_stem(text.lower())
    return text if safe == text else f"{safe}-{stable_hash(text)[:6]}"
