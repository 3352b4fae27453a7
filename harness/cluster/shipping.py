"""Bringing an opaque instance's file to nodes that share no file system with the driver."""

from dataclasses import replace
from typing import Any, NamedTuple

import ray
from filelock import FileLock

from instances.files.access import replacing
from instances.files.cache import writable_cache
from instances.opaque import OpaqueInstance

_PIECE_BYTES = 2**24


class Shipment(NamedTuple):
    """An instance, with references to its file's pieces in Ray's object store. A node fetches those only if it must."""

    instance: OpaqueInstance
    pieces: list[Any]

    @classmethod
    def of(cls, instance: OpaqueInstance) -> "Shipment":
        """Without pieces if the file is gone or changed; its runs will then say so."""
        pieces = []
        if instance.path and instance.is_here():
            with instance.path.open("rb") as file:
                while piece := file.read(_PIECE_BYTES):
                    pieces.append(ray.put(piece))
        return cls(instance, pieces)

    def received(self) -> OpaqueInstance:
        """The instance, with the path that its file has on this node."""
        if self.instance.is_here() or (self.instance.size and not self.pieces):
            return self.instance
        folder = writable_cache("opaque") / self.instance.content
        copy = replace(self.instance, path=folder / self.instance.file_name)
        with FileLock(f"{folder}.lock"):
            if not copy.is_here():
                with replacing(folder / self.instance.file_name) as draft, draft.open("wb") as file:
                    for piece in self.pieces:
                        file.write(ray.get(piece))
        return copy
