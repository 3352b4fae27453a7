"""A study file as the studies that it holds: one, or one for each stage and for each solver that a stage calibrates."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

from instances.errors import InputError, unknown
from solver.parameters.ranges import Params
from studies.file.document import Document, KeyPath, PlacedError
from studies.file.irace.scenario import Scenario, is_scenario, read_scenario
from studies.file.loading import read_study_file, study_of
from studies.file.portable.copying import copy_study, repeatable_text
from studies.file.portable.python_keys import document_of
from studies.file.schema import STUDY_KEYS, StagedFile, StageTable, WinnersTable
from studies.keys import as_list
from studies.kinds.kind import Kind
from studies.kinds.registry import DEFAULT_KIND, KINDS
from studies.study import Stage, Study
from tracking.records.study_copy import StudyCopy

StudySource = str | Path | Mapping[str, Any] | Document

_LONGEST_LABEL = 40  # in a study's name
Winners = Mapping[str, Params]  # by the name of the study that found them


class StageSolver(NamedTuple):
    """A solver's table in a stage."""

    entry: int  # its index in the file's list
    table: Any
    source: Study | None = None  # whose winner it is
    inherited: tuple[str, ...] = ()  # the parameters that it has from there


class Calibrated(NamedTuple):
    """A study of an earlier stage, with the table of the solver that it calibrates."""

    study: Study
    table: dict[str, Any]


def entrants_of(
    document: Document, entries: Any, place: KeyPath, earlier: Mapping[str, list[Calibrated]], winners: Winners
) -> list[StageSolver]:
    """Spells out a list of solvers.

    Args:
        document: The whole file.
        entries: The list, as the file has it.
        place: Where it stands in the file.
        earlier: What each earlier stage calibrates, by the stage's name.
        winners: Those found so far. For any other, its study's starting values stand in.
    """
    entrants = []
    for index, table in enumerate(as_list(entries)):
        if not isinstance(table, dict) or "winners_of" not in table:
            entrants.append(StageSolver(index, table))
            continue
        entry = document.validate(WinnersTable, table, *place, index)
        for source in _sources(document, entry.winners_of, earlier, (*place, index)):
            entrants.append(_winner(index, entry, source, winners))
    return entrants


def _sources(
    document: Document, name: str, earlier: Mapping[str, list[Calibrated]], place: KeyPath
) -> list[Calibrated]:
    """`name` is that of a stage, or "stage.label" for one of its solvers."""
    known = {stage: sources for stage, sources in earlier.items() if sources}
    for stage, sources in earlier.items():
        for source in sources:
            known[f"{stage}.{source.study.contenders[0].label}"] = [source]
    if found := known.get(name) or known.get(normalize("NFC", name)):
        return found
    cause = f"{unknown('stage', name, known)}; it must come earlier, and tune, sweep or run the table"
    raise document.error(cause, *place, "winners_of")


def _winner(index: int, entry: WinnersTable, source: Calibrated, winners: Winners) -> StageSolver:
    start = source.study.contenders[0]
    params = winners.get(source.study.name, start.params)
    label = entry.label or start.label
    if entry.suffix:
        label += f" {entry.suffix}"
    table = source.table | {"label": label, "params": params | entry.params}
    inherited = tuple(name for name in params if name not in entry.params)
    return StageSolver(index, table, source.study, inherited)


