"""An instance of any problem: a file that only the user's solver understands."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from instances.errors import InputError
from instances.files.digests import file_digest
from instances.files.limits import MAX_OPAQUE_BYTES
from instances.interface import Attachment

OPAQUE = "opaque"  # the value of `format` in a study


@dataclass(frozen=True)
class OpaqueInstance:
    """What a Python solver gets in place of a shop. Its `name`, `path`, `text` and `arguments` are public.

    Attributes:
        name: Its name in the study.
        path: Where this machine has the file; None for an instance that is only a `text`.
        file_name: The last part of the path that the study found it under. A solver may go by its suffix.
        content: The file's SHA-256.
        size: The file's size in bytes.
        text: What stands for the instance, if it is no file.
        arguments: Further words that go with it to the solver.
        number: Its id, for a solver that is told one.

    Example:
        >>> import shoptune
        >>> def count_lines(instance: shoptune.OpaqueInstance, params, budget, seed):
        ...     return len(instance.path.read_text().splitlines())
        >>> shoptune.OpaqueInstance("sphere", text="f1").path is None
        True
    """

    name: str
    path: Path | None = field(default=None, compare=False)
    file_name: str = field(default="", compare=False)
    content: str = ""
    size: int = 0
    text: str | None = None
    arguments: tuple[str, ...] = ()
    number: int | str | None = None

    @classmethod
    def of_file(cls, path: Path) -> "OpaqueInstance":
        """The file at `path`, which is hashed and never held in memory. It is named for the file."""
        try:
            size = path.stat().st_size
            if size > MAX_OPAQUE_BYTES:
                raise InputError(f"{path}: larger than the limit of {MAX_OPAQUE_BYTES // 2**30} GiB for an instance")
            content = file_digest(str(path))
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from None
        name = os.fsencode(path.stem).decode(errors="replace")
        return cls(name, Path(os.path.abspath(path)), path.name, content, size)

    @cached_property
    def digest(self) -> str:
        """Covers all that a solver is given, except for names."""
        given = [OPAQUE, self.content, self.text, self.arguments, self.number]
        return hashlib.sha256(json.dumps(given).encode()).hexdigest()

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the problem, whatever its place in a list. Seeds follow from it."""
        return replace(self, number=None).digest

    @cached_property
    def edition(self) -> str:
        """As `digest`, but it also covers the file's name."""
        return hashlib.sha256(json.dumps([self.digest, self.file_name]).encode()).hexdigest()

    def renamed(self, name: str) -> "OpaqueInstance":
        """The same instance under another `name`."""
        return replace(self, name=name)


def file_of(instance: OpaqueInstance) -> Attachment | None:
    """None for an instance that is only a text."""
    return Attachment(instance.path, instance.file_name, instance.content) if instance.path else None


@contextmanager
def linked(instance: OpaqueInstance, within: str | None = None) -> Iterator[OpaqueInstance]:
    """Its `path` is a link under the file's own name. What is written beside the link is gone afterwards.

    The link's folder is made `within` this one, or else among the temporary files.
    """
    if instance.path is None:
        yield instance
        return
    with TemporaryDirectory(prefix="shoptune-run-", dir=within, ignore_cleanup_errors=True) as folder:
        link = Path(folder, os.path.basename(instance.file_name) or "instance")
        link.symlink_to(instance.path.absolute())
        yield replace(instance, path=link)


def as_words(instance: OpaqueInstance) -> list[str]:
    """What stands for it on a command line."""
    return [str(instance.path or instance.text), *instance.arguments]
