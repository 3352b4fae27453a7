"""From a study file to a `Study`. Every mistake is found here, before anything runs."""

import os
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from instances.errors import InputError, quote, unknown
from instances.interface import AnyInstance
from solver.criterion import Criterion
from solver.problems.problem import Reference
from solver.problems.registry import PROBLEMS, problem_for
from studies.file.contenders import load_baselines, load_budgets, load_solvers, load_start_label
from studies.file.document import Document
from studies.file.fronts import check_front_keys, given_boxes
from studies.file.instance_lists import load_study_instances
from studies.file.portable.paths import SOLVER_KEYS, as_solver_table
from studies.file.reported import load_reported
from studies.file.schema import KIND_KEYS, STUDY_KEYS, StudyFile
from studies.file.solver_tables import given_params
from studies.file.tables.references import read_references
from studies.keys import Model, as_list
from studies.kinds.kind import Kind
from studies.kinds.registry import KINDS, kind_of
from studies.study import MAX_RUNS, Contender, Study

_BUILT_IN = Path(__file__).parent.parent / "built_in"


def load_study(source: str | Path) -> Study:
    """The study in the file `source`, which has no stages."""
    return study_of(read_study_file(source))


def read_study_file(source: str | Path) -> Document:
    """`source` is a TOML file, or the name of a built-in study."""
    document = Document.read(_locate(str(source)))
    stages = document.data.get("stages")
    for table in [document.data, *(stages if isinstance(stages, list) else [])]:
        for key in SOLVER_KEYS:
            if isinstance(table, dict) and isinstance(table.get(key), str | list):
                table[key] = [as_solver_table(entry) for entry in as_list(table[key])]
    return document


def study_of(document: Document) -> Study:
    """Reads what all kinds share from `document`, lets the kind read the rest, and checks the whole."""
    left_to_kinds = set(KIND_KEYS) - set(StudyFile.model_fields)
    keys = {key: value for key, value in document.data.items() if key not in left_to_kinds}
    for key in keys.keys() & {"cores", "memory", "resources", "environment"}:
        raise document.error("this belongs in the table of each solver that needs it", key)
    if _references_file(document):
        del keys["references"]  # it is read once the instances are known
    file = document.validate(StudyFile, {"name": document.path.stem} | keys)
    kind = KINDS[file.kind]
    check_problem_keys(document, file)
    check_front_keys(document, file)
    _check_time_keys(document, file)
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


def _aim_key(document: Document) -> str:
    return "front" if "front" in document.data else "objective"


def _shared_part(document: Document, file: StudyFile) -> Study:
    with document.at(_aim_key(document)):
        criterion = file.criterion()
    solvers = load_solvers(document, file)
    baselines = load_baselines(document, file, solvers)
    budgets = load_budgets(document, file, solvers + baselines, criterion)
    instances, test_instances, factors, families = load_study_instances(document, file)
    criterion = replace(criterion, boxes=given_boxes(document, file, instances + test_instances, criterion.objective))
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
        report=file.report,
        text=document.text,
        folder=document.path.parent.absolute(),
        criterion=criterion,
        tradeoff=tuple(file.tradeoff),
        experiment=file.experiment,
        reported=load_reported(document, file, instances, criterion),
        start_label=load_start_label(document, file, solvers + baselines),
        factors=factors,
        families=families,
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
        if problem.has_known_scale and (value < 0 or (value == 0 and criterion.is_main_value)):
            raise document.error(f"Input should be greater than 0; found {value:g}", "references", name)
        references[name] = references[name]._replace(value=criterion.cost_of_shown(value), source="given")
    return references


def _references_file(document: Document) -> Path | None:
    """The table that `references` names, if it does not list them itself."""
    given = document.data.get("references")
    if not isinstance(given, str):
        return None
    return document.path.parent / Path(given).expanduser()


def check_problem_keys(document: Document, file: StudyFile) -> None:
    """Refuses instances of two problems, and the keys of `file` that its problem has no use for."""
    problem = file.problem
    for key in ("instances", "test_instances"):
        for index, source in enumerate(getattr(file, key)):
            other = problem_for(source.format)
            if other is not problem:
                name = source.format if source.format in PROBLEMS else problem.name
                raise document.error(f'either all instances of a study have format = "{name}", or none', key, index)
    if problem.needs_budget and not file.budget and not (file.run_time and file.timeout):
        raise document.error("this key is required", "budget")
    for key, cause in problem.refused_keys.items():
        if getattr(file, key, None) and not (key == "objective" and file.run_time):
            raise document.error(cause, key)
        for listed in ("solvers", "baselines"):
            for index, table in enumerate(getattr(file, listed)):
                if key != "checker" and key in table.model_dump(exclude_defaults=True):
                    raise document.error(cause, listed, index, key)


