"""A shop's own data as a long CSV table: a row for each job, operation, machine and perhaps worker, with its time."""

import csv
import io
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from instances.errors import InputError, notice, quote
from instances.formats.scanning import LineError
from instances.formats.slips import near_twins
from instances.limits import MAX_OPTIONS, MAX_RESOURCES, MAX_TIME
from instances.model import Instance, Names, OperationError
from instances.objective_data import OWNERS, ObjectiveData

_SPELLINGS = {
    "job": ("job", "jobs", "order"),
    "operation": ("operation", "operations", "op", "step", "task"),
    "machine": ("machine", "machines"),
    "worker": ("worker", "workers", "operator"),
    "time": ("time", "duration", "processingtime", "basictime"),
    "due": ("due", "duedate", "duetime", "deadline"),
    "weights": ("weight", "jobweight"),
    "machine_rates": ("machinerate", "machinecost"),
    "wages": ("wage", "wages", "workerrate"),
    "defect_rates": ("defectrate",),
}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings}
_REQUIRED = ("job", "operation", "machine", "time")
_SEPARATORS = ",;\t|: "
_HEADER_WITHIN = 50  # lines
_WHOLE = re.compile(r"\d{1,15}(?:[.,]0*)?", re.ASCII)
_DECIMAL = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(r"-|[(\[].*[)\]]|(?:in )?(?:[smhd]|(?:sec|min|hr|second|minute|hour|day|unit|time unit)s?)\.?", re.I)
_TOTAL = re.compile(r"(?:grand |sub-?)?(?:total|sum\b|summe|gesamt|somme|suma|итого|всего|合計|合计|总计|합계)", re.I)

Row = tuple[int, list[str]]  # its line, and its cells


class Header(NamedTuple):
    line: int
    end: int  # where the rows start in the text
    separator: str
    columns: dict[str, int]
    width: int


def find_header(text: str) -> Header | None:
    """The first line that names a job, an operation and a machine column. Lines above it are titles."""
    for number, match in enumerate(islice(re.finditer(r"[^\n]*\n?", text), _HEADER_WITHIN), 1):
        line = match[0].strip("\n")
        if len(line) > 10_000 or line.lstrip().startswith(("#", "//")):
            continue
        for separator in _SEPARATORS:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
            roles = [_role(cell) for cell in cells]
            is_prose = separator == " " and None in roles
            if {"job", "operation", "machine"} <= set(roles) and not is_prose:
                for role in filter(None, roles):
                    if roles.count(role) > 1 and role not in OWNERS:
                        raise LineError(number, f"two columns hold the {role}")
                columns = {role: index for index, role in enumerate(roles) if role and roles.count(role) == 1}
                return Header(number, match.end(), separator, columns, len(cells))
    return None


def _role(title: str) -> str | None:
    """`Job ID`, `machine_name` and `Time (min)` are all understood."""
    word = re.sub(r"\(.*\)|\[.*\]|[^a-z]", "", title.lower())
    return _ROLES.get(word) or _ROLES.get(re.sub(r"(id|no|nr|number|name|index|min|minutes|s|h)$", "", word))


