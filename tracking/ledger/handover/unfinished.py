"""Undoing a restore that did not finish, whether it failed or was killed.

The ledger's rows come in one transaction, but files have no rollback. So a restore first notes which paths it is going
to make. If its studies are not in the ledger afterwards, whoever finds that note removes the paths.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from instances.files.access import write_text
from tracking.ledger.connection import open_ledger
from tracking.ledger.handover.archive_format import is_plain_name
from tracking.ledger.handover.copies import COPIED_DIGESTS
from tracking.ledger.reader import study_names
from tracking.workspace import Workspace

_NOTE = "paths.json"


def draft_folder(place: Workspace) -> Path:
    """Holds the note and half-written files. It lasts only as long as a restore is unfinished."""
    return place.folder / ".restoring"


def note_new_paths(place: Workspace, studies: Sequence[str], paths: Iterable[Path]) -> None:
    """Call this before making any of `paths` for `studies`. Those that exist already will never be removed."""
    new = [str(path.relative_to(place.folder)) for path in paths if not os.path.lexists(path)]
    write_text(draft_folder(place) / _NOTE, json.dumps({"studies": studies, "paths": new}))


@contextmanager
def clearing_unfinished(place: Workspace) -> Iterator[None]:
    """Clears up before the block and after it. Such blocks take turns, so that no note of a living restore is found."""
    with place.lock("handover"):
        _clear(place)
        try:
            yield
        finally:
            _clear(place)


def _clear(place: Workspace) -> None:
    """The note goes last, so this too may be killed."""
    for path in _orphans(place):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
        with suppress(OSError):  # it holds something else
            path.parent.rmdir()
    shutil.rmtree(draft_folder(place), ignore_errors=True)


def _orphans(place: Workspace) -> list[Path]:
    """The noted paths that no study has. One that has run since may use an attachment."""
    file = draft_folder(place) / _NOTE
    if not (file.is_file() and place.ledger.is_file()):
        return []
    note = json.loads(file.read_text())
    with open_ledger(place) as ledger:
        if set(note["studies"]) & set(study_names(ledger)):
            return []
        used = {digest for [digest] in ledger.execute(COPIED_DIGESTS)}
    # Only entries of the workspace's folders: it may have come from someone else, and the note with it.
    paths = [path for path in map(Path, note["paths"]) if len(path.parts) == 2 and all(map(is_plain_name, path.parts))]
    return [place.folder / path for path in paths if path.name not in used]
