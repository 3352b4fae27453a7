"""The files that a study leaves in its folder of reports."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from instances.files.access import write_text
from solver.problems.problem import Problem
from studies.file.solver_tables import write_params
from tracking.ledger.reader import StudyRecords
from tracking.records.definition import StoredStudy
from tracking.workspace import file_name

if TYPE_CHECKING:
    import pandas as pd

    from studies.report.content import Archive

BEST_PARAMS = "best.toml"


def write_outputs(records: StudyRecords, runs: "pd.DataFrame", folder: Path) -> None:
    """Writes to `folder` the winner of the study in `records`, and each instance's best solution among `runs`."""
    study = records.study()
    if not write_winner(study, folder):
        (folder / BEST_PARAMS).unlink(missing_ok=True)
    write_solutions(records, study.definition.criterion.problem, runs, folder)


def write_solutions(archive: "Archive", problem: Problem[Any], runs: "pd.DataFrame", folder: Path) -> None:
    """Writes to `folder` each instance's best solution among `runs`, which `archive` holds."""
    from studies.analysis.summary import best_runs

    if not problem.solution_name:
        return
    folder /= f"{problem.solution_name}s"
    stale = set(folder.glob("*.json"))
    for run in best_runs(runs).itertuples():
        path = folder / f"{file_name(run.instance)}.json"
        details = {"instance": run.instance, "solver": run.solver, "seed": int(run.seed), "run": run.run}
        write_text(path, problem.solution_text(archive.result(run.key), **details))
        stale.discard(path)
    for path in stale:
        path.unlink()


def write_winner(study: StoredStudy, folder: Path) -> bool:
    """Writes the parameters of the winner of `study` to `folder`. Returns whether it has one."""
    best = study.summary.get("best")
    if best:
        write_params(folder / BEST_PARAMS, study.definition.solvers[0].program, best["params"], Path(study.folder))
    return bool(best)
