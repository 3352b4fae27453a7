"""A study with all that it reads. Studies make one, and the ledger keeps it."""

from collections.abc import Mapping
from dataclasses import dataclass

from instances.interface import AnyInstance


@dataclass(frozen=True)
class StudyCopy:
    """All paths are relative to one folder, and lead nowhere outside it.

    Attributes:
        study_file: The path of the study file, which is among `files`.
        files: Each file's content, and whether it is executable.
        instances: The instances, each of which stands for a JSON file, or for its attachment if it has one.
        outside: Absolute paths of programs and code that the solvers need, and that the copy lacks.
    """

    study_file: str
    files: Mapping[str, tuple[bytes, bool]]
    instances: Mapping[str, AnyInstance]
    outside: tuple[str, ...] = ()
