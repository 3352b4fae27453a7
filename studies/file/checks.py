"""Whether the parts of a study, each sound by itself, fit together."""

from collections.abc import Sequence

from instances.interface import AnyInstance
from solver.criterion import Criterion
from solver.problems.registry import PROBLEMS, problem_for
from studies.file.document import Document
from studies.file.schema import StudyFile, as_list
from studies.kinds.registry import kind_of
from studies.study import MAX_RUNS, Contender, Study


def check_problem_keys(document: Document, file: StudyFile) -> None:
    """Refuses instances of two problems, and the keys of `file` that its problem has no use for."""
    problem = file.problem
    for key in ("instances", "test_instances"):
        for index, source in enumerate(getattr(file, key)):
            other = problem_for(source.format)
            if other is not problem:
                name = source.format if source.format in PROBLEMS else problem.name
                raise document.error(f'either all instances of a study have format = "{name}", or none', key, index)
    if problem.needs_budget and not file.budget:
        raise document.error("this key is required", "budget")
    for key, cause in problem.refused_keys.items():
        if getattr(file, key, None):
            raise document.error(cause, key)
        for listed in ("solvers", "baselines"):
            for index, table in enumerate(getattr(file, listed)):
                if key != "checker" and key in table.model_dump(exclude_defaults=True):
                    raise document.error(cause, listed, index, key)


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
    for instance in study.test_instances:
        if twin := by_content.get(instance.fingerprint):
            cause = f"{instance.name!r} is the training instance {twin!r}; a test needs instances the search never saw"
            raise document.error(cause, "test_instances")


def _check_objectives(document: Document, study: Study) -> None:
    problem = study.criterion.problem
    with document.at("objective"):
        for instance in study.all_instances:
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
        pursued = Criterion(problem, contender.objective)
        if not contender.solver.is_checked and not (criterion.is_main_value and pursued.is_main_value):
            cause = f"the number that a command prints can only be a {problem.value_names[0]}"
            raise document.error(cause, key, index, "result")
        for instance in instances:
            with document.at(key, index, "objective"):
                problem.check_objective(instance, contender.objective)
            if check := contender.solver.check_instance:
                with document.at(key, index, "name"):
                    check(instance, contender.objective)