def parse_table(text: str, name: str, header: Header | None, skipped: Callable[[str], None] = notice) -> Instance:
    if header is None or "time" not in header.columns:
        cause = f"a table needs a header with the columns {', '.join(_REQUIRED)}, and may have worker"
        raise LineError(header.line if header else 1, cause)
    labels: dict[str, dict[str, int]] = {role: {} for role in header.columns if role not in ("time", *OWNERS)}
    codes = {role: array("q") for role in labels}
    times, lines = array("d"), array("q")
    broken: dict[str, str] = {}  # cells with a tab or a line break, as they were, by their tidy form
    extras: dict[str, list[str]] = {role: [] for role in OWNERS if role in header.columns}
    for line, cells in _data_rows(_rows(text, header, broken), header, skipped):
        for role, column in extras.items():
            column.append(cells[header.columns[role]])
        for role, seen in labels.items():
            codes[role].append(seen.setdefault(cells[header.columns[role]], len(seen)))
        times.append(_time(cells[header.columns["time"]], line))
        lines.append(line)
        if len(lines) > MAX_OPTIONS:
            raise LineError(line, f"more than the limit of {MAX_OPTIONS:,} options")
    if not lines:
        raise LineError(header.line, "the table has no rows")
    for role, seen in labels.items():
        if twins := near_twins(dict(zip(seen, np.bincount(codes[role]).tolist(), strict=True)), broken):
            cause = f"the {role} {quote(twins[1])} is nearly {quote(twins[0])}; spell them alike, or clearly apart"
            raise LineError(lines[codes[role].index(seen[twins[1]])], cause)
    columns = {role: np.array(codes[role]) for role in labels}
    if "" in labels.get("worker", ()):
        if len(labels["worker"]) > 1:
            raise LineError(lines[codes["worker"].index(labels["worker"][""])], "no worker, though other rows have one")
        del labels["worker"]
    named = {role: list(seen) for role, seen in labels.items()}
    shop, lists = _assemble(name, named, columns, np.array(times), lines), {}
    for role, cells in extras.items():
        owner = OWNERS[role].removesuffix("s")
        if owner in named and (role != "weights" or "due" in lists):  # alone, a weight may well be in kilograms
            try:
                lists[role] = _by_owner(cells, _ids(named[owner])[0][columns[owner]].tolist(), lines, owner)
            except LineError as error:  # the column may mean something else, such as a day of the calendar
                skipped(f"{error}, so the column of {role} is passed over")
    return replace(shop, data=ObjectiveData(**lists)) if lists else shop


def _by_owner(cells: list[str], owners: list[int], lines: "array[int]", owner: str) -> tuple[float, ...]:
    """One number for each job, machine or worker, from any of its rows."""
    values: dict[int, float] = {}
    for cell, index, line in zip(cells, owners, lines, strict=True):
        if cell:
            value = _time(cell.removesuffix("%").strip(), line, "value") / (100 if cell.endswith("%") else 1)
            if values.setdefault(index, value) != value or value > MAX_TIME:
                raise LineError(line, f"this {owner} has {cell} here, which is too large or not as in its other rows")
    for index, line in zip(owners, lines, strict=True):
        if index not in values:
            raise LineError(line, f"this {owner} has no value in any row")
    return tuple(values[index] for index in range(len(values)))


def _data_rows(rows: Iterator[Row], header: Header, skipped: Callable[[str], None]) -> Iterator[Row]:
    """Without a row of units under the header, and without totals."""
    for count, (line, cells) in enumerate(rows):
        job, operation, machine, time = (cells[header.columns[role]] for role in _REQUIRED)
        words = [cell for cell in cells if cell and not _DECIMAL.fullmatch(cell)]
        if not count and _UNIT.fullmatch(time) and not any(character.isdigit() for character in "".join(cells)):
            skipped(f"line {line}: skipped the row of units")
        elif (
            not (machine and operation and job)
            and _DECIMAL.fullmatch(time)
            and len(words) == 1
            and _TOTAL.match(words[0])
        ):
            skipped(f"line {line}: skipped the row {quote(words[0])}")
        else:
            for role in _REQUIRED:
                if not cells[header.columns[role]]:
                    raise LineError(line, f"the {role} is missing")
            yield line, cells


