"""The copy of a study's files that the ledger keeps, so that the study depends on no folder outside the workspace."""

import hashlib
import json
import sqlite3
import zlib
from typing import NamedTuple

from solver.custom.bundle import Bundle
from solver.custom.study_copy import StudyCopy
from tracking.ledger.connection import transaction
from tracking.ledger.recording.instances import InstanceRecord, missing_contents

# A ledger with or without these has the same format. A file's digest may also be that of a row of `instances`.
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


def keep_copy(connection: sqlite3.Connection, study: str, copy: StudyCopy) -> None:
    """Makes `copy` that of `study`."""
    with transaction(connection):
        write_copy(connection, study, copy)


def write_copy(connection: sqlite3.Connection, study: str, copy: StudyCopy) -> None:
    """As `keep_copy`, within a transaction."""
    for table in COPY_TABLES:
        connection.execute(table)
    listing = {path: [instance.edition, False] for path, instance in copy.instances.items()}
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
    files = {}
    for path, (digest, is_executable) in json.loads(row["files"]).items():
        if found := connection.execute(select, (digest,)).fetchone():
            files[path] = zlib.decompress(found["content"]), is_executable
    digest = hashlib.sha256(f"{row['files']} {with_instances}".encode()).hexdigest()[:16]
    return KeptCopy(row["study_file"], Bundle(digest, files), tuple(json.loads(row["outside"])))
