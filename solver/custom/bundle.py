"""A solver's files, whose hashes count towards its version.

A `Bundle` is carried by value, to reach nodes that share no file system. Others stay where they are, such as a program.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from instances.errors import InputError, ShoptuneError, quote
from instances.files.cache import writable_cache
from instances.files.digests import file_digest

MAX_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Bundle:
    digest: str
    files: dict[str, tuple[bytes, bool]] = field(repr=False)  # relative path -> content, and whether it is executable

    @classmethod
    def of(cls, root: Path, paths: Iterable[Path]) -> "Bundle":
        files, size = {}, 0
        for path in sorted(set(paths)):
            try:
                size += path.stat().st_size
                if size > MAX_BYTES:
                    raise InputError(f"{path}: a solver's files may be {MAX_BYTES // 2**20} MiB in all")
                name, content = path.relative_to(root).as_posix(), path.read_bytes()
            except OSError as error:
                raise InputError(f"{path}: cannot read it: {error.strerror}") from None
            files[name] = content, os.access(path, os.X_OK)
        return cls.holding(files)

    @classmethod
    def holding(cls, files: dict[str, tuple[bytes, bool]]) -> "Bundle":
        """Of files that are read already."""
        digest = hashlib.sha256()
        for name, (content, _) in files.items():
            digest.update(os.fsencode(name) + b"\0" + hashlib.sha256(content).digest())
        return cls(digest.hexdigest()[:16], files)

    def write(self, folder: Path) -> None:
        """Copies all files into `folder`."""
        for name in self.files:
            self.write_file(name, folder)

    def write_file(self, name: str, folder: Path) -> None:
        """Copies the file of that relative `name` into `folder`."""
        content, executable = self.files[name]
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        (folder / name).chmod(0o700 if executable else 0o600)

    def unpacked(self) -> Path:
        """A folder with the files, shared by the processes of one machine."""
        folder = writable_cache("solvers") / self.digest
        if not folder.is_dir():
            draft = Path(tempfile.mkdtemp(dir=folder.parent))
            try:
                self.write(draft)
                draft.rename(folder)
            except OSError:
                shutil.rmtree(draft)
                if not folder.is_dir():  # else another worker was quicker
                    raise
        return folder


def matching_files(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """The files that the patterns name, and all files in the folders that they name."""
    files = []
    for pattern in patterns:
        if not pattern.strip("./") or os.path.isabs(pattern) or ".." in Path(pattern).parts:
            raise InputError(f"{quote(pattern)} must name files inside the study's folder")
        found = [file for path in folder.glob(pattern) for file in files_under(path)]
        if not found:
            raise InputError(f"the pattern {quote(pattern)} matches no file in {folder}")
        files += found
    return files


def files_under(path: Path) -> list[Path]:
    inside = (file for file in path.rglob("*") if not {"__pycache__", ".git"} & set(file.relative_to(path).parts))
    return [file for file in inside if file.is_file()] if path.is_dir() else [path]


@dataclass(frozen=True)
class Pinned:
    """`path` is where the study found the file. Another node may have it as `name` in a folder of a search path."""

    path: str
    name: str
    digest: str

    @classmethod
    def of(cls, path: str | Path, name: str | None = None) -> "Pinned":
        """The file as it is now."""
        try:
            return cls(str(path), name or os.path.basename(path), file_digest(str(path)))
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from None

    def locate(self, search_path: Iterable[str]) -> str:
        """Where this node has the file. Raises if it has none, or another."""
        places = [self.path, *(os.path.join(folder, self.name) for folder in search_path)]
        found = next(filter(os.path.isfile, places), None)
        if found is None:
            raise ShoptuneError(f"{self.path} is missing; it does not travel, so it must be on every node")
        if file_digest(found) != self.digest:
            raise ShoptuneError(
                f"{found} is not the file that the study started with: it was edited, or this node has another build"
            )
        return found
