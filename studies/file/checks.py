"""Whether the parts of a study, each sound by itself, fit together."""

from collections.abc import Sequence

from instances.model import Instance
from solver.schedules.objectives import MAKESPAN, Objective
from studies.file.document import Document
from studies.file.schema import as_list
from studies.kinds.registry import kind_of
from studies.study import MAX_RUNS, Contender, Study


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
    document: Document, key: str, contenders: Sequence[Contender], instances: Sequence[Instance], judged_by: Objective
) -> None:
    tables = as_list(document.data.get(key, []))
    places = [index for index, table in enumerate(tables) if table.get("results") is None]
    for index, contender in zip(places, contenders, strict=True):
        if not contender.solver.gives_schedule and {judged_by, contender.objective} != {MAKESPAN}:
            raise document.error("the number that a command prints can only be a makespan", key, index, "result")
        for instance in instances:
            with document.at(key, index, "objective"):
                contender.objective.check(instance)
            if check := contender.solver.check_problem:
                with document.at(key, index, "name"):
                    check(instance, contender.objective)
