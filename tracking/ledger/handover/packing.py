"""Writing an archive."""

import base64
import hashlib
import json
import stat
import time
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from instances.errors import InputError
from instances.files.access import remove_drafts, replacing
from tracking.ledger.handover import archive_format as layout
from tracking.ledger.handover.copies import KeptCopy
from tracking.ledger.handover.tables import TABLES, LedgerTable
from tracking.ledger.reader import StudyRecords

_CHUNK = 1000
_PIECE_BYTES = 2**20
# What an archive does not tell of the sender: the study's folder, and its place in MLflow.
_BLANK = {"folder": "", "uid": "", "mirror": "", "mirrored": 0}


def write_archive(path: Path, name: str, studies: Sequence[StudyRecords], copy: KeptCopy | None) -> None:
    """Writes the study `name` to `path`, whole or not at all. `studies` has its stages, and `copy` its files."""
    files = copy.bundle.files if copy else {}
    if sum(len(content) for content, _ in files.values()) > layout.MOST_FILE_BYTES:
        raise InputError(
            f"the files of {name} are larger than an archive's limit of {layout.MOST_FILE_BYTES // 2**30} GiB"
        )
    remove_drafts(path)
    members = {}
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for table in TABLES:
            any_row = f"SELECT 1 FROM {table.name} WHERE {table.link.value} LIMIT 1"
            if any(study.query(any_row).fetchone() for study in studies):
                member = layout.ROWS.format(table.name)
                members[member] = _add(archive, member, _lines(table, studies))
        for file, (content, is_executable) in files.items():
            members[layout.FILES + file] = _add(archive, layout.FILES + file, [content], is_executable, len(content))
        attachments = copy.attachments if copy else {}
        for stored, file in {stored: file for file, stored in attachments.items()}.items():
            member = layout.OPAQUE + stored.name
            members[member] = _add_attachment(archive, member, stored, file)
        manifest = {
            "format": layout.FORMAT,
            "name": name,
            "studies": [study.name for study in studies],
            "versions": studies[-1].study().host.get("versions", {}),
            "study_file": copy and copy.study_file,
            "executable": [file for file, (_, is_executable) in files.items() if is_executable],
            "outside": list(copy.outside) if copy else [],
            "opaque": {file: stored.name for file, stored in attachments.items()},
            "members": members,
        }
        _add(archive, layout.MANIFEST, [json.dumps(manifest, indent=1).encode()])


def _add(
    archive: zipfile.ZipFile, member: str, chunks: Iterable[bytes], is_executable: bool = False, size: int = 0
) -> str:
    """Returns the member's hash. A large file is not packed, lest it exceed the ratio that a reader allows."""
    entry = zipfile.ZipInfo(member, time.localtime()[:6])
    entry.compress_type = zipfile.ZIP_STORED if size > layout.FREE_BYTES // 4 else zipfile.ZIP_DEFLATED
    entry.external_attr = (stat.S_IFREG | (0o755 if is_executable else 0o644)) << 16
    digest = hashlib.sha256()
    with archive.open(entry, "w", force_zip64=True) as file:
        for chunk in chunks:
            digest.update(chunk)
            file.write(chunk)
    return digest.hexdigest()


def _add_attachment(archive: zipfile.ZipFile, member: str, stored: Path, file: str) -> str:
    """As `_add`, for the study's `file`. A restored study links to `stored`, so an edit there changes that too."""
    try:
        source = stored.open("rb")
    except OSError as error:
        raise InputError(
            f"the workspace's copy of {file} cannot be read ({stored}: {error.strerror}). "
            "Put the original file there. No archive was written"
        ) from None
    with source:
        digest = _add(archive, member, iter(lambda: source.read(_PIECE_BYTES), b""), size=stored.stat().st_size)
    if digest != stored.name:
        raise InputError(
            f"{file} has changed since the study ran. Undo the edit by copying the original to {stored}, "
            "or run the study again with the edited file. No archive was written"
        )
    return digest


def _lines(table: LedgerTable, studies: Sequence[StudyRecords]) -> Iterator[bytes]:
    """A row that several of `studies` use comes once for each."""
    for study in studies:
        cursor = study.query(f"SELECT * FROM {table.name} WHERE {table.link.value}")
        columns = [column[0] for column in cursor.description]
        if study is studies[0]:
            yield _line(columns)
        while rows := cursor.fetchmany(_CHUNK):
            if table.name == "studies":
                rows = [[_BLANK.get(column, row[column]) for column in columns] for row in rows]
            yield b"".join(_line(list(row)) for row in rows)


def _line(values: list[Any]) -> bytes:
    return _ENCODE(values).encode() + b"\n"


_ENCODE = json.JSONEncoder(separators=(",", ":"), default=lambda blob: base64.b64encode(blob).decode()).encode
