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

from solver.custom.bundle import Bundle
from solver.problems.registry import attachment_of
from tracking.ledger.attachments import attachment_folder, keep_attachment
from tracking.ledger.connection import transaction
from tracking.ledger.recording.instances import InstanceRecord, missing_contents
from tracking.records.study_copy import StudyCopy

COPIED_DIGESTS = "SELECT json_extract(value, '$[0]') FROM copies, json_each(copies.files)"
_CONTENT = "SELECT content FROM files WHERE digest = ?1 UNION ALL SELECT content FROM instances WHERE digest = ?1"


class KeptCopy(NamedTuple):
    """A `StudyCopy` as it comes back, with its instances as files."""

    study_file: str
    bundle: Bundle
    outside: tuple[str, ...]
    attachments: Mapping[str, Path] = {}  # by path; they are not in the bundle

    def unpacked(self) -> Path:
        """A folder in the cache with all the files. Attachments are links into the workspace."""
        folder = self.bundle.unpacked()
        link_attachments(self.attachments, folder)
        return folder


def link_attachments(attachments: Mapping[str, Path], folder: Path) -> None:
    """Gives each of these files its path within `folder`, by a relative link."""
    for path, target in attachments.items():
        link = folder / path
        link.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(os.path.relpath(target.resolve(), link.parent.resolve()))


def keep_copy(connection: sqlite3.Connection, study: str, copy: StudyCopy) -> None:
    """Makes `copy` that of `study`."""
    folder = attachment_folder(connection)
    attachments = {}
    for path, instance in copy.instances.items():
        if attachment := attachment_of(instance):
            attachments[path] = attachment.content
            if not (folder / attachment.content).is_file():
                with attachment.path.open("rb") as file:
                    keep_attachment(folder, attachment.content, file, attachment.path)
    with transaction(connection):
        write_copy(connection, study, copy, attachments)


def write_copy(connection: sqlite3.Connection, study: str, copy: StudyCopy, attachments: Mapping[str, str]) -> None:
    """As `keep_copy`, within a transaction. `attachments` has the hash of each attachment, which is stored already."""
    listing = {path: [instance.edition, False] for path, instance in copy.instances.items()}
    listing |= {path: [content, False] for path, content in attachments.items()}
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
    row = connection.execute("SELECT * FROM copies WHERE study = ?", (study,)).fetchone()
    if row is None:
        return None
    select = _CONTENT if with_instances else "SELECT content FROM files WHERE digest = ?"
    folder = attachment_folder(connection)
    files = {}
    attachments = {}
    for path, (digest, is_executable) in json.loads(row["files"]).items():
        if found := connection.execute(select, (digest,)).fetchone():
            files[path] = zlib.decompress(found["content"]), is_executable
        elif with_instances:
            attachments[path] = folder / digest
    digest = hashlib.sha256(f"{row['files']} {with_instances} {folder if attachments else ''}".encode()).hexdigest()[
        :16
    ]
    return KeptCopy(row["study_file"], Bundle(digest, files), tuple(json.loads(row["outside"])), attachments)
