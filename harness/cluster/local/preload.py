"""Imported first by each worker of our own Ray, to spare it 25 MB.

Ray imports Arrow before a worker's first call, only to register serialisers that we have no use for, and goes on if it
is missing. So it is missing once; a solver that wants it gets it.
"""

import sys
from typing import Any


class _NoArrowOnce:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        if name == "pyarrow":
            sys.meta_path.remove(_NoArrowOnce)
            raise ModuleNotFoundError(name, name=name)


sys.meta_path.insert(0, _NoArrowOnce)