class StudyFileStages:
    """The studies of `source`: a file, an irace scenario, a built-in study's name, a dict of keys, or a document.

    Every mistake in any stage is found on reading, with starting values in the place of winners.

    Attributes:
        planned: All studies, as they are read in that way.
        name: That of the main study.
        report: Whether one report of all stages is asked for. A study without stages makes its own.
        scenario: What was read, if it is an irace scenario. Only that takes a `solver_version`.
    """

    def __init__(self, source: StudySource, solver_version: str | None = None) -> None:
        self._document = _document_of(source, solver_version)
        self.scenario = self._document if isinstance(self._document, Scenario) else None
        self._file: StagedFile | None = None
        if "stages" in self._document.data:
            self._file = self._document.validate(StagedFile, {"name": self._document.path.stem} | self._document.data)
            self._stages = _StageReader(self._document, self._file, {}).stages()
        else:
            self._stages = [[study_of(self._document)]]
        self.planned = [study for stage in self._stages for study in stage]
        self.name = self._file.name if self._file else self.planned[0].name
        self.report = bool(self._file and self._file.report)
        self._text = repeatable_text(self._document)

    def cores(self, asked: int | None, on_cluster: bool = False) -> int | None:
        """The most cores to use; None for all. Without `parallel`, irace makes one run at a time."""
        if asked or not self.scenario:
            return asked
        return self.scenario.cores or (None if on_cluster else 1)

    def notes(self, cores: int | None) -> list[str]:
        """What to say before the first run, when `cores` are used."""
        if not self.scenario:
            return []
        if cores == 1 and not self.scenario.cores:
            return [*self.scenario.notes, "One run is made at a time; `parallel` or --cpus allows more."]
        return list(self.scenario.notes)

    def copy(self) -> StudyCopy:
        """The file with all that it reads."""
        return copy_study(self._document, self.name, self._stages)

    def studies(self, winners: Winners) -> Iterator[Study]:
        """In order. Each is made only when it is asked for, so `winners` may grow in between."""
        if not self._file:
            yield replace(self.planned[0], text=self._text)
            return
        titles = {study.name: study.stage.title for study in self.planned if study.stage}
        for study in _StageReader(self._document, self._file, winners).studies():
            if study.stage and study.name == self.name:
                study = replace(study, stage=replace(study.stage, titles=titles))
            yield replace(study, text=self._text)


def _document_of(source: StudySource, solver_version: str | None) -> Document:
    if isinstance(source, str | os.PathLike) and is_scenario(Path(source)):
        return read_scenario(Path(source), solver_version)
    if solver_version is not None and not isinstance(source, Scenario):
        raise InputError("a solver version can only be given for an irace scenario; set `version` in a solver's table")
    if isinstance(source, Document):
        return source
    if isinstance(source, Mapping):
        return document_of(source, Path())
    return read_study_file(source)


@dataclass(frozen=True)
class _StageDocument(Document):
    """One study's keys. Errors name their place in the whole file."""

    index: int  # of the stage
    own: frozenset[str]  # the keys that are not taken from the top of the file
    entries: dict[str, list[int]]  # where its solvers and baselines stand in their lists

    def error(self, cause: str, *place: str | int) -> PlacedError:
        match place:
            case (str(key), int(entrant), *rest) if key in self.entries:
                place = (key, self.entries[key][entrant], *rest)
        if place and place[0] in self.data and place[0] not in self.own:
            return super().error(cause, *place)
        return super().error(cause, "stages", self.index, *place)


@dataclass(frozen=True)
class _StageKeys:
    """A stage, with the keys that it takes from the top of the file."""

    index: int
    name: str
    title: str
    kind: Kind
    keys: dict[str, Any]
    own: frozenset[str]


