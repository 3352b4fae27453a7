"""The workspace's copies of attachments. They may be large, so they lie beside the ledger, named by their hash."""

import hashlib
import sqlite3
from pathlib import Path
from typing import IO

from instances.errors import InputError
from instances.files.access import replacing

_PIECE_BYTES = 2**20


def attachment_folder(connection: sqlite3.Connection) -> Path:
    """Of the workspace whose ledger is open as `connection`."""
    return Path(connection.execute("PRAGMA database_list").fetchone()[2]).parent / "opaque"


def keep_attachment(folder: Path, content: str, source: IO[bytes], name: object) -> None:
    """Copies `source`, whose SHA-256 must be `content`, into `folder`. An error calls it `name`."""
    digest = hashlib.sha256()
    with replacing(folder / content) as draft:
        with draft.open("wb") as file:
            while piece := source.read(_PIECE_BYTES):
                digest.update(piece)
                file.write(piece)
        if digest.hexdigest() != content:
            raise InputError(f"{name}: it has changed while it was read")
        draft.chmod(0o444)
