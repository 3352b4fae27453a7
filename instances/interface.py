"""What an instance of any problem has. All else about it is known only to its problem: see `solver.problems`."""

import os
from pathlib import Path
from typing import NamedTuple, Protocol, Self

from instances.errors import ShoptuneError
from instances.files.digests import file_digest


class AnyInstance(Protocol):
    """A shop, an opaque file, or an instance of a further problem. It is immutable, and can be pickled."""

    @property
    def name(self) -> str:
        """What its study calls it."""

    @property
    def digest(self) -> str:
        """A hash of all that can change a result, without names. It is in the key of each run."""

    @property
    def fingerprint(self) -> str:
        """A hash of what makes it the same task, however it is written down. Seeds follow from it."""

    @property
    def edition(self) -> str:
        """A hash of all that is stored of it, with the names of its parts. The ledger keeps it under this."""

    def renamed(self, name: str) -> Self:
        """The same instance under another `name`."""


class Attachment(NamedTuple):
    """A file that is part of an instance, and may be too large to hold in memory."""

    path: Path  # where this machine has it
    name: str  # as the study found it; a solver may go by its suffix
    content: str  # its SHA-256

    def is_here(self) -> bool:
        """Whether this machine has the file at `path`, as the study found it."""
        return os.path.isfile(self.path) and file_digest(str(self.path)) == self.content

    def check_here(self) -> None:
        """Raises unless `is_here`."""
        if not self.is_here():
            raise ShoptuneError(f"the instance {self.path} was changed or removed after the study began")
