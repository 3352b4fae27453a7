"""One table, written three ways: HTML, CSV and LaTeX. Text stays text in each."""

import math
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from instances.files.access import replacing
from solver.schedules.sheets.cells import inert
from studies.analysis.significance import p_text

MISSING = "\N{EN DASH}"
P_VALUE = "p"  # the format of a column of p-values
_MANY_DIGITS = 1e15
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", MISSING: "--", "\n": " "}
)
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

    def groups(self) -> list[tuple[str, int]]:
        """The upper header: titles and the columns that each spans. Empty if there is none."""
        spans = [(group, len(list(members))) for group, members in groupby(column.group for column in self.columns)]
        return spans if any(group for group, _ in spans) else []

    def rows(self) -> list[list[Cell]]:
        return [
            [_cell(value, self.columns[x].spec, (y, x) in self.bold) for x, value in enumerate(row)]
            for y, row in enumerate(zip(*(column.values for column in self.columns), strict=True))
        ]

    def to_frame(self) -> pd.DataFrame:
        """Unrounded."""
        return pd.DataFrame({f"{column.group} {column.title}".strip(): list(column.values) for column in self.columns})

    def to_latex(self) -> str:
        """A tabular for the booktabs package."""
        lines = [
            r"\begin{tabular}{" + "".join("r" if column.spec else "l" for column in self.columns) + "}",
            r"\toprule",
        ]
        if groups := self.groups():
            lines.append(_line([rf"\multicolumn{{{span}}}{{c}}{{{_latex(group)}}}" for group, span in groups]))
            end = 0
            for group, span in groups:
                end += span
                lines += [rf"\cmidrule(lr){{{end - span + 1}-{end}}}"] if group else []
        lines += [_line([_latex(column.title) for column in self.columns]), r"\midrule"]
        lines += [_line([_latex_cell(cell) for cell in row]) for row in self.rows()]
        return "\n".join([f"% {' '.join(self.caption.split())}", *lines, r"\bottomrule", r"\end{tabular}", ""])


def _cell(value: Any, spec: str, bold: bool) -> Cell:
    if pd.isna(value):
        return Cell(MISSING, None, False)
    if not spec or isinstance(value, str):
        return Cell(str(value), None, bold)
    if spec.endswith("f") and abs(value) >= _MANY_DIGITS:
        spec = ".3g"
    text = p_text(value) if spec == P_VALUE else format(value, spec)
    return Cell(text, float(value) if math.isfinite(value) else None, bold)


def _latex(text: str) -> str:
    return text.translate(_LATEX).replace("--", "-{}-") if text != MISSING else "--"


def _latex_cell(cell: Cell) -> str:
    text = _latex(cell.text)
    text = "$-$" + text[1:] if cell.order is not None and text.startswith("-") else text
    return rf"\textbf{{{text}}}" if cell.bold else text


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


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
