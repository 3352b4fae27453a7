"""What a study file would cost, without running it or touching its workspace."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from harness.cluster.start import uses_cluster
from harness.defaults import WORKSPACE
from harness.driver.planning import Plan, plan_one
from harness.driver.study_files import check_source, stored_study_file
from instances.arguments import as_path, as_whole, check_optional_texts
from solver.host.cpus import usable_cpus
from solver.parameters.ranges import Params
from studies.file.stages import StudyFileStages, StudySource
from tracking.workspace import Workspace


def plan_study(
    study: str | Path | Mapping[str, Any],
    workspace: str | Path = WORKSPACE,
    *,
    cpus: int | None = None,
    address: str | None = None,
    solver_version: str | None = None,
) -> Plan:
    """Checks a study, counts its runs, and estimates the time of those still to do. It changes nothing.

    The estimate rests on short trial runs of the built-in solvers. A solver of your own is not tried.

    Args:
        study: A study file, an irace scenario, a dict with its keys, or a name, as for `run_study`.
        workspace: The folder whose finished runs need not be made again.
        cpus: The cores to estimate the time for; by default, all of this machine.
        address: The Ray cluster that it would run on. It is not contacted, but may have programs that are missing here.
        solver_version: For an irace scenario, as for `run_study`.

    Returns:
        A dict with the keys of `Plan`, as `shoptune run --dry-run --json` prints it.

    Raises:
        InputError: An argument or the study file is wrong.

    Example:
        >>> import shoptune
        >>> from pathlib import Path
        >>> _ = Path("two.toml").write_text('''
        ... instances = ["gen-4x3-1", "gen-4x3-2"]
        ... solvers = [{ name = "ga" }, { name = "hdpso" }]
        ... budget = { seconds = 1 }
        ... repeats = 5
        ... ''')
        >>> plan = shoptune.plan_study("two.toml", cpus=2)
        >>> plan["runs"], plan["finished"], plan["cpu_seconds"]
        (20, 0, 20.0)
    """
    check_source(study)
    folder = as_path("workspace", workspace)
    asked = as_whole("cpus", cpus, least=1) if cpus else None
    check_optional_texts(address=address, solver_version=solver_version)
    return plan_file(study, folder, asked, address, solver_version)


def plan_file(
    source: StudySource, workspace: Path, cpus: int | None, address: str | None, solver_version: str | None
) -> Plan:
    """As `plan_study`, for arguments that are checked."""
    place = Workspace(workspace)
    file = StudyFileStages(stored_study_file(source, place) or source, solver_version)
    if file.scenario and not uses_cluster(address):
        file.scenario.check_runs_here()
    cores = file.cores(cpus) or usable_cpus()
    plans = []
    winners: dict[str, Params] = {}
    digests = set()
    lacks_winners = False
    for loaded in file.studies(winners):
        plan, winner = plan_one(loaded, place, cores)
        plans.append(plan)
        if winner is not None:
            winners[loaded.name] = winner
        digests |= {instance.digest for instance in loaded.all_instances}
        if loaded.stage and set(loaded.stage.sources) - winners.keys():
            lacks_winners = True
    main = next(plan for plan in plans if plan["study"] == file.name)
    main["warnings"][:0] = file.notes(cores)
    if not loaded.stage:
        return main
    whole = _together(main, plans, len(digests))
    if lacks_winners and whole["seconds"] is not None:
        rough = "The time is rough: starting values stand in for the winners that are still to be found."
        whole["warnings"].append(rough)
    return whole


def _together(main: Plan, plans: list[Plan], instances: int) -> Plan:
    return main | {
        "instances": instances,
        "runs": sum(plan["runs"] for plan in plans),
        "runs_known": all(plan["runs_known"] for plan in plans),
        "finished": sum(plan["finished"] for plan in plans),
        "usable_cores": max(plan["usable_cores"] for plan in plans),
        "cpu_seconds": _total(plan["cpu_seconds"] for plan in plans),
        "seconds": _total(plan["seconds"] for plan in plans),
        "notes": [f"{plan['study']}: {note}" for plan in plans for note in plan["notes"]],
        "warnings": [f"{plan['study']}: {warning}" for plan in plans for warning in plan["warnings"]],
        "stages": plans,
    }


def _total(times: Iterable[float | None]) -> float | None:
    """None if any is unknown."""
    total: float = 0
    for seconds in times:
        if seconds is None:
            return None
        total += seconds
    return round(total, 1)
