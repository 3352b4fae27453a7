"""The per-user cache of fetched instances and compiled kernels."""

import os
import tempfile
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    chosen = os.environ.get("SHOPTUNE_CACHE")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("shoptune")


def writable_cache(kind: str) -> Path:
    """A folder in the cache or, if that cannot be written, among the temporary files."""
    try:
        return _writable(cache_folder() / kind)
    except OSError:
        return _writable(_private_temporary_folder() / kind)


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def _private_temporary_folder() -> Path:
    """The cache holds code, which is never read from a folder that another user could write."""
    folder = Path(tempfile.gettempdir()) / f"shoptune-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o022 else Path(tempfile.mkdtemp())
