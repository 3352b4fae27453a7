"""The files that a study leaves in its folder of reports."""

from pathlib import Path
from typing import TYPE_CHECKING

from studies.definition import StoredStudy
from studies.file.solver_tables import write_params
from tracking.ledger.reader import StudyRecords
from tracking.workspace import file_name

if TYPE_CHECKING:
    import pandas as pd

    from studies.report.content import Archive

BEST_PARAMS = "best.toml"


def write_outputs(records: StudyRecords, runs: "pd.DataFrame", folder: Path) -> None:
    """Writes to `folder` the winner of the study in `records`, and each instance's best schedule among `runs`."""
    if not write_winner(StoredStudy.read(records.header()), folder):
        (folder / BEST_PARAMS).unlink(missing_ok=True)
    write_schedules(records, runs, folder)


def write_schedules(archive: "Archive", runs: "pd.DataFrame", folder: Path) -> None:
    """Writes to `folder` each instance's best schedule among `runs`, which `archive` holds."""
    from studies.analysis.summary import best_runs

    stale = set(folder.glob("schedules/*.json"))
    for run in best_runs(runs).itertuples():
        schedule = archive.schedule(run.key)
        if not schedule.operations:  # the checked value of an opaque problem
            continue
        path = folder / "schedules" / f"{file_name(run.instance)}.json"
        schedule.save(path, instance=run.instance, solver=run.solver, seed=int(run.seed), run=run.run)
        stale.discard(path)
    for path in stale:
        path.unlink()


def write_winner(study: StoredStudy, folder: Path) -> bool:
    """Writes the parameters of the winner of `study` to `folder`. Returns whether it has one."""
    best = study.summary.get("best")
    if best:
        write_params(folder / BEST_PARAMS, study.definition.solvers[0].program, best["params"], Path(study.folder))
    return bool(best)
