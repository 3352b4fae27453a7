"""Bringing an instance's attachment to nodes that share no file system with the driver."""

from functools import partial
from typing import Any, NamedTuple

import ray
from filelock import FileLock

from instances.files.access import replacing
from instances.files.cache import writable_cache
from instances.interface import AnyInstance, Attachment
from solver.problems.registry import problem_of

_PIECE_BYTES = 2**24


class Shipment(NamedTuple):
    """An instance, with references to its file's pieces in Ray's object store. A node fetches those only if it must."""

    instance: AnyInstance
    attachment: Attachment
    pieces: list[Any] | None  # None if the file is gone or changed; its runs will then say so

    @classmethod
    def of(cls, instance: AnyInstance, attachment: Attachment) -> "Shipment":
        if not attachment.is_here():
            return cls(instance, attachment, None)
        with attachment.path.open("rb") as file:
            return cls(instance, attachment, [ray.put(piece) for piece in iter(partial(file.read, _PIECE_BYTES), b"")])

    def received(self) -> AnyInstance:
        """The instance, with the path that its file has on this node."""
        if self.pieces is None or self.attachment.is_here():
            return self.instance
        folder = writable_cache("opaque") / self.attachment.content
        copy = self.attachment._replace(path=folder / self.attachment.name)
        with FileLock(f"{folder}.lock"):
            if not copy.is_here():
                with replacing(copy.path) as draft, draft.open("wb") as file:
                    for piece in self.pieces:
                        file.write(ray.get(piece))
        return problem_of(self.instance).with_attachment_at(self.instance, copy.path)
