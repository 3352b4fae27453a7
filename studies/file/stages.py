"""A study file as the studies that it holds: one, or one for each stage and for each solver that a stage calibrates."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

from instances.errors import unknown
from solver.parameters.ranges import Params
from studies.file.document import Document, Place, PlacedError
from studies.file.loading import read_study_file, study_of
from studies.file.schema import StagedFile, StageTable, StudyFile, WinnersTable, as_list
from studies.study import Stage, Study

Winners = Mapping[str, Params]  # by the name of the study that found them


class StudyFileStages:
    """Every mistake in any stage is found on reading, with starting values in the place of winners."""

    def __init__(self, source: str | Path) -> None:
        self._document = document = read_study_file(source)
        self._file = None
        if "stages" in document.data:
            self._file = document.validate(StagedFile, {"name": document.path.stem} | document.data)
        self.planned = list(_studies(document, self._file, {})) if self._file else [study_of(document)]
        self.name = self._file.name if self._file else self.planned[0].name
        self.report = bool(self._file and self._file.report)  # of all stages; a single study makes its own

    def studies(self, winners: Winners) -> Iterator[Study]:
        """In order. Each is made only when it is asked for, so `winners` may grow in between."""
        if not self._file:
            yield from self.planned
            return
        titles = {study.name: study.stage.title for study in self.planned if study.stage}
        for study in _studies(self._document, self._file, winners):
            assert study.stage
            yield replace(study, stage=replace(study.stage, titles=titles)) if study.name == self.name else study


class _Entrant(NamedTuple):
    """A solver's table in a stage."""

    entry: int  # its place in the file's list
    table: Any
    source: Study | None = None  # whose winner it is
    inherited: tuple[str, ...] = ()  # the parameters that it has from there


class _Calibration(NamedTuple):
    study: Study
    table: dict[str, Any]


@dataclass(frozen=True)
class _StageDocument(Document):
    """One study's keys. Errors name their place in the whole file."""

    index: int
    own: frozenset[str]  # the keys that are not taken from the top of the file
    entries: dict[str, list[int]]  # where its solvers and baselines stand in their lists

    def error(self, cause: str, *place: str | int) -> PlacedError:
        if len(place) > 1 and place[0] in self.entries and isinstance(place[1], int):
            place = (place[0], self.entries[str(place[0])][place[1]], *place[2:])
        is_shared = place and place[0] in self.data and place[0] not in self.own
        return super().error(cause, *(() if is_shared else ("stages", self.index)), *place)


def _studies(document: Document, file: StagedFile, winners: Winners) -> Iterator[Study]:
    shared = _study_keys(document, file)
    main, names = _main_stage(document, file), set()
    calibrations: dict[str, list[_Calibration]] = {}
    for index, stage in enumerate(file.stages):
        own = _study_keys(document, stage, "stages", index)
        data, made = shared | own, []
        stage = stage.model_copy(update={"name": stage.name or f"stage-{index + 1}"})
        solvers, baselines = (
            _entrants(
                document, data.get(key, []), calibrations, winners, ("stages", index, key) if key in own else (key,)
            )
            for key in ("solvers", "baselines")
        )
        calibrates = data.get("kind") in ("tune", "orthogonal")
        groups = [[solver] for solver in solvers] if calibrates and solvers else [solvers]
        if index == main and len(groups) > 1:
            cause = "the main stage, by default the last, is one study, so it calibrates one solver; add a comparison"
            raise document.error(cause, "stages", index, "solvers")
        for group in groups:
            lists = {"solvers": group, "baselines": baselines}
            keys = data | {key: [entrant.table for entrant in lists[key]] for key in lists if key in data}
            entries = {key: [entrant.entry for entrant in lists[key]] for key in lists}
            part = _StageDocument(document.path, document.text, keys, index, frozenset(own), entries)
            if calibrates and group:
                part = replace(part, data=_starting_from(group[0], keys))
            study = study_of(replace(part, data=part.data | {"name": file.name}))
            label = study.contenders[0].label if calibrates else ""
            name = file.name if index == main else ".".join(filter(None, [file.name, stage.name, _plain(label)]))
            if name.casefold() in names or stage.name in calibrations:
                raise part.error(f"two studies would be named {name!r}; give each stage and solver its own name")
            names.add(name.casefold())
            title = (stage.title or stage.name) + (f": {label}" if len(groups) > 1 else "")
            study = replace(study, name=name, stage=_stage(file.name, title, study, group + baselines))
            made += [_Calibration(study, group[0].table)] if calibrates else []
            yield study
        calibrations[stage.name] = made


