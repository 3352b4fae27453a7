"""The file of a saved function. The function is a pickle within the pickle, which only a run opens."""

import pickle
import sys
from dataclasses import dataclass, field
from typing import Any

from instances.errors import InputError
from solver.parameters.ranges import Parameter

SUFFIX = ".pickle"
_FORMAT = b"shoptune function 1"
_PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True)
class FunctionFile:
    """A function, and all that a study must know of it without running it."""

    name: str
    version: str
    summary: str
    parameters: dict[str, Parameter]
    rules: dict[str, Any]  # as `tunable` leaves them
    reads_names: bool
    uncovered: tuple[str, ...]
    places: dict[str, str]  # what an error message calls each file or cell that its code came from
    files: dict[str, tuple[bytes, bool]] = field(repr=False)  # modules that it imports, and files that it names
    pickled: bytes = field(repr=False)
    mentions_names: bool = False  # earlier files lack it

    def to_bytes(self) -> bytes:
        """Two lines say what the file is and which Python can run it."""
        return b"\n".join([_FORMAT, _PYTHON.encode(), pickle.dumps(vars(self))])

    @classmethod
    def from_bytes(cls, data: bytes, place: str) -> "FunctionFile":
        """Refuses a file of another Python, whose bytecode could crash this one."""
        form, _, rest = data.partition(b"\n")
        python, _, content = rest.partition(b"\n")
        if form != _FORMAT:
            raise InputError(f"{place}: this is not a function that shoptune has saved")
        if python != _PYTHON.encode():
            raise InputError(
                f"{place}: the function was saved by {python[:40].decode(errors='replace')}, and this is {_PYTHON}; "
                "use that Python, or run the study again from the function's source"
            )
        try:
            return cls(**pickle.loads(content))
        except Exception as error:
            raise InputError(f"{place}: the saved function is damaged: {error}") from None
