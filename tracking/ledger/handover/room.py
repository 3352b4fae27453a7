"""The room on the disk that restoring an archive takes, and the error if there is too little."""

import errno
import math
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from instances.errors import InputError, ShoptuneError
from tracking.ledger.handover.unpacking import Archive
from tracking.workspace import Workspace

# Rows are written to the ledger's log and then to the ledger, with indexes. The study's files go to both, and a folder.
_LEDGER_FACTOR = 3
_BLOCK_BYTES = 4096  # the least that a file takes
_NEW_LEDGER_BYTES = 2**20


def check_room(opened: Archive, place: Workspace) -> None:
    """Refuses early what cannot fit, since filling the disk would stop the studies that are running."""
    kept = [content for content in set(opened.manifest.opaque.values()) if (place.attachments / content).exists()]
    if opened.size - sum(map(opened.attachment_size, kept)) > shutil.disk_usage(place.folder).free:
        raise _lack_of_room(opened, place)


@contextmanager
def explaining_failed_writes(opened: Archive, place: Workspace) -> Iterator[None]:
    """Wherever in the block the disk or the quota runs out, the error is the same."""
    try:
        yield
    except (OSError, ShoptuneError) as error:
        if _comes_from_full_disk(error):
            raise _lack_of_room(opened, place) from None
        if isinstance(error, OSError):
            raise opened.refusal(f"cannot write to {error.filename or place.folder}: {error.strerror}") from None
        raise


def _comes_from_full_disk(error: BaseException | None) -> bool:
    """Our own errors keep the one that they explain as their context."""
    while error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return True
        if isinstance(error, sqlite3.Error) and getattr(error, "sqlite_errorname", "") == "SQLITE_FULL":
            return True
        error = error.__context__
    return False


def _lack_of_room(opened: Archive, place: Workspace) -> InputError:
    manifest = opened.manifest
    attachments = sum(map(opened.attachment_size, set(manifest.opaque.values())))
    overhead = _NEW_LEDGER_BYTES + _BLOCK_BYTES * (len(manifest.members) + len(manifest.opaque))
    room = attachments + _LEDGER_FACTOR * (opened.size - attachments) + overhead
    return opened.refusal(
        f"the disk or the quota of {place.folder} lacks room. The archive unpacks to {_mebibytes(opened.size)}, and "
        f"the ledger needs room too: try again with {_mebibytes(room)} free"
    )


def _mebibytes(size: int) -> str:
    """Rounded up, so that it is never too little."""
    return f"{math.ceil(10 * size / 2**20) / 10:,.1f} MiB"
