"""The hash of a file of any size, which is read in pieces."""

import hashlib
import os
import time
from contextlib import suppress
from functools import lru_cache

from instances.files.cache import writable_cache

_LARGE_BYTES = 2**24  # the hash of a larger file is kept in the cache, for all processes
_SETTLED_SECONDS = 2.0  # a younger file could change again without a new time stamp


def file_digest(path: str) -> str:
    """The SHA-256 of a file, which is read again only if it has changed."""
    status = os.stat(path)
    stamp = f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    if not os.access(path, os.R_OK) and os.access(path, os.X_OK):
        return f"unreadable {status.st_size} {status.st_mtime_ns}"
    if time.time() - status.st_ctime < _SETTLED_SECONDS:
        return _read_digest(path)
    return _remembered_digest(path, stamp, status.st_size > _LARGE_BYTES)


@lru_cache(maxsize=4096)
def _remembered_digest(path: str, stamp: str, is_large: bool) -> str:
    if not is_large:
        return _read_digest(path)
    note = writable_cache("digests") / hashlib.sha256(os.fsencode(f"{path} {stamp}")).hexdigest()
    with suppress(OSError):
        if len(digest := note.read_text()) == 64:  # else another process is still writing it
            return digest
    digest = _read_digest(path)
    with suppress(OSError):
        note.write_text(digest)
    return digest


def _read_digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