def _study_keys(document: Document, table: StagedFile | StageTable, *place: str | int) -> dict[str, Any]:
    keys = table.model_extra or {}
    for key in keys:
        if key == "report":
            raise document.error("all stages have one report; ask for it at the top of the file", *place, key)
        if key not in StudyFile.model_fields:
            raise document.error(unknown("key", key, [*StudyFile.model_fields, *type(table).model_fields]), *place, key)
    return keys


def _main_stage(document: Document, file: StagedFile) -> int:
    marked = [index for index, stage in enumerate(file.stages) if stage.main]
    if len(marked) > 1:
        raise document.error("only one stage can be the main one", "stages", marked[1], "main")
    return marked[0] if marked else len(file.stages) - 1


def _entrants(
    document: Document, given: Any, calibrations: dict[str, list[_Calibration]], winners: Winners, place: Place
) -> list[_Entrant]:
    entrants = []
    for index, table in enumerate(as_list(given)):
        if not isinstance(table, dict) or "winners_of" not in table:
            entrants.append(_Entrant(index, table))
            continue
        entry = document.validate(WinnersTable, table, *place, index)
        known = {name: made for name, made in calibrations.items() if made}
        known |= {f"{name}.{c.study.contenders[0].label}": [c] for name, made in known.items() for c in made}
        source_name = entry.winners_of if entry.winners_of in known else normalize("NFC", entry.winners_of)
        if source_name not in known:
            cause = f"{unknown('stage', entry.winners_of, known)}; it must come earlier, and tune or run the table"
            raise document.error(cause, *place, index, "winners_of")
        for source, original in known[source_name]:
            start = source.contenders[0]
            params = winners.get(source.name, start.params)
            label = " ".join(filter(None, [entry.label or start.label, entry.suffix]))
            table = original | {"label": label, "params": params | entry.params}
            entrants.append(_Entrant(index, table, source, tuple(name for name in params if name not in entry.params)))
    return entrants


def _starting_from(entrant: _Entrant, keys: dict[str, Any]) -> dict[str, Any]:
    """An earlier winner's values are where a calibration starts: they fix nothing."""
    if not entrant.source:
        return keys
    tune, table = keys.get("tune", {}), keys.get("orthogonal", {})
    if keys["kind"] == "tune" and isinstance(tune, dict) and isinstance(space := tune.get("space", {}), dict):
        return keys | {"tune": tune | {"space": {name: {} for name in entrant.inherited} | space}}
    levels = table.get("levels") if isinstance(table, dict) else None
    declared = entrant.source.contenders[0].solver.parameters
    factors = levels if isinstance(levels, dict) else [name for name in declared if declared[name].levels] or declared
    free = {name for name in entrant.inherited if name in factors}
    params = {name: value for name, value in entrant.table["params"].items() if name not in free}
    return keys | {"solvers": [entrant.table | {"params": params}]}


def _stage(file: str, title: str, study: Study, entrants: list[_Entrant]) -> Stage:
    sources = [entrant.source for entrant in entrants if entrant.source]
    trained = {shop for source in sources if source.stage for shop in source.stage.trained_on}
    judged = study.instances if study.kind == "benchmark" else study.test_instances
    seen = tuple(instance.name for instance in judged if instance.fingerprint in trained)
    trained |= {instance.fingerprint for instance in study.instances}
    return Stage(file, title, tuple(source.name for source in sources), frozenset(trained), seen)


def _plain(label: str) -> str:
    """As part of a study's name, which names a folder."""
    return re.sub(r"[^\w+-]+", "-", label).strip("-")[:40]
