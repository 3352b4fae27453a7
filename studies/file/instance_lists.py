"""A study's training and test instances, each under a name that no other has."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from instances.errors import InputError
from instances.interface import AnyInstance
from solver.problems.registry import problem_for
from studies.file.document import Document
from studies.file.schema import SourceTable, StudyFile

_MOST_PARTS = 8  # of a path, in a name


class StudyInstances(NamedTuple):
    """The instances under the keys `instances` and `test_instances`."""

    training: tuple[AnyInstance, ...]
    test: tuple[AnyInstance, ...]


@dataclass
class _Listed:
    instance: AnyInstance
    key: str  # the list that it is in
    index: int  # its source's place in that list
    source: str
    file: Path | None  # None if its name is fixed: by the user, the catalogue or the generator


def load_study_instances(document: Document, file: StudyFile) -> StudyInstances:
    """Reads both lists of `file`. Where different files give one name, as in `edata/la01.fjs`, their folders join it.

    Errors name their line in `document`.
    """
    listed = [*_read(document, "instances", file.instances), *_read(document, "test_instances", file.test_instances)]
    by_name = defaultdict(list)
    for entry in listed:
        by_name[entry.instance.name].append(entry)
    for namesakes in by_name.values():
        _tell_apart(namesakes)
    _refuse_namesakes(document, listed)
    return StudyInstances(_distinct(listed, "instances"), _distinct(listed, "test_instances"))


def _read(document: Document, key: str, sources: Sequence[SourceTable]) -> Iterator[_Listed]:
    for index, source in enumerate(sources):
        found: list[_Listed] = []
        with document.at(key, index):
            for instance, file in _load(document, source):
                found.append(_Listed(instance, key, index, source.path or instance.name, file))
            if source.name and len(found) > 1:
                raise InputError(f"one name is given to the {len(found)} instances of {source.path}")
        if source.name:
            found[0].instance = found[0].instance.renamed(source.name)
            found[0].file = None
        yield from found


def _load(document: Document, source: SourceTable) -> Sequence[tuple[AnyInstance, Path | None]]:
    """Each instance with the user's file that it is from."""
    if source.path and (given := document.instances.get(source.path)):
        if source.format or source.columns:
            raise InputError("`format` and `columns` are for a file, and this instance is already read")
        return [(given, None)]
    return problem_for(source.format).load(source.source(), document.path.parent)


def _tell_apart(namesakes: list[_Listed]) -> None:
    """Renames them, if they differ, by as few of their folders as it takes. Copies of one instance keep one name."""
    originals: dict[str, _Listed] = {}
    for entry in namesakes:
        originals.setdefault(entry.instance.digest, entry)
    if len(originals) == 1:
        return
    candidates = {digest: _longer_names(entry) for digest, entry in originals.items()}
    for attempt in range(max(map(len, candidates.values()))):
        names = {digest: longer[min(attempt, len(longer) - 1)] for digest, longer in candidates.items()}
        if len(set(names.values())) == len(names):
            for entry in namesakes:
                if entry.file:
                    entry.instance = entry.instance.renamed(names[entry.instance.digest])
            return


def _longer_names(entry: _Listed) -> list[str]:
    """With one folder, with two, and so on; and then the same with the file's suffix."""
    name = entry.instance.name
    if entry.file is None:
        return [name]
    file = entry.file.absolute()
    folders = file.parent.resolve().parts[1:]
    if name == file.stem:
        paths = [(*folders, name), (*folders, file.name)]
    else:
        paths = [(*folders, file.stem, name), (*folders, file.name, name)]
    return ["/".join(path[-depth:]) for path in paths for depth in range(2, _MOST_PARTS + 1)]


def _refuse_namesakes(document: Document, listed: Sequence[_Listed]) -> None:
    firsts: dict[str, _Listed] = {}
    for entry in listed:
        first = firsts.setdefault(entry.instance.name, entry)
        if first.instance != entry.instance:
            cause = f"two different instances are named {entry.instance.name!r}"
            if document.is_dict:
                cause += '; rename one with {"path": instance, "name": "..."}'
            else:
                cause += f', from {first.source} and {entry.source}; rename one with {{ path = "...", name = "..." }}'
            raise document.error(cause, entry.key, entry.index)


def _distinct(listed: Sequence[_Listed], key: str) -> tuple[AnyInstance, ...]:
    """One that is listed twice counts once."""
    return tuple(dict.fromkeys(entry.instance for entry in listed if entry.key == key))
