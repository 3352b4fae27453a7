"""A table of the report, and its CSV file. The templates write it as HTML, and `latex.py` as LaTeX."""

import math
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from instances.files.access import replacing
from solver.schedules.sheets.cells import inert
from studies.analysis.significance import are_level, p_text, settled

MISSING = "\N{EN DASH}"
FAILED = "\N{DAGGER}"  # follows a number that failed runs are missing from
P_VALUE = "p"  # the format of a column of p-values
_MANY_DIGITS = 1e15
_CHUNK = 50_000


class Column(NamedTuple):
    title: str
    values: Any
    spec: str = ""  # how to format its numbers; empty for text
    group: str = ""


class Cell(NamedTuple):
    text: str
    order: float | None  # what a number is sorted by
    bold: bool


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    caption: str
    columns: list[Column]
    bold: frozenset[tuple[int, int]] = frozenset()  # rows and columns
    folded: bool = False
    failed: frozenset[tuple[int, int]] = frozenset()  # the cells that are marked as `FAILED`
    for_paper: bool = False  # whether its last row sums up the others, and its LaTeX is cut to fit a page
    naming: int = 1  # so many columns say what a row is

    def groups(self) -> list[tuple[str, int]]:
        """The upper header: titles and the columns that each spans. Empty if there is none."""
        spans = [(group, len(list(members))) for group, members in groupby(column.group for column in self.columns)]
        return spans if any(group for group, _ in spans) else []

    def rows(self) -> list[list[Cell]]:
        """As they are printed."""
        rows = [
            [_cell(value, self.columns[x].spec, (y, x) in self.bold) for x, value in enumerate(row)]
            for y, row in enumerate(zip(*(column.values for column in self.columns), strict=True))
        ]
        for y, x in self.failed:
            rows[y][x] = rows[y][x]._replace(text=rows[y][x].text + FAILED)
        return rows

    def to_frame(self) -> pd.DataFrame:
        """Unrounded."""
        return pd.DataFrame({f"{column.group} {column.title}".strip(): list(column.values) for column in self.columns})


def number_text(value: float, spec: str) -> str:
    """`value` in the format `spec`, unless that would take a great many digits."""
    if spec.endswith("f") and abs(value) >= _MANY_DIGITS:
        spec = ".3g"
    return p_text(value) if spec == P_VALUE else format(value, spec)


def telling_format(numbers: np.ndarray, usual: str) -> str:
    """The `usual` format, unless it would print the lowest and the highest of the `numbers` alike."""
    known = numbers[~np.isnan(numbers)]
    if len(known) and not are_level(known.min(), known.max()) and settled([np.ptp(known)])[0]:
        for spec in (usual, *(f".{digits}g" for digits in range(2, 16))):
            if float(format(known.min(), spec)) != float(format(known.max(), spec)):
                return spec
    return usual


def _cell(value: Any, spec: str, bold: bool) -> Cell:
    if pd.isna(value):
        return Cell(MISSING, None, False)
    if not spec or isinstance(value, str):
        return Cell(str(value), None, bold)
    return Cell(number_text(value, spec), float(value) if math.isfinite(value) else None, bold)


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
