"""Running a study file, which may have stages."""

from dataclasses import replace
from pathlib import Path

from harness.api.study import StudyResult, drive
from harness.defaults import WORKSPACE
from harness.driver.progress import Display
from instances.errors import InputError, ShoptuneError
from solver.parameters.ranges import Params
from studies.file.stages import StudyFileStages
from tracking.mirror.target import Target, checked_experiment
from tracking.workspace import Workspace


def run_study(
    study: str | Path,
    workspace: str | Path = WORKSPACE,
    *,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    experiment: str | None = None,
    quiet: bool = False,
) -> StudyResult:
    """Runs a study file or a built-in study. Running it again resumes it, and retries its failed runs.

    Results go to the folder `workspace`. `cpus` limits the cores used, and `address` names a Ray cluster to run on.
    `tracking_uri` names an MLflow server or database. `experiment` names the experiment there, for all stages, and
    overrules the study's key of that name. `quiet` hides progress and warnings.
    """
    result = run_file(study, workspace, cpus, address, tracking_uri, quiet, experiment)
    for each in [result, *result.stages.values()]:
        _ = each.runs, each.trials  # read now: the workspace may have changed, or be gone, when they are first used
    return result


def run_file(
    source: str | Path,
    workspace: str | Path,
    cpus: int | None,
    address: str | None,
    tracking_uri: str | None,
    quiet: bool = False,
    experiment: str | None = None,
) -> StudyResult:
    """As `run_study`, but the tables of runs and trials are read only if they are used."""
    if cpus is not None and cpus < 1:
        raise InputError(f"cpus must be at least 1, not {cpus}")
    experiment = checked_experiment(experiment)
    target, place, say = Target.choose(tracking_uri), Workspace(workspace), Display(quiet).say
    file, results = StudyFileStages(source), {}
    winners: dict[str, Params] = {}
    for number, study in enumerate(file.studies(winners), 1):
        if study.stage:
            say(f"Study {number} of {len(file.planned)}: {study.stage.title}")
        if experiment:
            study = replace(study, experiment=experiment)
        results[study.name] = result = drive(study, place, target, cpus, address, quiet)
        if result.best_params is not None:
            winners[study.name] = result.best_params
        elif any(later.stage and study.name in later.stage.sources for later in file.planned):
            raise ShoptuneError(f"{study.name} has no winner for the later stages. {result.verdict}")
    if not study.stage:
        return result
    result = replace(results[file.name], stages=results)
    if file.report:
        from harness.api.report import report

        say("Writing the report.")
        result = replace(result, report=report(file.name, workspace, tracking_uri=tracking_uri, quiet=quiet))
    return result
