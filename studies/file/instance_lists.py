"""A study's training and test instances, each under a name that no other has."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from instances.design import Designed, extended, generated
from instances.errors import InputError
from instances.interface import AnyInstance
from instances.model import Instance
from solver.parameters.ranges import Value
from solver.problems.registry import problem_for, problem_of
from studies.file.document import Document
from studies.file.schema import SourceTable, StudyFile

_MOST_PARTS = 8  # of a path, in a name


class StudyInstances(NamedTuple):
    """The instances under the keys `instances` and `test_instances`."""

    training: tuple[AnyInstance, ...]
    test: tuple[AnyInstance, ...]
    factors: dict[str, dict[str, Value]]  # see `Definition`
    families: dict[str, str]


@dataclass
class _Listed:
    instance: AnyInstance
    key: str  # the list that it is in
    index: int  # its source's place in that list
    source: str
    file: Path | None  # None if its name is fixed: by the user, the catalogue or the generator
    factors: Mapping[str, Value]
    family: str | None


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
    training, test = _distinct(listed, "instances"), _distinct(listed, "test_instances")
    return StudyInstances(training, test, _factors(document, listed), _families(listed))


def _read(document: Document, key: str, sources: Sequence[SourceTable]) -> Iterator[_Listed]:
    for index, source in enumerate(sources):
        found: list[_Listed] = []
        with document.at(key, index):
            is_design = source.generate is not None or source.extend is not None
            loaded = [] if source.generate is not None else _load(document, source)
            files = [None if is_design else file for _, file in loaded]
            shops = [Designed(instance) for instance, _ in loaded]  # type: ignore[arg-type]
        if is_design:
            shops = _design(document, source, shops, key, index)
        with document.at(key, index):
            for (instance, factors, family), file in zip_longest(shops, files):
                factors = {**factors, **_own_factors(source, instance)}
                place = key, index, source.path or instance.name
                found.append(_Listed(instance, *place, file, factors, source.family or family))
            if source.name and len(found) > 1:
                raise InputError(f"one name is given to the {len(found)} instances of {source.path or 'a design'}")
        if source.name:
            found[0].instance = found[0].instance.renamed(source.name)
            found[0].file = None
        yield from found


def _design(document: Document, source: SourceTable, shops: list[Designed], *place: str | int) -> list[Designed]:
    """What `source` generates; or its `shops`, extended."""
    if problem_for(source.format).instance_type is not Instance:
        raise document.error("only shops can be generated or extended", *place)
    if source.generate is not None:
        with document.at(*place, "generate"):
            if others := source.model_fields_set - {"generate", "extend", "name", "factors", "family"}:
                raise InputError(f"generated shops have no `{min(others)}`")
            shops = generated(source.generate, will_be_extended=source.extend is not None)
    if source.extend is not None:
        with document.at(*place, "extend"):
            shops = extended(shops, source.extend)
    return shops


def _own_factors(source: SourceTable, instance: AnyInstance) -> Mapping[str, Value]:
    """A copy of a study repeats those of a design, which may be some that each shop has."""
    if source.factors:
        known = problem_of(instance).factors(instance)
        for name, level in source.factors.items():
            if known.get(name, level) != level:
                raise InputError(f"factors: {instance.name} has {name} = {known[name]:g} by itself; use another name")
    return source.factors


def _factors(document: Document, listed: Sequence[_Listed]) -> dict[str, dict[str, Value]]:
    """An instance that is listed twice has the factors of both entries."""
    found: dict[str, dict[str, Value]] = {}
    for entry in listed:
        for name, level in entry.factors.items():
            earlier = found.setdefault(entry.instance.name, {}).setdefault(name, level)
            if earlier != level:
                cause = f"{entry.instance.name} is listed twice, with {name} = {earlier} and with {name} = {level}"
                raise document.error(cause, entry.key, entry.index)
    return found


def _families(listed: Sequence[_Listed]) -> dict[str, str]:
    """Of those that have relatives: by the user's or the design's word, or else by what their problem sees."""
    heads: dict[Hashable, str] = {}
    families: dict[str, str] = {}
    for entry in sorted(listed, key=lambda entry: entry.family is None):
        name = entry.instance.name
        core = problem_of(entry.instance).core(entry.instance) or name
        head = heads.setdefault(core, entry.family or name)
        families.setdefault(name, entry.family or head)
    sizes = Counter(families.values())
    return {name: family for name, family in families.items() if sizes[family] > 1}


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
            if first.factors and first.source == entry.source:
                cause += "; put all levels into one design, since its smallest crew decides the others"
            elif document.is_dict:
                cause += '; rename one with {"path": instance, "name": "..."}'
            else:
                cause += f', from {first.source} and {entry.source}; rename one with {{ path = "...", name = "..." }}'
            raise document.error(cause, entry.key, entry.index)


def _distinct(listed: Sequence[_Listed], key: str) -> tuple[AnyInstance, ...]:
    """One that is listed twice counts once."""
    return tuple(dict.fromkeys(entry.instance for entry in listed if entry.key == key))
