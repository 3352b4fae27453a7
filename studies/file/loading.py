"""From a study file to a `Study`. Every mistake is found here, before anything runs."""

import os
from collections.abc import Sequence
from pathlib import Path

from instances.errors import InputError, quote, unknown
from instances.interface import AnyInstance
from solver.criterion import Criterion
from solver.problems.problem import Reference
from studies.file.checks import check_problem_keys, check_study
from studies.file.contenders import load_baselines, load_budgets, load_solvers, load_start_label
from studies.file.document import Document
from studies.file.instance_lists import load_study_instances
from studies.file.kind_keys import FileKeys, check_keys
from studies.file.reported import load_reported
from studies.file.schema import KIND_KEYS, StudyFile
from studies.file.tables.references import read_references
from studies.kinds.registry import KINDS
from studies.study import Study

_BUILT_IN = Path(__file__).parent.parent / "built_in"


def load_study(source: str | Path) -> Study:
    """The study in the file `source`, which has no stages."""
    return study_of(read_study_file(source))


def read_study_file(source: str | Path) -> Document:
    """`source` is a TOML file, or the name of a built-in study."""
    return Document.read(_locate(str(source)))


def study_of(document: Document) -> Study:
    """Reads what all kinds share from `document`, lets the kind read the rest, and checks the whole."""
    left_to_kinds = set(KIND_KEYS) - set(StudyFile.model_fields)
    keys = {key: value for key, value in document.data.items() if key not in left_to_kinds}
    if _references_file(document):
        del keys["references"]  # it is read once the instances are known
    file = document.validate(StudyFile, {"name": document.path.stem} | keys)
    kind = KINDS[file.kind]
    check_problem_keys(document, file)
    check_keys(document, file, kind)
    study = kind.read(_shared_part(document, file), FileKeys(document, file))
    check_study(document, study)
    return study


def built_in_studies() -> dict[str, Path]:
    """Their files, by name."""
    return {path.stem: path for path in _BUILT_IN.glob("*.toml")}


def _locate(source: str) -> Path:
    if os.path.exists(source) and not os.path.isdir(source):
        return Path(source)
    built_in = built_in_studies()
    if source in built_in:
        return built_in[source]
    if Path(source).suffix or os.sep in source:
        raise InputError(f"{source}: no such study file")
    raise InputError(f"no file is named {quote(source)}, and it is an {unknown('built-in study', source, built_in)}")


def _shared_part(document: Document, file: StudyFile) -> Study:
    with document.at("objective"):
        criterion = file.criterion()
    solvers = load_solvers(document, file)
    baselines = load_baselines(document, file, solvers)
    budgets = load_budgets(document, file, solvers + baselines, criterion)
    instances, test_instances = load_study_instances(document, file)
    return Study(
        name=file.name,
        kind=file.kind,
        seed=file.seed,
        repeats=file.repeats,
        instances=instances,
        test_instances=test_instances,
        budgets=budgets,
        contenders=solvers,
        baselines=baselines,
        references=_references(document, file, instances + test_instances, criterion),
        timeout=file.timeout,
        report=file.report,
        text=document.text,
        folder=document.path.parent.absolute(),
        criterion=criterion,
        tradeoff=tuple(file.tradeoff),
        experiment=file.experiment,
        reported=load_reported(document, file, instances, criterion),
        start_label=load_start_label(document, file, solvers + baselines),
    )


def _references(
    document: Document, file: StudyFile, instances: Sequence[AnyInstance], criterion: Criterion
) -> dict[str, Reference]:
    problem = criterion.problem
    with document.at("use_best_found"):
        references = {
            instance.name: problem.reference(instance, criterion.objective, file.use_best_found)
            for instance in instances
        }
    given = file.references
    if path := _references_file(document):
        with document.at("references"):
            given = read_references(path, instances, criterion)
    for name, value in given.items():
        if name not in references:
            raise document.error(unknown("instance", name, references), "references", name)
        if value <= 0 and problem.has_known_scale:
            raise document.error(f"Input should be greater than 0; found {value:g}", "references", name)
        references[name] = references[name]._replace(value=criterion.cost_of_shown(value), source="given")
    return references


def _references_file(document: Document) -> Path | None:
    """The table that `references` names, if it does not list them itself."""
    given = document.data.get("references")
    if not isinstance(given, str):
        return None
    return document.path.parent / Path(given).expanduser()
