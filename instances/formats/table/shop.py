"""From a table to an instance."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, product

import numpy as np

from instances.errors import InputError
from instances.files.limits import MAX_OPTIONS, MAX_RESOURCES
from instances.formats.scanning import LineError
from instances.formats.table.alternatives import check_alternatives
from instances.formats.table.body import Body, read_body
from instances.formats.table.calendar import check_no_calendar
from instances.formats.table.cells import Warn, as_typed, is_placeholder, warn_of_lines
from instances.formats.table.due_and_rates import Mention, read_objective_data
from instances.formats.table.durations import Duration, DurationReader, common_unit, in_unit, warn_of_guesses
from instances.formats.table.labels import Labels, number_labels, with_descriptions
from instances.formats.table.numbers import NumberReader
from instances.formats.table.resource_lists import NOBODY, listed_times, resources_by_row
from instances.formats.table.source import Source
from instances.formats.table.steps import Step, StepFinder
from instances.formats.table.timing.quantities import (
    Entry,
    leave_out,
    multiplied,
    rate_of_times,
    read_lengths,
    take_piece_marks,
)
from instances.formats.table.timing.setup_columns import read_setups
from instances.formats.table.vocabulary import DATA_FIELDS
from instances.model import Instance, Names, OperationError


@dataclass
class _Options:
    """The ways to do operations, as lists of equal length. A row that lists machines or workers gives several."""

    rows: list[int] = field(default_factory=list)
    machines: list[str] = field(default_factory=list)
    workers: list[str] = field(default_factory=list)  # empty in a shop without workers
    durations: list[Duration] = field(default_factory=list)
    setups: list[Entry] = field(default_factory=list)  # empty in a table without setups


def parse_table(source: Source, name: str, warn: Warn) -> Instance:
    """The instance in a table, called `name`. `warn` is told of all that is passed over or guessed."""
    source.header.check()
    body = read_body(source, warn)
    rate = rate_of_times(body)
    marks: Sequence[int | None] = [1] * len(body.lines) if rate else take_piece_marks(body)
    numeric_roles = ["time", "setup", "release", *DATA_FIELDS]
    if any(marks):
        numeric_roles.append("quantity")
    numeric_cells = chain.from_iterable(body.columns.get(role, ()) for role in numeric_roles)
    numbers = NumberReader(numeric_cells, body.separator, warn)
    time_reader = DurationReader(body, "time", numbers)
    if rate:
        time_reader.unit = rate.unit
        warn(f"{body.header.title('time')!r} is a rate, so each time is the quantity divided by it, in {rate.unit}")
    options = _options(body, time_reader, warn)

    lines = [body.lines[row] for row in options.rows]
    unit = common_unit(options.durations, lines, time_reader.unit)
    times = in_unit(options.durations, unit, "times", warn)
    warn_of_guesses(time_reader, body, unit, warn)

    cells = {"job": [body.columns["job"][row] for row in options.rows], "machine": options.machines}
    if options.workers:
        cells["worker"] = options.workers
    labels = {role: number_labels(column, lines, role) for role, column in cells.items()}
    names = {f"{role}s": _names(body, role, labels[role], options.rows, warn) for role in labels}
    finder = StepFinder(body)
    jobs = [finder.steps(rows) for rows in _rows_by_job(labels["job"], options.rows)]
    check_alternatives(body, jobs, warn)
    finder.warn_of_doubts(warn)

    mentions = {role: list(map(Mention, options.rows, labels[role].ids)) for role in labels}
    times = multiplied(body, times, marks, mentions["job"], numbers, warn, are_rates=bool(rate))
    shop = _assemble(name, body, jobs, options.rows, labels, times, warn)
    release = read_release(body, mentions["job"], jobs, numbers, unit, sum(times), warn)
    setups = None
    if options.setups:
        lengths = read_lengths(body, "setup", options.setups, numbers, unit, warn)
        setups = read_setups(body, jobs, options.rows, labels["machine"].ids, lengths, warn)
    data = read_objective_data(body, mentions, numbers, unit, sum(times), warn)
    all_names = Names(**names, operations=_operation_labels(jobs, finder))
    return replace(shop, names=all_names, data=data, release=release, setups=setups)


def _options(body: Body, time_reader: DurationReader, warn: Warn) -> _Options:
    machines = resources_by_row(body, "machine", warn)
    workers = resources_by_row(body, "worker", warn) if "worker" in body.columns else None
    options = _Options()
    for row, line in enumerate(body.lines):
        crew = workers[row] if workers else [""]
        choices = list(product(machines[row], crew))
        cell = body.columns["time"][row]
        if len(machines[row]) > 1:  # listed times go with the machines
            cells = [time for time in listed_times(cell, len(machines[row]), line) for _ in crew]
        else:
            cells = listed_times(cell, len(crew), line)
        if len(choices) > 1 and cells[0] == cell:
            _check_no_comma_list(body, "time", row, len(machines[row]))
        if "setup" in body.columns:
            options.setups += [
                Entry(row, setup) for setup in _listed_setups(body, row, len(machines[row])) for _ in crew
            ]
        for (machine, worker), time in zip(choices, cells, strict=True):
            options.rows.append(row)
            options.machines.append(machine)
            options.durations.append(time_reader.read(time, row))
            if workers:
                options.workers.append(f"{NOBODY} ({as_typed(machine)})" if worker == NOBODY else worker)
        if len(options.rows) > MAX_OPTIONS:
            raise LineError(line, f"more than the limit of {MAX_OPTIONS:,} options")
    return options


def _listed_setups(body: Body, row: int, machines: int) -> list[str]:
    """A setup for each of the `machines` of a row."""
    cell = body.columns["setup"][row]
    if machines == 1 or is_placeholder(cell):
        return [cell] * machines
    cells = listed_times(cell, machines, body.lines[row])
    if cells[0] == cell:
        _check_no_comma_list(body, "setup", row, machines)
    return cells


def _check_no_comma_list(body: Body, role: str, row: int, machines: int) -> None:
    """Beside the machines `M1,M2`, the cell `10,12` has two readings."""
    cell = body.columns[role][row]
    if "," in body.columns["machine"][row] and cell.count(",") == machines - 1:
        cause = f"the {role} {cell!r} could be one number or a list; write a decimal point, or use ;"
        raise LineError(body.lines[row], cause)


def _names(body: Body, role: str, labels: Labels, rows: list[int], warn: Warn) -> tuple[str, ...]:
    """The names for `role`, or none if they are only the ids. `rows` has the row of each of the labels."""
    if role != "job" and len(labels.names) > MAX_RESOURCES:
        raise InputError(f"more than the limit of {MAX_RESOURCES:,} {role}s")
    names = labels.names
    if descriptions := body.columns.get(f"{role}_name"):
        owners = defaultdict(set)
        for row, index in zip(rows, labels.ids, strict=True):
            owners[row].add(index)
        cells = [descriptions[row] if len(owners[row]) == 1 else "" for row in rows]  # a list has no one name
        names = with_descriptions(labels, cells, [body.lines[row] for row in rows], role, warn)
    return () if _are_positions(names) else names


def _are_positions(names: tuple[str, ...] | list[str]) -> bool:
    return all(name == str(index) for index, name in enumerate(names))


def _rows_by_job(jobs: Labels, rows: list[int]) -> list[list[int]]:
    grouped: list[list[int]] = [[] for _ in jobs.names]
    for row, job in dict(zip(rows, jobs.ids, strict=True)).items():
        grouped[job].append(row)
    return grouped


def _operation_labels(jobs: list[list[Step]], finder: StepFinder) -> tuple[str, ...]:
    labels = [[finder.label(step) for step in steps] for steps in jobs]
    return () if all(map(_are_positions, labels)) else tuple(chain.from_iterable(labels))


def _assemble(
    name: str,
    body: Body,
    jobs: list[list[Step]],
    rows: list[int],
    labels: dict[str, Labels],
    times: list[float],
    warn: Warn,
) -> Instance:
    """`rows`, `times` and the ids in `labels` have an entry for each option."""
    steps = list(chain.from_iterable(jobs))
    operation_of_row = np.empty(len(body.lines), dtype=np.int64)
    for operation, step in enumerate(steps):
        operation_of_row[step] = operation
    operations = operation_of_row[rows]
    crew = labels.get("worker", Labels([0] * len(rows), ()))
    machines = np.array(labels["machine"].ids)
    workers = np.array(crew.ids)
    order = np.lexsort((workers, machines, operations))
    try:
        shop = Instance(
            name,
            machines=len(labels["machine"].names),
            workers=len(crew.names),
            job_start=np.cumsum([0, *map(len, jobs)]),
            option_start=np.r_[0, np.cumsum(np.bincount(operations))],
            option_machine=machines[order],
            option_worker=workers[order],
            option_time=np.array(times)[order],
        )
    except OperationError as error:
        raise LineError(
            body.lines[steps[error.index][0]], f"in the operation that starts here, {error.cause}"
        ) from None

    ways = np.c_[operations, machines, workers][order]
    repeats = order[1:][(ways[1:] == ways[:-1]).all(axis=1)]
    if len(repeats):
        remark = "this row repeats an earlier one, and adds no operation; a step that is done twice needs two numbers"
        warn_of_lines(warn, sorted(body.lines[rows[option]] for option in repeats), remark)
    return shop


def read_release(
    body: Body,
    jobs: Sequence[Mention],
    steps: list[list[Step]],
    numbers: NumberReader,
    unit: str | None,
    work: float,
    warn: Warn,
) -> tuple[float, ...]:
    """Each job's release date, from any of its rows, or else 0. `unit` is that of the times, and `work` their sum."""
    if "release" not in body.columns:
        return ()
    try:
        check_no_calendar(body, "release", work)
    except InputError as error:
        warn(f"{error}, so the column of release dates is passed over: {body.header.title('release')!r}")
        return ()
    entries = [Entry(job.row, body.columns["release"][job.row]) for job in jobs]
    dates: dict[int, float] = {}
    for job, date in zip(jobs, read_lengths(body, "release", entries, numbers, unit, warn), strict=True):
        if date is not None and dates.setdefault(job.owner, date) != date:
            cause = f"this job has the release date {date:g} here and {dates[job.owner]:g} in an earlier row"
            raise LineError(body.lines[job.row], f"{cause}; give it one, or {leave_out('release')}")
    lines = []
    for owner, own in enumerate(steps):
        dated = [row for step in own for row in step if not is_placeholder(body.columns["release"][row])]
        if dates.get(owner) and dated[0] not in own[0]:
            lines.append(body.lines[dated[0]])
    if lines:
        remark = "this date holds back the whole job, and not only this step, since a step cannot have one of its own"
        warn_of_lines(warn, sorted(lines), remark)
    return tuple(dates.get(job, 0.0) for job in range(len(steps)))
