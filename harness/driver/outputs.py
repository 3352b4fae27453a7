"""The files that a study leaves in its folder of reports."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from studies.file.solver_tables import write_params
from tracking.ledger.reader import StudyRecords
from tracking.workspace import file_name

if TYPE_CHECKING:
    import pandas as pd

BEST_PARAMS = "best.toml"


def write_outputs(records: StudyRecords, runs: "pd.DataFrame", conclusions: dict[str, Any], folder: Path) -> None:
    """The winning parameters and each instance's best schedule."""
    from studies.analysis.summary import best_runs

    if best := conclusions.get("best"):
        write_winner(records.header(), best, folder)
    else:
        (folder / BEST_PARAMS).unlink(missing_ok=True)
    stale = set(folder.glob("schedules/*.json"))
    for run in best_runs(runs).itertuples():
        path = folder / "schedules" / f"{file_name(run.instance)}.json"
        records.schedule(run.key).save(path, instance=run.instance, solver=run.solver, seed=int(run.seed), run=run.run)
        stale.discard(path)
    for path in stale:
        path.unlink()


def write_winner(header: dict[str, Any], best: dict[str, Any], folder: Path) -> None:
    program = header["definition"]["solvers"][0]["program"]
    write_params(folder / BEST_PARAMS, program, best["params"], Path(header["folder"]))
