"""The lines of irace's files, which errors are blamed on."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from instances.errors import InputError
from instances.files.access import read_text
from studies.file.document import PlacedError

MAX_BYTES = 16 * 2**20


class Origin(NamedTuple):
    """Where something was written: a file, and its line if one is to blame; or an option of the command line."""

    path: Path | str
    line: int | None = None

    def error(self, cause: str) -> PlacedError:
        """The error to raise for a mistake here."""
        return PlacedError(f"{self}: {cause}")

    @contextmanager
    def blamed(self, subject: str = "") -> Iterator[None]:
        """Input errors raised inside name this place, and then the `subject`."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.error(f"{subject}: {error}" if subject else str(error)) from None

    def __str__(self) -> str:
        return f"{self.path}, line {self.line}" if self.line else str(self.path)


class Line(NamedTuple):
    """A line without its comment and its outer spaces."""

    text: str
    origin: Origin


def read_lines(path: Path) -> list[Line]:
    """Those that are not empty. As in irace, a `#` starts a comment even between quotes."""
    numbered = enumerate(read_text(path, MAX_BYTES).split("\n"), 1)
    lines = [Line(text.partition("#")[0].strip(), Origin(path, number)) for number, text in numbered]
    return [line for line in lines if line.text]
