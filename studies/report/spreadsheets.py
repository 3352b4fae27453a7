"""CSV in which users' text stays text."""

from pathlib import Path

import pandas as pd

from instances.files.access import replacing
from solver.schedules.sheets.cells import inert

_CHUNK = 50_000


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """A spreadsheet would run text such as =1+1 as a formula, so such text gets a leading apostrophe."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, max(1, len(frame)), _CHUNK):
            safe = frame.iloc[start : start + _CHUNK].apply(_inert_column).rename(columns=inert)
            safe.to_csv(file, index=False, header=not start)


def _inert_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "O" and any(inert(value) is not value for value in column.unique().tolist()):
        return column.map(inert)
    return column
