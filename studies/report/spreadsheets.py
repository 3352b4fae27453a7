"""CSV in which users' text stays text."""

from pathlib import Path
from typing import Any

import pandas as pd

from instances.files import replacing


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """A spreadsheet would run text such as =1+1 as a formula, so such text gets a leading apostrophe."""
    safe = frame.apply(lambda column: column.map(_inert) if column.dtype.kind == "O" else column).rename(columns=_inert)
    with replacing(path) as draft:
        safe.to_csv(draft, index=False)


def _inert(value: Any) -> Any:
    is_formula = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r")))
    return "'" + value if is_formula else value
