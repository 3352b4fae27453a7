"""An opaque instance as one run sees it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from instances.opaque import OpaqueInstance


@contextmanager
def linked(instance: OpaqueInstance) -> Iterator[OpaqueInstance]:
    """Its `path` is a link under the file's own name. What is written beside the link is gone afterwards."""
    if instance.path is None:
        yield instance
        return
    with TemporaryDirectory(prefix="shoptune-run-", ignore_cleanup_errors=True) as folder:
        link = Path(folder, os.path.basename(instance.file_name) or "instance")
        link.symlink_to(instance.path.absolute())
        yield replace(instance, path=link)


def as_word(instance: OpaqueInstance) -> str:
    """What `{instance}` stands for."""
    return str(instance.path or instance.text)
