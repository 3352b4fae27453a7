"""An FJSSP-W in sections under headings such as `Operations per job:`, with ids from 0."""

import re
from collections import defaultdict
from typing import NamedTuple

from instances.errors import InputError, quote
from instances.formats.scanning import LineError
from instances.model import Instance, OperationError

SECTIONS = "sections"

_JOBS = "operations per job"
_BEFORE = "predecessors per operation"
_AFTER = "successors per operation"
_ELIGIBLE = "machines per operation"
_TIMES = "processing times (o m w p)"
_REQUIRED = ("jobs", "machines", "workers", _JOBS, _TIMES)
_HEADING = re.compile(r"^[^\S\n]*+operations per job:", re.IGNORECASE | re.MULTILINE)
_ID = re.compile(r"\d{1,9}", re.ASCII)
_TIME = re.compile(r"\d+(?:\.\d*)?", re.ASCII)


class _Line(NamedTuple):
    number: int
    words: list[str]

    def ids(self, count: int | None = None) -> list[int]:
        """The first `count` words, or all, as ids."""
        for word in self.words[:count]:
            if not _ID.fullmatch(word):
                raise LineError(self.number, f"{quote(word)} is not an id")
        return [int(word) for word in self.words[:count]]


def has_sections(text: str) -> bool:
    """Whether the text has the heading that marks this format."""
    return bool(_HEADING.search(text))


def parse_sections(text: str, name: str) -> Instance:
    """The instance called `name`. Its jobs must be chains, and its sections must agree."""
    sections = _split(text)
    counts = {what: _count(sections[what], what) for what in ("jobs", "machines", "workers")}
    job_lines = [line for line in sections[_JOBS] if line.words]
    if len(job_lines) != counts["jobs"]:
        raise InputError(f"{counts['jobs']} jobs are declared, but {len(job_lines)} have a line of operations")
    chains = [line.ids() for line in job_lines]
    operations = [operation for chain in chains for operation in chain]
    if sorted(operations) != list(range(len(operations))):
        raise LineError(job_lines[0].number, f"the jobs must hold each operation from 0 to {len(operations) - 1} once")

    options, first_lines = _options(sections[_TIMES], len(operations))
    for chain in chains:
        for position, operation in enumerate(chain):
            _check_neighbours(sections.get(_BEFORE), operation, chain[:position][-1:], chain[:position])
            _check_neighbours(sections.get(_AFTER), operation, chain[position + 1 :][:1], chain[position + 1 :])
            _check_machines(sections.get(_ELIGIBLE), operation, {int(option[0]) for option in options[operation]})
    jobs = [[options[operation] for operation in chain] for chain in chains]
    try:
        return Instance.from_jobs(name, counts["machines"], jobs, counts["workers"])
    except OperationError as error:
        line = first_lines[operations[error.index]]
        raise LineError(line, f"in the operation that starts here, {error.cause}") from None


def _split(text: str) -> dict[str, list[_Line]]:
    """The lines under each heading. Empty ones count: they stand for an operation without neighbours."""
    sections: dict[str, list[_Line]] = {}
    current: list[_Line] = []
    for number, line in enumerate(text.split("\n"), 1):
        heading = " ".join(line.lower().split())
        if heading.startswith(("#", "//")):
            continue
        if heading[:-1] in (*_REQUIRED, _BEFORE, _AFTER, _ELIGIBLE) and heading[:-1] not in sections:
            current = sections[heading[:-1]] = []
        elif heading.endswith(":") and sections:
            raise LineError(number, f"the section {quote(line.strip())} is unknown, or comes twice")
        else:
            current.append(_Line(number, line.split()))
    for heading in _REQUIRED:
        if heading not in sections:
            raise InputError(f"the section '{heading.capitalize()}:' is missing; is the file cut off?")
    return sections


def _count(lines: list[_Line], what: str) -> int:
    ids = [index for line in lines for index in line.ids()]
    if not ids or ids != list(range(len(ids))):
        raise InputError(f"the section '{what.capitalize()}:' must list the ids 0, 1, 2 and so on")
    return len(ids)


def _options(lines: list[_Line], operations: int) -> tuple[dict[int, list[list[float]]], dict[int, int]]:
    """Each operation's options as [machine, worker, time], and the line of its first."""
    options: dict[int, list[list[float]]] = defaultdict(list)
    first_lines: dict[int, int] = {}
    for line in lines:
        if not line.words:
            continue
        if len(line.words) != 4 or not _TIME.fullmatch(line.words[3]):
            raise LineError(line.number, "expected an operation, a machine, a worker and a time that is not negative")
        operation, machine, worker = line.ids(3)
        if operation >= operations:
            raise LineError(line.number, f"operation {operation} belongs to no job")
        options[operation].append([machine, worker, float(line.words[3])])
        first_lines.setdefault(operation, line.number)
    if len(options) < operations:
        missing = min(set(range(operations)) - options.keys())
        raise InputError(f"operation {missing} has no processing time; is the file cut off?")
    return options, first_lines


def _check_neighbours(lines: list[_Line] | None, operation: int, nearest: list[int], others: list[int]) -> None:
    """The operation's line must name the `nearest` of the `others` on one side of it, and nothing but those."""
    if lines is not None and operation < len(lines):
        line = lines[operation]
        if not set(nearest) <= set(line.ids()) <= set(others):
            raise LineError(
                line.number, f"operation {operation} is not in a plain chain, and only chains are supported"
            )


def _check_machines(lines: list[_Line] | None, operation: int, timed: set[int]) -> None:
    if lines is not None and operation < len(lines) and set(lines[operation].ids()) != timed:
        raise LineError(lines[operation].number, f"operation {operation} has processing times on other machines")
