"""Files that stay where they are, such as a program on the PATH. Their hashes count towards a solver's version."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from instances.errors import InputError, ShoptuneError
from instances.files.digests import file_digest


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
