"""A solver's files, carried by value: they reach nodes that share no file system, and their hash is its version."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from instances.errors import InputError, quote
from instances.files.cache import writable_cache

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
