"""Whether the parts of a study, each sound by itself, fit together."""

from collections.abc import Sequence

from instances.opaque import OPAQUE
from instances.problem import Problem
from solver.schedules.objectives import MAKESPAN, Objective
from studies.file.document import Document
from studies.file.schema import StudyFile, as_list
from studies.kinds.registry import kind_of
from studies.study import MAX_RUNS, Contender, Study


def check_problem_keys(document: Document, file: StudyFile) -> None:
    """Refuses the keys of `file` that are only for shops, or only for opaque instances, where it has the others."""
    for key in ("instances", "test_instances"):
        for index, source in enumerate(getattr(file, key)):
            if (source.format == OPAQUE) != file.is_opaque:
                raise document.error(f'either all instances of a study have format = "{OPAQUE}", or none', key, index)
    if not file.is_opaque:
        if not file.budget:
            raise document.error("this key is required", "budget")
        if file.maximise:
            raise document.error("this is for opaque instances; a shop's objectives are minimised", "maximise")
        return
    no_shop = "this is for shops. The value of an opaque instance is its solver's, and `maximise = true` maximises it"
    for key in ("objective", "tradeoff", "use_best_found"):
        if key in file.model_fields_set:
            raise document.error(no_shop, key)
    for key in ("solvers", "baselines"):
        for index, table in enumerate(getattr(file, key)):
            if table.objective is not None:
                raise document.error(no_shop, key, index, "objective")


def check_study(document: Document, study: Study) -> None:
    """Raises an error that names the place in `document`, unless `study` can run."""
    _check_unseen(document, study)
    _check_objectives(document, study)
    _check_solvable(document, "solvers", study.contenders, study.all_instances, study.objective)
    _check_solvable(document, "baselines", study.baselines, study.test_instances, study.objective)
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
    with document.at("objective"):
        for instance in study.all_instances:
            study.objective.check(instance)
    with document.at("tradeoff"):
        for objective in map(Objective.of, study.tradeoff):
            for instance in study.all_instances:
                objective.check(instance)


def _check_solvable(
    document: Document, key: str, contenders: Sequence[Contender], instances: Sequence[Problem], judged_by: Objective
) -> None:
    tables = as_list(document.data.get(key, []))
    places = [index for index, table in enumerate(tables) if table.get("results") is None]
    for index, contender in zip(places, contenders, strict=True):
        if judged_by.is_opaque and contender.solver.built_in:
            cause = (
                f"{contender.solver.name} solves job shops, and cannot read an opaque instance; name your own solver"
            )
            raise document.error(cause, key, index, "name")
        if (
            not judged_by.is_opaque
            and not contender.solver.gives_schedule
            and {judged_by, contender.objective} != {MAKESPAN}
        ):
            raise document.error("the number that a command prints can only be a makespan", key, index, "result")
        for instance in instances:
            with document.at(key, index, "objective"):
                contender.objective.check(instance)
            if check := contender.solver.check_problem:
                with document.at(key, index, "name"):
                    check(instance, contender.objective)