def _rows(text: str, header: Header, broken: dict[str, str]) -> Iterator[Row]:
    source = (line.strip(" ") for line in io.StringIO(text[header.end :]))
    reader = csv.reader(source, delimiter=header.separator, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            line, cells = header.line + reader.line_num, [_tidy(cell) for cell in row]
            if not "".join(row).isprintable():
                broken |= {tidy: cell for tidy, cell in zip(cells, row, strict=True) if not cell.isprintable()}
            if not any(cells) or (cells[0].startswith(("#", "//")) and sum(map(bool, cells)) < len(_REQUIRED)):
                continue
            if any(cells[header.width :]):
                raise LineError(line, f"more cells than the header's {header.width}; is a comma in a value unquoted?")
            yield line, cells + [""] * (header.width - len(cells))
    except csv.Error as error:
        raise LineError(header.line + reader.line_num, f"not valid CSV: {error}") from None


def _tidy(cell: str) -> str:
    """Text that looks the same is the same."""
    return " ".join(unicodedata.normalize("NFKC", cell).split())


def _time(cell: str, line: int, what: str = "time") -> float:
    if not _DECIMAL.fullmatch(cell):
        raise LineError(line, f"the {what} {quote(cell)} is not a finite number")
    if _THOUSANDS.fullmatch(cell):
        raise LineError(
            line, f"the {what} {quote(cell)} is ambiguous; write a decimal point and no thousands separator"
        )
    time = float(cell.replace(",", "."))
    if time < 0:
        raise LineError(line, f"the {what} {cell} is negative")
    return time


def _numbers(labels: list[str]) -> np.ndarray | None:
    if all(map(_WHOLE.fullmatch, labels)):
        return np.array([int(re.split("[.,]", label)[0]) for label in labels])
    return None


def _natural(label: str) -> list[tuple[int, str]]:
    """Sorts M2 before M10."""
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if index % 2 else (0, part)
        for index, part in enumerate(re.split(r"([0-9]+)", label))
    ]


def _ids(labels: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Ids from 0 in the order of the labels, whatever the order of the rows; and the names, unless they are the ids."""
    if (numbers := _numbers(labels)) is not None:
        distinct, ids = np.unique(numbers, return_inverse=True)
        return ids, () if distinct[-1] == len(distinct) - 1 else tuple(map(str, distinct))
    order = sorted(range(len(labels)), key=lambda index: (_natural(labels[index]), labels[index]))
    return np.argsort(order), tuple(labels[index] for index in order)


def _steps(labels: list[str], codes: np.ndarray, jobs: np.ndarray) -> np.ndarray:
    """What orders a job's operations: their numbers, also after a shared prefix as in OP10; else the order of rows."""
    prefix = re.match(r"\D*", labels[0])[0]  # type: ignore[index]
    numbers = _numbers([label.removeprefix(prefix) for label in labels])
    if numbers is not None:
        return numbers[codes]
    _, first_row, operation = np.unique(jobs * len(labels) + codes, return_index=True, return_inverse=True)
    return first_row[operation]


def _assemble(
    name: str, labels: dict[str, list[str]], codes: dict[str, np.ndarray], times: np.ndarray, lines: "array[int]"
) -> Instance:
    ids, names = {"worker": np.zeros(len(times), dtype=np.int64)}, {}
    for role in labels.keys() - {"operation"}:
        if role != "job" and len(labels[role]) > MAX_RESOURCES:
            raise InputError(f"more than the limit of {MAX_RESOURCES:,} {role}s")
        renumbered, names[role + "s"] = _ids(labels[role])
        ids[role] = renumbered[codes[role]]
    steps = _steps(labels["operation"], codes["operation"], ids["job"])
    order = np.lexsort((steps, ids["job"]))
    new_job = np.r_[True, np.diff(ids["job"][order]) != 0]
    firsts = np.flatnonzero(new_job | np.r_[True, np.diff(steps[order]) != 0])
    structure = np.r_[np.flatnonzero(new_job[firsts]), len(firsts)], np.r_[firsts, len(times)]
    counts = int(ids["machine"].max()) + 1, int(ids["worker"].max()) + 1 if "worker" in labels else 0
    machines, workers = ids["machine"][order], ids["worker"][order]
    try:
        return Instance(name, *counts, *structure, machines, workers, times[order], names=Names(**names))
    except OperationError as error:
        raise LineError(
            lines[order[firsts[error.index]]], f"in the operation that starts here, {error.cause}"
        ) from None
