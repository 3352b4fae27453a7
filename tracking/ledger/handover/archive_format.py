"""The format of an archive: a ZIP file with a manifest, the ledger's rows as JSON lines, and the study's files."""

import unicodedata
from pathlib import PurePosixPath
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

FORMAT = "shoptune-archive/1"
MANIFEST = "manifest.json"
ROWS = "ledger/{}.jsonl"  # its first line names the columns; a BLOB is in Base64
FILES = "study/"
OPAQUE = "opaque/"  # then a file's SHA-256

MOST_BYTES = 32 * 2**30  # unpacked
MOST_FILE_BYTES = 2**30  # of the study's files together
MOST_MEMBERS = 100_000
MOST_LINE_BYTES = 2**27
MOST_RATIO = 200  # of unpacked to packed size, above FREE_BYTES
FREE_BYTES = 2**26
_LONGEST_PART = 255


def is_plain_name(name: str) -> bool:
    """Whether `name` can only mean one entry of a folder."""
    has_control = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
    return not has_control and name not in ("", ".", "..") and "/" not in name and len(name.encode()) <= _LONGEST_PART


def _plain_name(name: str) -> str:
    if not is_plain_name(name):
        raise ValueError(f"{name!r} is not a plain name")
    return name


def _inside(path: str) -> str:
    if not all(map(is_plain_name, path.split("/"))):
        raise ValueError(f"the path {path!r} does not stay inside its folder")
    return path


PlainName = Annotated[str, AfterValidator(_plain_name)]
InsidePath = Annotated[str, AfterValidator(_inside)]


class Manifest(BaseModel):
    """What an archive holds."""

    model_config = ConfigDict(extra="forbid", strict=True)

    format: Literal["shoptune-archive/1"]
    name: PlainName
    studies: list[PlainName] = Field(min_length=1)  # with the other stages of its file
    versions: dict[str, str]  # of shoptune, Python and the libraries, when the study last ran
    study_file: InsidePath | None  # within FILES
    executable: list[InsidePath]  # within FILES
    outside: list[str]  # see `StudyCopy`
    opaque: dict[InsidePath, Annotated[str, Field(pattern="^[0-9a-f]{64}$")]] = {}  # from a path within FILES to a hash
    members: dict[InsidePath, str]  # each one's SHA-256

    @property
    def file_paths(self) -> list[str]:
        """Those of the study's files, within FILES."""
        return [member.removeprefix(FILES) for member in self.members if member.startswith(FILES)]

    def clashing_path(self) -> str | None:
        """A file that is there twice, or that another has as its folder."""
        if both := self.opaque.keys() & set(self.file_paths):
            return min(both)
        paths = {*self.file_paths, *self.opaque}
        folders = {str(folder) for path in paths for folder in PurePosixPath(path).parents}
        return min(paths & folders, default=None)
