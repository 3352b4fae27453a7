"""Reading a workspace. All of this works while studies run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from harness.defaults import WORKSPACE
from instances.errors import InputError
from instances.files.access import replacing
from studies.analysis.usage import overspent, starved
from studies.report.spreadsheets import write_csv
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.frames import COLUMNS, LATER_COLUMNS, PARAMETER, runs_frame, trials_frame
from tracking.ledger.reader import StudyRecords, file_studies, study_names
from tracking.workspace import Workspace

_STATUS_COLUMNS = ["study", "kind", "state", "runs", "planned", "failed", "unsent", "updated"]


@contextmanager
def reading(name: str, workspace: str | Path) -> Iterator[StudyRecords]:
    """The study as it is at one moment."""
    with open_ledger(Workspace(workspace)) as ledger, transaction(ledger, "DEFERRED"):
        yield StudyRecords(ledger, name)


def export(name: str, workspace: str | Path = WORKSPACE, *, out: str | Path | None = None) -> pd.DataFrame:
    """One row for each run of a study; also written to `out`, a .csv or .parquet file."""
    if out is not None and Path(out).suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{out}: the name must end in .csv or .parquet")
    with reading(name, workspace) as records:
        runs = _flagged(runs_frame(records), records.header()["definition"]["budgets"])
    if out is not None and Path(out).suffix.lower() == ".csv":
        write_csv(runs, Path(out))
    elif out is not None:
        with replacing(Path(out)) as draft:
            runs.to_parquet(draft, index=False)
    return runs


def _flagged(runs: pd.DataFrame, budgets: list[str]) -> pd.DataFrame:
    for name, flags in [("starved", starved(runs, budgets)), ("overspent", overspent(runs))]:
        while name in runs:  # a parameter keeps its name
            name = f"run_{name}"
        runs.insert(len(COLUMNS), name, flags)
    for name in [name for name in LATER_COLUMNS if name + PARAMETER in runs]:
        ours = f"run_{name}"
        while ours in runs:
            ours = f"run_{ours}"
        runs = runs.rename(columns={name: ours, name + PARAMETER: name})
    return runs


def trials(name: str, workspace: str | Path = WORKSPACE) -> pd.DataFrame:
    """One row for each trial of a tuning study, or each row of an orthogonal table."""
    with reading(name, workspace) as records:
        return trials_frame(records)


def status(name: str | None = None, workspace: str | Path = WORKSPACE) -> pd.DataFrame:
    """One row for each study in a workspace, or for the named one and its stages."""
    place, rows = Workspace(workspace), []
    with open_ledger(place) as ledger:
        for study in file_studies(ledger, name) if name else study_names(ledger):
            records = StudyRecords(ledger, study)
            header = records.header()
            row = {"study": study, "kind": header["definition"]["kind"], "state": true_state(place, header)}
            row |= {"planned": header["planned"], "updated": pd.Timestamp(int(header["updated"]), unit="s", tz="UTC")}
            rows.append(row | records.counts(header["mirrored"]))
            if row["state"] == "running":
                rows[-1]["unsent"] = None  # only its driver knows
    return pd.DataFrame(rows, columns=_STATUS_COLUMNS).astype({"unsent": "Int64"})


def true_state(workspace: Workspace, header: dict[str, str]) -> str:
    """A driver that was killed had no chance to say so."""
    return (
        "interrupted" if header["state"] == "running" and not workspace.is_driven(header["name"]) else header["state"]
    )
