"""Results on standard output, as tables or as JSON; and the options that commands share."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from instances.errors import InputError, quote

if TYPE_CHECKING:
    import pandas as pd

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
WorkspaceOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder that holds results and reports.")]
InstanceArgument = Annotated[str, typer.Argument(help="A file, or a name such as mk01, mk01-le or gen-10x6-1.")]
FormatOption = Annotated[
    str | None,
    typer.Option("--format", metavar="FORMAT", help="The file's format, such as fjsp or jsp, if it fits several."),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="ROLE=HEADER", help="Name a table's column, as in time=Dauer, or its sheet=NAME."),
]
GanttOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a Gantt chart: .png, .svg or .pdf.")]
OutOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the schedule: .json, .csv or .xlsx.")]
_LARGEST = sys.float_info.max  # at 15 digits it would be rounded up to infinity, which JSON lacks


def column_mapping(pairs: list[str] | None) -> dict[str, str]:
    """The user's header for each role, from the values of `--column`."""
    mapping: dict[str, str] = {}
    for pair in pairs or []:
        role, equals, header = (part.strip() for part in pair.partition("="))
        if not (role and equals):
            raise InputError(f"--column takes ROLE=HEADER, such as time=Dauer, not {quote(pair)}")
        if role in mapping:
            raise InputError(f"--column names the role {quote(role)} twice")
        mapping[role] = header
    return mapping


def say(message: str) -> None:
    from harness.driver.progress import printable

    print(printable(message), file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    text = frame.to_json(orient="records", date_format="iso", double_precision=15)
    return json.loads(text, parse_float=lambda digits: max(-_LARGEST, min(float(digits), _LARGEST)))


def print_facts(facts: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(facts)
        return
    width = max(map(len, facts))
    for name, value in facts.items():
        if value is not None:
            print(f"{name.replace('_', ' '):{width}}  {_cell(value, 8)}")


def print_table(frame: "pd.DataFrame", as_json: bool = False, digits: int = 4) -> None:
    """Never wrapped or cut, whatever the terminal's width, so that it survives a pipe."""
    rows = records(frame)
    if as_json:
        print_json(rows)
        return
    lines = [[str(name).replace("_", " ") for name in frame]]
    lines += [[_cell(value, digits) for value in row.values()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [dtype.kind in "iuf" for dtype in frame.dtypes]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells).rstrip())


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e16 else f"{value:.{digits}g}"
    if isinstance(value, list):
        return " ".join(_cell(item, digits) for item in value)
    return "-" if value is None else str(value)
