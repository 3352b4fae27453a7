"""Finding a saved function again, from its file."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from solver.custom.bundle import Bundle
from solver.custom.function import FoundFunction, blaming
from solver.custom.importing import Code, importable
from solver.custom.saved_function.file import FunctionFile
from solver.custom.saved_function.pickling import unpickled
from solver.custom.sources import leads_outside
from solver.custom.workdir import working_directory
from solver.keys import stable_hash
from solver.results import RunError


def load_function(entry: str, folder: Path, extra: Sequence[Path] = ()) -> FoundFunction:
    """The function in the file `entry` of `folder`, whose runs also get the `extra` files. It is not loaded yet."""
    path = Path(os.path.abspath(folder / entry))
    [(content, _)] = Bundle.of(path.parent, [path]).files.values()
    saved = FunctionFile.from_bytes(content, str(path))
    added = Bundle.of(folder, [file.absolute() for file in extra])
    files = dict(added.files)
    if not leads_outside(entry):
        files[os.path.normpath(entry)] = content, False
    return FoundFunction(
        _Saved(content, added, str(folder)),
        saved.name,
        stable_hash(saved.version, added.digest)[:16] if extra else saved.version,
        saved.summary,
        saved.parameters,
        saved.rules,
        uncovered=saved.uncovered,
        reads_names=saved.reads_names,
        mentions_names=saved.mentions_names,
        files=files,
        outside=(str(path),) if leads_outside(entry) else (),
    )


@dataclass(frozen=True)
class _Saved:
    """It travels as the file's `content`, which `Solver.files` holds anyway, and each worker opens that once."""

    content: bytes = field(repr=False)
    added: Bundle
    folder: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _Saved, (self.content, self.added, self.folder)

    @cached_property
    def _saved(self) -> FunctionFile:
        return FunctionFile.from_bytes(self.content, "this worker")

    @cached_property
    def _code(self) -> Code:
        bundle = Bundle.holding(self._saved.files | self.added.files)
        return Code(
            version=stable_hash(self._saved.version, bundle.digest),
            bundle=bundle,
            folder=self.folder,
            roots=(),
            early_roots=(),
            files=frozenset(bundle.files),
            modules=frozenset(),
            pinned=(),
            outside=(),
            uncovered=(),
        )

    @contextmanager
    def opened(self, blame: str = "") -> Iterator[Callable[..., Any]]:
        """Each run has its own copy of the function, so it sees nothing that another left in a variable."""
        with (
            working_directory(self._code),
            blaming(RunError, blame, self._code, self._saved.places),
            importable(self._code),
        ):
            yield unpickled(self._saved.pickled)
