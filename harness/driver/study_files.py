"""A study's files, when they come from the workspace and not from where the study first found them."""

import hashlib
import os
import shutil
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from instances.arguments import as_path, wrong_argument
from instances.errors import InputError
from instances.files.digests import file_digest
from solver.custom.bundle import Bundle
from solver.problems.registry import stored_text
from studies.file.loading import built_in_studies
from studies.file.portable.paths import INPUTS, INSTANCE_KEYS, SOLVER_KEYS
from studies.file.portable.python_keys import document_of
from studies.file.stages import StudyFileStages, StudySource
from studies.keys import as_list
from tracking.ledger.connection import open_ledger
from tracking.ledger.handover.copies import KeptCopy, keep_copy, read_copy
from tracking.ledger.reader import StudyRecords, file_studies, study_names
from tracking.records.definition import Definition, StoredStudy
from tracking.records.study_copy import StudyCopy
from tracking.workspace import Workspace


def check_source(study: object) -> None:
    """Checks the argument `study` of a public call."""
    if isinstance(study, Mapping):
        return
    if not isinstance(study, str | os.PathLike):
        raise wrong_argument("study", "a path, or a dict with the keys of a study file", study)
    as_path("study", study)  # only checked: as a Path, "./name" would become the name of a built-in study


def keep_files(workspace: Workspace, study: str, copy: StudyCopy) -> None:
    """Stores the `copy` of a `study` that is about to run."""
    with workspace.driving(study), open_ledger(workspace, create=True) as ledger:
        keep_copy(ledger, study, copy)


def stored_study_file(source: StudySource, workspace: Workspace) -> Path | None:
    """The file of the stored study that `source` names, unless it could mean a file or a built-in study."""
    if not isinstance(source, str) or not workspace.ledger.is_file() or source in built_in_studies():
        return None
    if os.path.isfile(source):
        return None
    with open_ledger(workspace) as ledger:
        name = file_studies(ledger, source)[0]
        copy = read_copy(ledger, name) if name in study_names(ledger) else None
        if copy is None:
            return None
        folder = Path(StudyRecords(ledger, name).study().folder)
    if root := _restored_root(copy, folder, workspace):
        return root / copy.study_file  # its receiver may have edited it
    if os.path.isfile(f"{source}.toml"):
        return None  # the user has more likely left out its suffix, and the copy would lack their edits
    return copy.unpacked() / copy.study_file


def _restored_root(copy: KeptCopy, folder: Path, workspace: Workspace) -> Path | None:
    """Where `restore` put `copy`, if it did, and the study file is still there."""
    root = _possible_root(copy, folder, workspace)
    return root if root and (root / copy.study_file).is_file() else None


def _possible_root(copy: KeptCopy, folder: Path, workspace: Workspace) -> Path | None:
    """Where `restore` would have put `copy`. The study last ran in `folder`, and the workspace may have moved since."""
    depth = len(Path(copy.study_file).parent.parts)
    match folder.parts[: len(folder.parts) - depth]:
        case (*_, workspace.restored.name, name) if name != os.pardir:
            return workspace.restored / name
    return None


def code_folder(connection: Connection, study: str) -> Path | None:
    """A folder that stands for that of `study`, with its solvers' code as it was when it last ran."""
    copy = read_copy(connection, study, with_instances=False)
    return copy and (copy.bundle.unpacked() / copy.study_file).parent


def copy_now(records: StudyRecords) -> KeptCopy:
    """For a study of an earlier release, which kept no copy. Raises if its files are gone, or have changed."""
    study = records.study()
    keys = tomllib.loads(study.text)
    keys["name"] = study.definition.stage.of if study.definition.stage else study.name
    if "stages" not in keys:
        keys |= _from_ledger(keys, records, study.definition)
    file = StudyFileStages(document_of(keys, Path(study.folder)))
    for planned in file.planned:
        own = [
            contender.solver for contender in planned.contenders + planned.baselines if not contender.solver.built_in
        ]
        versions = {solver.version for solver in study.definition.all_solvers}
        if planned.name == study.name and (changed := [solver for solver in own if solver.version not in versions]):
            raise InputError(f"{changed[0].name} has changed since the study ran")
    copy = file.copy()
    instances = {path: (stored_text(instance).encode(), False) for path, instance in copy.instances.items()}
    return KeptCopy(copy.study_file, Bundle("", {**copy.files, **instances}), copy.outside)


def _from_ledger(keys: Mapping[str, Any], records: StudyRecords, definition: Definition) -> dict[str, Any]:
    """The instances and the values of parameter files, in place of their paths in `keys`."""
    found: dict[str, Any] = {}
    for key in INSTANCE_KEYS:
        found[key] = [records.instance(name) for name in getattr(definition, key)]
    for key in SOLVER_KEYS:
        found[key] = as_list(keys.get(key, []))
        for table, solver in zip(found[key], getattr(definition, key), strict=False):
            if isinstance(table.get("params"), str):
                table["params"] = solver.params
    return found


def edited_files(copy: KeptCopy, study: StoredStudy, workspace: Workspace) -> list[Path]:
    """The files in the folder of `study` that were edited after it last ran, and so differ from its `copy`."""
    folder = Path(study.folder)
    home = Path(copy.study_file).parent
    root = _restored_root(copy, folder, workspace) or Path(*folder.parts[: len(folder.parts) - len(home.parts)])
    kept = {root / path: hashlib.sha256(content).hexdigest() for path, (content, _) in copy.bundle.files.items()}
    kept |= {root / path: stored.name for path, stored in copy.attachments.items()}
    as_written = hashlib.sha256(study.text.encode()).hexdigest()  # the copy's study file is in a form of our own
    inputs = (root / home / INPUTS).rglob("[!.]*")  # one that ran after an edit has another path in the copy
    edited = []
    for file in sorted({*kept, *inputs}):
        with suppress(OSError):
            is_newer = file.is_file() and file.stat().st_mtime > study.updated
            if is_newer and file_digest(str(file)) not in (kept.get(file), as_written):
                edited.append(file)
    return edited


def remove_unchanged(copy: KeptCopy, folder: Path, workspace: Workspace) -> None:
    """Removes what `restore` wrote of `copy` for a study whose paths start at `folder`. Edited and new files stay."""
    root = _possible_root(copy, folder, workspace)
    if root is None:
        return
    if (root / copy.study_file).is_file():  # it shows that the folder is this study's, so it goes last
        for link in list(root.rglob("*")):
            if link.is_symlink() and link.resolve().parent == workspace.attachments.resolve():
                _detach(link)
        for path in sorted(copy.bundle.files, key=lambda path: path == copy.study_file):
            content, _ = copy.bundle.files[path]
            with suppress(OSError):
                if (root / path).read_bytes() == content:
                    (root / path).unlink()
    for inner, _, _ in os.walk(root, topdown=False):
        with suppress(OSError):
            os.rmdir(inner)


def _detach(link: Path) -> None:
    """Removes a link to an attachment. If that was edited, a copy takes the link's place."""
    stored = link.resolve()
    if not stored.is_file() or file_digest(str(stored)) == stored.name:
        link.unlink()
        return
    draft = link.with_name(f".{stored.name}")  # after a kill, the next attempt takes the same one
    try:
        shutil.copyfile(stored, draft)
        draft.replace(link)
    except OSError as error:
        raise InputError(f"{link} was edited, and cannot be kept: {error.strerror}") from None
