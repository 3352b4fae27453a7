"""Running a study file, which may have stages."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from harness.api.study import StudyResult
from harness.cluster.start import uses_cluster
from harness.defaults import WORKSPACE
from harness.driver.driving import Driven, drive
from harness.driver.progress import Display
from harness.driver.study_files import check_source, keep_files, stored_study_file
from instances.arguments import as_path, as_whole, check_flags, check_optional_texts
from instances.errors import InputError, ShoptuneError
from solver.custom.irace.runner import command_line
from solver.parameters.ranges import Params
from studies.file.stages import StudyFileStages, StudySource
from studies.study import Study
from tracking.ledger.bulletin import posting
from tracking.mirror.target import Target, checked_experiment
from tracking.records.study_copy import StudyCopy
from tracking.workspace import Workspace


def run_study(
    study: str | Path | Mapping[str, Any],
    workspace: str | Path = WORKSPACE,
    *,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    experiment: str | None = None,
    solver_version: str | None = None,
    quiet: bool = False,
) -> StudyResult:
    """Runs a study on Ray, and records every run in the workspace and in MLflow.

    Running it again resumes it, and retries its failed runs. Ray is started, and kept for further studies until
    `shutdown`. If you have called `ray.init` yourself, that Ray is used.

    Args:
        study: The path of a study file or an irace scenario, the name of a built-in or restored study, or a dict with
            the keys in docs/studies.md. In a dict, an instance may be an `Instance`, and a solver's `name` a function.
        workspace: The folder for the results. It is made if it is missing.
        cpus: The most cores to use; by default all, or as many as an irace scenario's `parallel`.
        address: The address of a Ray cluster to run on; by default, this machine does the work.
        tracking_uri: An MLflow server or database; by default `MLFLOW_TRACKING_URI`, or else a store in the workspace.
        experiment: The MLflow experiment, for all stages. It overrules the study's key of that name.
        solver_version: For an irace scenario, a version of your choice. Runs of another version are not reused.
        quiet: Whether to hide progress and warnings.

    Returns:
        A `StudyResult`, with the runs, a summary and the verdict.

    Raises:
        InputError: An argument or the study file is wrong. Nothing has run then.

    Example:
        >>> import shoptune
        >>> from pathlib import Path
        >>> _ = Path("tiny.toml").write_text('''
        ... kind = "tune"
        ... instances = ["gen-4x3-1", "gen-4x3-2"]
        ... solvers = [{ name = "ga" }]
        ... budget = { evaluations = 200 }
        ... tune.max_runs = 40
        ... ''')
        >>> result = shoptune.run_study("tiny.toml", cpus=1, quiet=True)
        >>> result.name, result.kind, result.failed
        ('tiny', 'tune', 0)

        The same kind of study as a dict:

        >>> shop = shoptune.generate(4, 3)
        >>> keys = {"instances": [shop], "solvers": ["ga", "hdpso"], "budget": {"evaluations": 200}, "repeats": 2}
        >>> len(shoptune.run_study(keys, cpus=1, quiet=True).runs)
        4
    """
    check_source(study)
    workspace = as_path("workspace", workspace)
    if cpus is not None:
        cpus = as_whole("cpus", cpus)
    check_optional_texts(address=address, tracking_uri=tracking_uri, solver_version=solver_version)
    check_flags(quiet=quiet)
    result = run_file(study, workspace, cpus, address, tracking_uri, quiet, experiment, solver_version)
    for each in [result, *result.stages.values()]:
        _ = each.runs, each.trials  # read now: the workspace may have changed, or be gone, when they are first used
    return result


def run_file(
    source: StudySource,
    workspace: str | Path,
    cpus: int | None,
    address: str | None,
    tracking_uri: str | None,
    quiet: bool = False,
    experiment: str | None = None,
    solver_version: str | None = None,
) -> StudyResult:
    """As `run_study`, but the tables of runs and trials are read only if they are used."""
    if cpus is not None and cpus < 1:
        raise InputError(f"cpus must be at least 1, not {cpus}")
    experiment = checked_experiment(experiment)
    target = Target.choose(tracking_uri)
    place = Workspace(workspace)
    say = Display(quiet).say
    if stored := stored_study_file(source, place):
        say(f"Running the workspace's copy of {source}: {stored}")
    file = StudyFileStages(stored or source, solver_version)
    if file.scenario and not uses_cluster(address):
        file.scenario.check_runs_here()
    cpus = file.cores(cpus, on_cluster=address is not None)
    for note in file.notes(cpus):
        say(note)
    copy = file.copy()
    run = partial(drive, workspace=place, target=target, cpus=cpus, address=address, quiet=quiet)
    with posting(place):
        results = _run_stages(file, copy, place, experiment, say, run)
        if not file.planned[-1].stage:
            return results[file.planned[-1].name]
        result = replace(results[file.name], stages=results)
        if file.report:
            from harness.api.report import report

            say("Writing the report.")
            result = replace(result, report=report(file.name, workspace, tracking_uri=tracking_uri, quiet=quiet))
    return result


def _run_stages(
    file: StudyFileStages,
    copy: StudyCopy,
    place: Workspace,
    experiment: str | None,
    say: Callable[[str], None],
    run: Callable[[Study], Driven],
) -> dict[str, StudyResult]:
    """The result of each study of `file`, by name."""
    results = {}
    winners: dict[str, Params] = {}
    for number, study in enumerate(file.studies(winners), 1):
        if study.stage:
            say(f"Study {number} of {len(file.planned)}: {study.stage.title}")
        if experiment:
            study = replace(study, experiment=experiment)
        keep_files(place, study.name, copy)
        result = _result(study, place, run(study))
        if file.scenario:
            result.conclusions.setdefault("notes", []).append(file.scenario.defaults)
        results[study.name] = result
        if result.best_params is not None:
            winners[study.name] = result.best_params
        elif any(later.stage and study.name in later.stage.sources for later in file.planned):
            raise ShoptuneError(f"{study.name} has no winner for the later stages. {result.verdict}")
    return results


def _result(study: Study, workspace: Workspace, driven: Driven) -> StudyResult:
    conclusions = driven.conclusions
    best = conclusions.get("best")
    if best and (line := command_line(study.contenders[0].program, best["params"])) is not None:
        conclusions["command_line"] = line
    return StudyResult(
        name=study.name,
        kind=study.kind,
        summary=driven.summary,
        conclusions=conclusions,
        workspace=workspace.folder,
        folder=workspace.reports(study.name),
        report=driven.report,
        warnings=driven.warnings,
        count=driven.runs,
        failed=driven.failed,
        solved=driven.solved,
        unsent=driven.unsent,
        objective=study.criterion.objective,
        title=study.stage.title if study.stage else "",
    )