def _check_time_keys(document: Document, file: StudyFile) -> None:
    if not file.run_time:
        if file.timeout_penalty:
            cause = 'a penalty in seconds cannot be set against other values; this needs objective = "seconds"'
            raise document.error(cause, "timeout_penalty")
        return
    if file.maximise:
        raise document.error("a run's time is minimised", "maximise")
    if any(budget.time_of for budget in file.budget) or len({budget.seconds for budget in file.budget}) > 1:
        cause = "where time counts, a budget in seconds is the time limit, and a study has only one"
        raise document.error(cause, "budget")
    if file.timeout_penalty and not file.limits().timeout:
        raise document.error("this needs a time limit: set `timeout`, in seconds", "timeout_penalty")


def check_study(document: Document, study: Study) -> None:
    """Raises an error that names the place in `document`, unless `study` can run."""
    _check_unseen(document, study)
    _check_objectives(document, study)
    _check_solvable(document, "solvers", study.contenders, study.all_instances, study.criterion)
    _check_solvable(document, "baselines", study.baselines, study.test_instances, study.criterion)
    runs = kind_of(study).count_runs(study)
    if runs > MAX_RUNS:
        raise document.error(f"the study has {runs:,} runs; the limit is {MAX_RUNS:,}", "repeats")


def _check_unseen(document: Document, study: Study) -> None:
    by_content = {instance.fingerprint: instance.name for instance in study.instances}
    goes_by_names = any(each.solver.goes_by_names for each in study.contenders + study.baselines)
    for instance in study.test_instances:
        twin = by_content.get(instance.fingerprint)
        if twin and (twin == instance.name or not goes_by_names):
            cause = f"{instance.name!r} is the training instance {twin!r}; a test needs instances the search never saw"
            raise document.error(cause, "test_instances")


def _check_objectives(document: Document, study: Study) -> None:
    problem = study.criterion.problem
    with document.at(_aim_key(document)):
        for instance in () if study.criterion.is_timed else study.all_instances:
            problem.check_objective(instance, study.criterion.objective)
    with document.at("tradeoff"):
        for name in study.tradeoff:
            for instance in study.all_instances:
                problem.check_objective(instance, problem.objective(name, maximise=False))


def _check_solvable(
    document: Document,
    key: str,
    contenders: Sequence[Contender],
    instances: Sequence[AnyInstance],
    criterion: Criterion,
) -> None:
    problem = criterion.problem
    tables = as_list(document.data.get(key, []))
    places = [index for index, table in enumerate(tables) if table.get("results") is None]
    for index, contender in zip(places, contenders, strict=True):
        if contender.solver.problem != problem.name:
            cause = f"{contender.solver.name} solves job shops, and cannot read {problem.name} instances"
            raise document.error(f"{cause}; name your own solver", key, index, "name")
        with document.at(key, index, "name"):
            contender.solver.check_aim(contender.objective)
        pursued = Criterion(problem, contender.objective)
        needs_main_value = criterion.is_main_value or criterion.is_timed
        is_number_enough = contender.objective.front or (needs_main_value and pursued.is_main_value)
        if not (contender.solver.is_checked or is_number_enough):
            cause = f"the number that a command prints can only be a {problem.value_names[0]}"
            raise document.error(cause, key, index, "result")
        for instance in instances:
            with document.at(key, index, "objective"):
                problem.check_objective(instance, contender.objective)
            if check := contender.solver.check_instance:
                with document.at(key, index, "name"):
                    check(instance, contender.objective)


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

    def table(self, model: type[Model], *place: str, given: Any = None) -> Model:
        return self.document.validate(model, self.document.data.get(place[0], {}) if given is None else given, *place)

    def has(self, key: str) -> bool:
        return key in self.document.data

    def conditions_at(self, *place: str | int) -> AbstractContextManager[None]:
        return self.document.conditions_at(*place)

    def params(self, given: Any) -> dict[str, Any]:
        return given_params(given, self.document.path.parent)

    def error(self, cause: str, *place: str | int) -> InputError:
        return self.document.error(cause, *place)

    def at(self, *place: str | int) -> AbstractContextManager[None]:
        return self.document.at(*place)

    def written_params(self) -> Collection[str]:
        params = self.file.solvers[0].params
        return params if isinstance(params, dict) else ()

    def is_study_key(self, key: str) -> bool:
        return key in STUDY_KEYS
