"""The address under which an MLflow database knows a workspace's folder of artifacts."""

import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote, urlparse

from instances.files.cache import writable_cache
from solver.keys import stable_hash
from tracking.mirror.target import RefusedError
from tracking.workspace import ARTIFACTS, Workspace

_RUNS_PART = len("/") + 32 + len("/artifacts")  # what MLflow adds to an experiment's location
_LONGEST_IN_SQLITE = 2000  # SQLite ignores the width of a column, but MLflow's client has a limit of its own
_LONGEST_ELSEWHERE = 200 - _RUNS_PART  # the width of `runs.artifact_uri`
_OF_A_WORKSPACE = re.compile(rf"file:.*/{ARTIFACTS}(/[0-9a-f]{{32}}/artifacts)?")


def longest_location(uri: str) -> int:
    """The characters that an experiment's location may have in the database at `uri`, so that its runs fit."""
    return _LONGEST_IN_SQLITE if uri.startswith("sqlite") else _LONGEST_ELSEWHERE


def artifact_root(workspace: Workspace, uri: str) -> str:
    """A file URI that fits the database at `uri`. Where the path is too long, it leads through a link in the cache."""
    longest = longest_location(uri)
    for location in (workspace.artifacts.as_uri(), _unescaped_uri(workspace.artifacts)):
        if len(location) <= longest:
            return location
    link = writable_cache("links") / stable_hash(str(workspace.folder))[:16]
    location = _unescaped_uri(link / ARTIFACTS)
    if len(location) > longest:
        raise RefusedError(
            f"the paths of the workspace and of the cache are both too long for this database, which has room for "
            f"{longest} characters; set SHOPTUNE_CACHE to a folder with a shorter path"
        )
    with suppress(FileExistsError):
        link.symlink_to(workspace.folder)
    return location


def is_of_a_workspace(location: str) -> bool:
    """Whether an experiment's or a run's artifacts lie in some workspace of shoptune."""
    return bool(_OF_A_WORKSPACE.fullmatch(location))


def lies_in(location: str, folder: Path) -> bool:
    """Whether a location of artifacts, which is a URI or a plain path, is inside that folder."""
    if location.startswith("file:"):
        location = unquote(urlparse(location).path)
    return location.startswith("/") and Path(location).resolve().is_relative_to(folder.resolve())


def _unescaped_uri(path: Path) -> str:
    """Letters of other alphabets stay as they are: escaped, each would take six or nine characters."""
    return "file://" + "".join(letter if letter.isalnum() else quote(letter) for letter in str(path))
