"""The copy of a study's files that the ledger keeps, so that the study depends on no folder outside the workspace."""

import hashlib
import json
import os
import sqlite3
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from instances.opaque import OpaqueInstance
from solver.custom.bundle import Bundle
from solver.custom.study_copy import StudyCopy
from tracking.ledger.connection import transaction
from tracking.ledger.opaque_files import keep_opaque_file, opaque_folder
from tracking.ledger.recording.instances import InstanceRecord, missing_contents

# A ledger with or without these has the same format. A file's digest may also be that of a row of `instances`,
# or of an opaque file.
COPY_TABLES = (
    "CREATE TABLE IF NOT EXISTS copies (study TEXT PRIMARY KEY, study_file TEXT NOT NULL, files TEXT NOT NULL, "
    "outside TEXT NOT NULL)",
    "CREATE TABLE IF NOT EXISTS files (digest TEXT PRIMARY KEY, content BLOB NOT NULL)",
)
COPIED_DIGESTS = "SELECT json_extract(value, '$[0]') FROM copies, json_each(copies.files)"
_CONTENT = "SELECT content FROM files WHERE digest = ?1 UNION ALL SELECT content FROM instances WHERE digest = ?1"


class KeptCopy(NamedTuple):
    """A `StudyCopy` as it comes back, with its instances as files."""

    study_file: str
    bundle: Bundle
    outside: tuple[str, ...]
    opaque: Mapping[str, Path] = {}  # the files of opaque instances, which are not in the bundle

    def unpacked(self) -> Path:
        """A folder in the cache with all the files. Opaque instances are links into the workspace."""
        folder = self.bundle.unpacked()
        link_opaque(self.opaque, folder)
        return folder


def link_opaque(opaque: Mapping[str, Path], folder: Path) -> None:
    """Gives each of these files its path within `folder`, by a relative link."""
    for path, target in opaque.items():
        link = folder / path
        link.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(os.path.relpath(target.resolve(), link.parent.resolve()))


def keep_copy(connection: sqlite3.Connection, study: str, copy: StudyCopy) -> None:
    """Makes `copy` that of `study`."""
    folder = opaque_folder(connection)
    opaque = {}
    for path, instance in copy.instances.items():
        if isinstance(instance, OpaqueInstance) and instance.path:
            opaque[path] = instance.content
            if not (folder / instance.content).is_file():
                with instance.path.open("rb") as file:
                    keep_opaque_file(folder, instance.content, file, instance.path)
    with transaction(connection):
        write_copy(connection, study, copy, opaque)


def write_copy(connection: sqlite3.Connection, study: str, copy: StudyCopy, opaque: Mapping[str, str]) -> None:
    """As `keep_copy`, within a transaction. `opaque` has the hash of each opaque file, which is stored already."""
    for table in COPY_TABLES:
        connection.execute(table)
    listing = {path: [instance.edition, False] for path, instance in copy.instances.items()}
    listing |= {path: [content, False] for path, content in opaque.items()}
    records = [InstanceRecord(instance, None, "", None) for instance in copy.instances.values()]
    connection.executemany(
        "INSERT OR IGNORE INTO instances VALUES (?, ?)", missing_contents(connection, records).items()
    )
    for path, (content, is_executable) in copy.files.items():
        digest = hashlib.sha256(content).hexdigest()
        listing[path] = [digest, is_executable]
        if not connection.execute("SELECT 1 FROM files WHERE digest = ?", (digest,)).fetchone():
            connection.execute("INSERT INTO files VALUES (?, ?)", (digest, zlib.compress(content, 1)))
    row = (study, copy.study_file, json.dumps(listing), json.dumps(copy.outside))
    connection.execute("INSERT OR REPLACE INTO copies VALUES (?, ?, ?, ?)", row)
    connection.execute(f"DELETE FROM files WHERE digest NOT IN ({COPIED_DIGESTS})")


def read_copy(connection: sqlite3.Connection, study: str, with_instances: bool = True) -> KeptCopy | None:
    """None if `study` is unknown, or last ran with a release that kept no copy."""
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'copies'").fetchone():
        return None
    row = connection.execute("SELECT * FROM copies WHERE study = ?", (study,)).fetchone()
    if row is None:
        return None
    select = _CONTENT if with_instances else "SELECT content FROM files WHERE digest = ?"
    folder = opaque_folder(connection)
    files = {}
    opaque = {}
    for path, (digest, is_executable) in json.loads(row["files"]).items():
        if found := connection.execute(select, (digest,)).fetchone():
            files[path] = zlib.decompress(found["content"]), is_executable
        elif with_instances:
            opaque[path] = folder / digest
    digest = hashlib.sha256(f"{row['files']} {with_instances} {folder if opaque else ''}".encode()).hexdigest()[:16]
    return KeptCopy(row["study_file"], Bundle(digest, files), tuple(json.loads(row["outside"])), opaque)
