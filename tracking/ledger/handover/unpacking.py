"""Reading an archive, which may come from anyone. Nothing in it is run, and nothing is believed unchecked."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pydantic import ValidationError

from instances.errors import InputError, quote
from tracking.ledger.handover import archive_format as layout
from tracking.ledger.handover.tables import TABLES
from tracking.records.study_copy import StudyCopy

_MOST_MANIFEST_BYTES = 2**25
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)


class Archive:
    """An archive whose sizes and hashes have been checked. `open_archive` gives one."""

    def __init__(self, path: Path, file: zipfile.ZipFile) -> None:
        self.path = path
        self._file = file
        self.size = sum(entry.file_size for entry in file.infolist())
        self._check_sizes()
        self.manifest = self._read_manifest()
        self._check_members()

    def refusal(self, cause: str) -> InputError:
        """The error for a fault in this archive."""
        return _refusal(self.path, cause)

    def attachment_size(self, content: str) -> int:
        """Of the file of an opaque instance, by its hash."""
        return self._file.getinfo(layout.OPAQUE + content).file_size

    def copy(self) -> StudyCopy | None:
        """The study's files, if it has any."""
        manifest = self.manifest
        if manifest.study_file is None:
            return None
        executable = set(manifest.executable)
        files = {path: (self._file.read(layout.FILES + path), path in executable) for path in manifest.file_paths}
        return StudyCopy(manifest.study_file, files, {}, tuple(manifest.outside))

    def open_attachment(self, content: str) -> IO[bytes]:
        """The file of an opaque instance, by its hash."""
        return self._file.open(layout.OPAQUE + content)

    def lines(self, table: str) -> Iterator[Any]:
        """The JSON on each line of a table. There are none if the archive lacks it."""
        member = layout.ROWS.format(table)
        if member not in self.manifest.members:
            return
        with self._file.open(member) as file:
            while line := file.readline(layout.MOST_LINE_BYTES):
                yield json.loads(line)

    def _check_sizes(self) -> None:
        """ZipFile gives no more of a member than the size that it declares."""
        entries = self._file.infolist()
        files = sum(entry.file_size for entry in entries if entry.filename.startswith(layout.FILES))
        if len(entries) > layout.MOST_MEMBERS:
            raise self.refusal(f"it has more than the limit of {layout.MOST_MEMBERS:,} files")
        if self.size > layout.MOST_BYTES:
            raise self.refusal(f"unpacked, it is larger than the limit of {layout.MOST_BYTES // 2**30} GiB")
        if files > layout.MOST_FILE_BYTES:
            raise self.refusal(f"the study's files are larger than the limit of {layout.MOST_FILE_BYTES // 2**30} GiB")
        if self.size > layout.FREE_BYTES + layout.MOST_RATIO * self.path.stat().st_size:
            raise self.refusal(f"it is too large: it would unpack to more than {layout.MOST_RATIO} times its size")
        for entry in entries:
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise self.refusal(f"{quote(entry.filename)} is packed by a method other than Deflate")

    def _read_manifest(self) -> layout.Manifest:
        if layout.MANIFEST not in self._file.namelist():
            raise self.refusal(f"it is not an archive of shoptune, since it has no {layout.MANIFEST}")
        with self._file.open(layout.MANIFEST) as file:
            document = json.loads(file.read(_MOST_MANIFEST_BYTES))
        if isinstance(document, dict) and (found := document.get("format")) != layout.FORMAT:
            raise self.refusal(
                f"its format is {quote(found)}, and this shoptune reads {layout.FORMAT}; upgrade shoptune"
            )
        try:
            return layout.Manifest.model_validate(document)
        except ValidationError as failure:
            error = failure.errors()[0]
            place = ".".join(map(str, error["loc"][:1]))
            raise self.refusal(f"{layout.MANIFEST} is damaged: {place}: {error['msg']}") from None

    def _check_members(self) -> None:
        manifest = self.manifest
        names = [entry.filename for entry in self._file.infolist() if not _is_plain_folder(entry)]
        tables = {layout.ROWS.format(table.name) for table in TABLES}
        opaque = {layout.OPAQUE + content for content in manifest.opaque.values()}
        expected = opaque | {name for name in manifest.members if name in tables or name.startswith(layout.FILES)}
        needed = opaque | set(manifest.members)
        if manifest.study_file:
            needed.add(layout.FILES + manifest.study_file)
        if foreign := set(names) - expected - {layout.MANIFEST}:
            raise self.refusal(f"it holds {quote(min(foreign))}, which does not belong in it")
        if missing := needed - set(names):
            raise self.refusal(f"it is damaged: {quote(min(missing))} is missing")
        if len(set(names)) < len(names) or manifest.clashing_path():
            raise self.refusal("it is damaged: two of its files have one name")
        hashes = manifest.members | {name: name.removeprefix(layout.OPAQUE) for name in opaque}
        for member, digest in hashes.items():
            with self._file.open(member) as file:
                if hashlib.file_digest(file, "sha256").hexdigest() != digest:  # type: ignore[call-overload]
                    raise self.refusal(f"it is damaged: {quote(member)} has changed since it was written")


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    """Reads all of the file at `path` once, and refuses it if it is damaged or too large."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with _reading(path):
        file = zipfile.ZipFile(path)
    with file:
        with _reading(path):
            archive = Archive(path, file)
        yield archive


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _UNREADABLE as error:
        raise _refusal(path, f"it is damaged, or no archive of shoptune ({error})") from None


def _is_plain_folder(entry: zipfile.ZipInfo) -> bool:
    """Other programs add entries for folders when they pack the same files again."""
    return entry.is_dir() and all(map(layout.is_plain_name, entry.filename[:-1].split("/")))


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}. Nothing was restored")
