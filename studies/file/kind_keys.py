"""The keys of a study file that only some kinds of study take."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from instances.errors import InputError
from studies.file.document import Document, Model
from studies.file.ranges import table_levels
from studies.file.schema import KIND_KEYS, STUDY_KEYS, StudyFile, TuneTable
from studies.file.tune_table import load_tuning
from studies.kinds.kind import Kind
from studies.kinds.registry import KINDS
from studies.study import Study


def check_keys(document: Document, file: StudyFile, kind: Kind) -> None:
    """Refuses what `file`, which was read from `document`, asks beyond its `kind`."""
    for key in KIND_KEYS:
        given = getattr(file, key) if key in StudyFile.model_fields else key in document.data
        if given and key not in kind.keys:
            takers = " or ".join(f'"{other.name}"' for other in KINDS.values() if key in other.keys)
            raise document.error(f"this needs kind = {takers}", key)
    if file.baselines and not file.test_instances:
        raise document.error("this needs test_instances, on which baselines are compared", "baselines")
    for key in ("solvers", "budget"):
        if kind.calibrates and len(getattr(file, key)) > 1:
            raise document.error(f"a study of kind {kind.name!r} takes exactly one", key, 1)


@dataclass(frozen=True)
class FileKeys:
    """The `StudyKeys` of a file, which that protocol explains."""

    document: Document
    file: StudyFile

    def table(self, key: str, model: type[Model]) -> Model:
        return self.document.validate(model, self.document.data.get(key, {}), key)

    def error(self, cause: str, *place: str | int) -> InputError:
        return self.document.error(cause, *place)

    def at(self, *place: str | int) -> AbstractContextManager[None]:
        return self.document.at(*place)

    def written_params(self) -> Collection[str]:
        params = self.file.solvers[0].params
        return params if isinstance(params, dict) else ()

    def is_study_key(self, key: str) -> bool:
        return key in STUDY_KEYS

    def with_search(self, study: Study) -> Study:
        table = self.table("tune", TuneTable)
        if self.file.orthogonal and not table.start_from_table:
            raise self.error('this needs kind = "orthogonal", or tune.start_from_table = true', "orthogonal")
        contender, tuning = load_tuning(self.document, study.contenders[0], table)
        study = replace(study, contenders=(contender,), tuning=tuning)
        return self.with_levels(study) if table.start_from_table else study

    def with_levels(self, study: Study) -> Study:
        given = self.file.orthogonal.levels if self.file.orthogonal else {}
        space = study.tuning.space if study.tuning else None
        return replace(study, levels=table_levels(self.document, study.contenders[0], given, space))