class _StageReader:
    """One pass through a file's stages, which remembers what later stages may refer to."""

    def __init__(self, document: Document, file: StagedFile, winners: Winners) -> None:
        self._document = document
        self._file = file
        self._winners = winners
        self._shared = self._study_keys(file)
        self._main = self._main_index()
        self._names: list[str] = []  # of the studies so far
        self._calibrated: dict[str, list[Calibrated]] = {}  # by the stages so far

    def studies(self) -> Iterator[Study]:
        for index, table in enumerate(self._file.stages):
            yield from self._studies_of(self._stage_keys(index, table))

    def stages(self) -> list[list[Study]]:
        return [list(self._studies_of(self._stage_keys(*numbered))) for numbered in enumerate(self._file.stages)]

    def _studies_of(self, stage: _StageKeys) -> Iterator[Study]:
        """One study; but a stage that calibrates has one for each of its solvers."""
        solvers = self._entrants(stage, "solvers")
        baselines = self._entrants(stage, "baselines")
        groups = [solvers]
        if stage.kind.calibrates and solvers:
            groups = [[solver] for solver in solvers]
        if stage.index == self._main and len(groups) > 1:
            cause = "the main stage, by default the last, is one study, so it calibrates one solver; add a comparison"
            raise self._document.error(cause, "stages", stage.index, "solvers")

        calibrated = []
        for group in groups:
            document = self._study_document(stage, group, baselines)
            study = study_of(document)
            title = stage.title
            if len(groups) > 1:
                title += f": {study.contenders[0].label}"
            name = self._new_name(stage, study, document)
            study = replace(study, name=name, stage=self._stage_of(study, title, group + baselines))
            if stage.kind.calibrates:
                calibrated.append(Calibrated(study, group[0].table))
            yield study
        self._calibrated[stage.name] = calibrated

    def _stage_keys(self, index: int, table: StageTable) -> _StageKeys:
        own = self._study_keys(table, "stages", index)
        keys = self._shared | own
        name = table.name or f"stage-{index + 1}"
        kind = KINDS.get(str(keys.get("kind")), KINDS[DEFAULT_KIND])  # reading the study will refuse a wrong one
        return _StageKeys(index, name, table.title or name, kind, keys, frozenset(own))

    def _study_keys(self, table: StagedFile | StageTable, *place: str | int) -> dict[str, Any]:
        keys = table.model_extra or {}
        for key in keys:
            if key == "report":
                cause = "all stages have one report; ask for it at the top of the file"
                raise self._document.error(cause, *place, key)
            if key not in STUDY_KEYS:
                cause = unknown("key", key, [*STUDY_KEYS, *type(table).model_fields])
                raise self._document.error(cause, *place, key)
        return keys

    def _main_index(self) -> int:
        marked = [index for index, stage in enumerate(self._file.stages) if stage.main]
        if len(marked) > 1:
            raise self._document.error("only one stage can be the main one", "stages", marked[1], "main")
        return marked[0] if marked else len(self._file.stages) - 1

    def _entrants(self, stage: _StageKeys, key: str) -> list[StageSolver]:
        place = ("stages", stage.index, key) if key in stage.own else (key,)
        return entrants_of(self._document, stage.keys.get(key, []), place, self._calibrated, self._winners)

    def _study_document(
        self, stage: _StageKeys, solvers: list[StageSolver], baselines: list[StageSolver]
    ) -> _StageDocument:
        """What a file with only this study would hold."""
        keys = stage.keys | {"name": self._file.name}
        entries = {}
        for key, entrants in [("solvers", solvers), ("baselines", baselines)]:
            entries[key] = [entrant.entry for entrant in entrants]
            if key in keys:
                keys[key] = [entrant.table for entrant in entrants]
        if solvers and (source := solvers[0].source):
            keys = stage.kind.starting_from(keys, solvers[0].inherited, source.contenders[0].solver.parameters)
        whole = self._document
        return _StageDocument(
            whole.path,
            whole.text,
            keys,
            stage.index,
            stage.own,
            entries,
            is_dict=whole.is_dict,
            instances=whole.instances,
        )

    def _new_name(self, stage: _StageKeys, study: Study, document: Document) -> str:
        parts = [self._file.name]
        if stage.index != self._main:
            parts.append(stage.name)
            if stage.kind.calibrates:
                parts.append(_as_part_of_a_name(study.contenders[0].label))
        name = ".".join(filter(None, parts))
        if name.casefold() in map(str.casefold, self._names) or stage.name in self._calibrated:  # they name folders
            raise document.error(f"two studies would be named {name!r}; give each stage and solver its own name")
        self._names.append(name)
        return name

    def _stage_of(self, study: Study, title: str, entrants: list[StageSolver]) -> Stage:
        sources = [entrant.source for entrant in entrants if entrant.source]
        trained_on = {shop for source in sources if source.stage for shop in source.stage.trained_on}
        judged_on = study.test_instances if KINDS[study.kind].calibrates else study.instances
        return Stage(
            of=self._file.name,
            title=title,
            sources=tuple(source.name for source in sources),
            earlier=tuple(self._names[:-1]),
            trained_on=frozenset(trained_on | {instance.fingerprint for instance in study.instances}),
            seen=[instance.name for instance in judged_on if instance.fingerprint in trained_on],
        )


def _as_part_of_a_name(label: str) -> str:
    """A study's name names a folder."""
    return re.sub(r"[^\w+-]+", "-", label).strip("-")[:_LONGEST_LABEL]
