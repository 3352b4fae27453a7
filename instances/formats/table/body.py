"""The rows under a header, as a column for each role. Totals and the like are set aside, with a warning."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from instances.errors import quote
from instances.files.limits import MAX_OPTIONS
from instances.formats.scanning import LineError
from instances.formats.table.cells import (
    Row,
    SheetCell,
    Warn,
    as_typed,
    fault_of,
    is_placeholder,
    listing,
    plain,
    warn_of_lines,
)
from instances.formats.table.header import Header
from instances.formats.table.source import Source
from instances.formats.table.units import rate_in, unit_named
from instances.formats.table.vocabulary import DATA_FIELDS, REQUIRED, TIMING, Rank, meaning_of

_NUMBER = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?")
_UNIT = re.compile(r"-|[(\[].*[)\]]|(?:in )?(?:time )?units?\.?", re.IGNORECASE)
_TOTAL = re.compile(
    r"\b(?:sub-?total|total|sum\b|(?:zwischen)?summe|gesamt|ergebnis|somme|suma|итого|всего)|合計|合计|总计|小計|小计|합계",
    re.IGNORECASE,
)
_NEEDS = {
    "wage": "worker",
    "defect_rate": "worker",
    "worker_name": "worker",
    "due_unit": "due",
    "release_unit": "release",
    "setup_unit": "setup",
    "family": "setup",
}


@dataclass
class Body:
    """The rows that describe operations."""

    header: Header
    separator: str | None
    lines: list[int] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)  # by role, a cell for each of `lines`
    units: dict[str, str] = field(default_factory=dict)  # by role, the cell in a row of units
    unused: dict[str, list[str]] = field(default_factory=dict)  # the other columns by header, but for those to ignore


def read_body(source: Source, warn: Warn) -> Body:
    """Collects the columns that have a role, and warns of every row and column that is left out."""
    header = source.header
    body = Body(header, source.separator, columns={role: [] for role in header.columns})
    skipped: dict[str, list[int]] = defaultdict(list)  # lines, by the remark on them
    rows = []
    untitled = {position for position, title in enumerate(header.titles) if not title}
    filled: set[int] = set()
    for row in source.above:
        if sum(map(bool, row.cells)) >= len(REQUIRED):
            skipped["skipped this row, which is above the header"].append(row.line)

    for row in source.below:
        if not any(row.cells) or _is_comment(row, skipped):
            continue
        if any(row.cells[len(header.titles) :]):
            cause = f"more cells than the header's {len(header.titles)}; is a comma in a value unquoted?"
            raise LineError(row.line, cause)
        row.cells.extend([""] * (len(header.titles) - len(row.cells)))
        cells = {role: row.cells[position] for role, position in header.columns.items()}
        if header.is_routing:
            cells["operation"] = ""  # the rows are numbered once their jobs are known
        if not body.lines and _is_row_of_units(row, header):
            body.units = cells
            skipped["skipped the row of units"].append(row.line)
        elif remark := _reason_to_skip(row, cells, body):
            skipped[remark].append(row.line)
        else:
            _add(body, row.line, cells)
            rows.append(row.cells)
            filled.update(position for position in untitled if row.cells[position])

    if not body.lines:
        raise LineError(header.line, "the table has no rows")
    _warn_of_skipped_rows(skipped, warn)
    _drop_idle_columns(body)
    _warn_of_unused_columns(body, filled, warn)
    used = {header.columns[role] for role in body.columns if role in header.columns and role != "job_name"}
    for position, title in enumerate(header.titles):
        if position not in used | header.ignored and title:
            body.unused[title] = [cells[position] for cells in rows]
    _join_parts(body)
    if header.is_routing:
        _number_rows(body)
        warn("no column numbers the operations, so each row is the next step of its job")
    return body


def _join_parts(body: Body) -> None:
    """Each part of a job becomes a job."""
    if parts := body.columns.pop("part", None):
        body.columns["job"] = [f"{job} {part}".strip() for job, part in zip(body.columns["job"], parts, strict=True)]


def _number_rows(body: Body) -> None:
    steps: Counter[str] = Counter()
    body.columns["operation"] = []
    for job in map(plain, body.columns["job"]):
        steps[job] += 1
        body.columns["operation"].append(str(steps[job]))


def _required(body: Body) -> list[str]:
    return [role for role in REQUIRED if role in body.header.columns]


def _is_comment(row: Row, skipped: dict[str, list[int]]) -> bool:
    first = row.cells[0]
    count = sum(map(bool, row.cells))
    if not first.startswith(("#", "//")) or count >= len(REQUIRED) or fault_of(first, "job"):
        return False
    if count > 1:
        skipped["skipped this row as a comment"].append(row.line)
    return True


def _is_row_of_units(row: Row, header: Header) -> bool:
    time = plain(row.cells[header.columns["time"]])
    # A header that is merged over two rows stands in both.
    own = [cell for cell, title in zip(row.cells, header.titles, strict=True) if plain(cell) != title]
    return bool(_UNIT.fullmatch(time) or unit_named(time)) and not any(map(str.isdigit, "".join(own)))


def _reason_to_skip(row: Row, cells: dict[str, str], body: Body) -> str | None:
    if all(plain(cells[role]) == body.header.title(role) for role in ("job", "machine", "time")):
        return "skipped a repeat of the header"
    if not any(cells.values()):
        return "skipped this row, which has nothing in the columns that are read"
    if not any(cell for role, cell in cells.items() if role not in TIMING):
        return "skipped this row, which names no operation"
    if label := _total_label(row, cells, _required(body)):
        return f"skipped the row {quote(as_typed(label))}"
    if not (cells["job"] or cells["operation"] or cells["machine"]) and _is_sum(cells["time"], body.columns["time"]):
        return "skipped the row of totals"
    return None


def _total_label(row: Row, cells: dict[str, str], required: list[str]) -> str | None:
    """The cell that calls this row a total, unless the row also describes an operation."""
    names_machine = not is_placeholder(cells["machine"]) and not _TOTAL.search(cells["machine"])
    if names_machine and all(cells[role] for role in required if role != "time"):
        return None
    label = next(filter(_TOTAL.search, row.cells), None)
    if label is None:
        return None
    words = [cell for cell in row.cells if cell and not _NUMBER.fullmatch(cell)]
    is_complete = all(cells[role] for role in required)
    details = [cells.get(role, "") for role in ("operation", "machine", "worker")]
    has_details = any(cell != label and not is_placeholder(cell) for cell in details)
    return label if not has_details or (len(words) == 1 and not is_complete) else None


def _is_sum(cell: str, times: list[str]) -> bool:
    if isinstance(cell, SheetCell) and cell.is_formula:
        return True
    try:
        total = sum(float(time.replace(",", ".")) for time in times)
        return len(times) > 1 and math.isclose(float(cell.replace(",", ".")), total)
    except ValueError:
        return False


def _add(body: Body, line: int, cells: dict[str, str]) -> None:
    for role, cell in cells.items():
        if role not in DATA_FIELDS and role not in TIMING and (fault := fault_of(cell, role)):
            raise LineError(line, fault)
        if role in body.columns:
            body.columns[role].append(cell)
    for role in _required(body):
        if not cells[role]:
            raise LineError(line, f"the {role} is missing")
    body.lines.append(line)
    if len(body.lines) > MAX_OPTIONS:
        raise LineError(line, f"more than the limit of {MAX_OPTIONS:,} options")


def _warn_of_skipped_rows(skipped: dict[str, list[int]], warn: Warn) -> None:
    totals = [remark for remark in skipped if remark.startswith(("skipped the row '", 'skipped the row "'))]
    for remark in totals[1:]:  # each job's subtotal may have a label of its own
        skipped[totals[0]] += skipped.pop(remark)
    for remark, lines in skipped.items():
        warn_of_lines(warn, sorted(lines), remark)


def _drop_idle_columns(body: Body) -> None:
    """Takes the role from columns that are empty, or turn out to hold something else."""
    columns = body.columns
    for role in [role for role in columns if role not in REQUIRED]:
        if all(map(is_placeholder, columns[role])):
            del columns[role]
    if "time_unit" in columns:
        meaning = meaning_of(body.header.title("time_unit"))
        if meaning and meaning.rank == Rank.POSSIBLE and not any(map(_speaks_of_time, columns["time_unit"])):
            del columns["time_unit"]  # it counts pieces or kilograms
    if "sequence" in columns and "operation" in columns:
        jobs = len(set(columns["job"]))
        has_chains = len(set(zip(columns["job"], columns["operation"], strict=True))) > jobs
        if has_chains and len(set(zip(columns["job"], columns["sequence"], strict=True))) == jobs:
            del columns["sequence"]  # it numbers the jobs or their routings
    if "weight" in columns:
        is_mass = re.search(r"\b(?:kg|g|t|lbs?)\b", body.header.title("weight"), re.IGNORECASE)
        if is_mass or "due" not in columns:  # alone, a weight may well be in kilograms
            del columns["weight"]
    for role, needed in _NEEDS.items():
        if needed not in columns:
            columns.pop(role, None)


def _speaks_of_time(unit: str) -> bool:
    return bool(unit_named(unit) or rate_in(unit))


def _warn_of_unused_columns(body: Body, filled: set[int], warn: Warn) -> None:
    used = {body.header.columns[role] for role in body.columns} | body.header.ignored
    unused = []
    for position, title in enumerate(body.header.titles):
        if title and position not in used:
            unused.append(listing([title]))
        elif position in filled:
            unused.append(f"column {position + 1} (no header)")
    if unused:
        warn(
            f"these columns are not used, and the plan takes no account of them: {', '.join(unused)}. "
            "--column ROLE=HEADER gives a column a role"
        )
