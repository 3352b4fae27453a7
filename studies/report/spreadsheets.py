"""CSV in which users' text stays text."""

from pathlib import Path
from typing import Any

import pandas as pd

from instances.files import replacing

_CHUNK = 50_000


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """A spreadsheet would run text such as =1+1 as a formula, so such text gets a leading apostrophe."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, max(1, len(frame)), _CHUNK):
            safe = frame.iloc[start : start + _CHUNK].apply(_inert_column).rename(columns=_inert)
            safe.to_csv(file, index=False, header=not start)


def _inert_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "O" and any(_inert(value) is not value for value in column.unique().tolist()):
        return column.map(_inert)
    return column


def _inert(value: Any) -> Any:
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return "'" + value if is_formula else value
