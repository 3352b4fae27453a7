"""Which rows of a job are one operation, and in which order its operations run."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

from instances.errors import InputError, quote
from instances.formats.scanning import LineError
from instances.formats.table.body import Body
from instances.formats.table.cells import Warn, as_typed, listing, plain, warn_of_lines
from instances.formats.table.labels import WHOLE, NaturalKey, check_spelling, joined, natural
from instances.formats.table.vocabulary import meaning_of

Step = list[int]  # the indices of an operation's rows in the body

_ADD_SEQUENCE = "number the steps in a column 'sequence'"
_NUMBERED = re.compile(r"([^0-9]*)([0-9].*)")
_FRACTION = re.compile(r"\d+(?:[.,]\d+)?", re.ASCII)
_CLEAR = re.compile(r"(?:.*[^a-z])?\d+[a-z]?")  # it ends in its number
_WITH_WORDS = re.compile(r"(\d+)[-:.)]?\s.*")


class StepFinder:
    """Finds the operations of one job after another, and then tells what it had to guess."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self._operations = [plain(cell) for cell in body.columns["operation"]]
        self._sequence = [plain(cell) for cell in body.columns.get("sequence", ())]
        self._doubts: dict[str, list[int]] = defaultdict(list)  # lines, by the remark on them

    def steps(self, rows: list[int]) -> list[Step]:
        """The operations in the `rows` of one job, in the order in which they run."""
        labels = self._sequence or self._operations
        lines = self._body.lines
        for row in rows:
            if not labels[row]:
                raise LineError(lines[row], "the sequence is missing")
        try:
            order = order_steps(list(dict.fromkeys(labels[row] for row in rows)))
        except InputError as error:
            raise LineError(lines[rows[0]], f"{error}; {_ADD_SEQUENCE}") from None
        if order.doubt:
            self._doubts[order.doubt].append(lines[rows[0]])
        if not all(labels[row].isdecimal() for row in rows):
            self._check_spelling(rows, order.by_number)

        def place(row: int) -> int:
            return order.places[labels[row]]

        steps = [list(group) for _, group in groupby(sorted(rows, key=place), place)]
        if self._sequence:
            self._check_sequence(steps)
        elif not order.by_number:
            self._check_returns(rows)
        if "operation_name" in self._body.columns:
            self._check_descriptions(steps)
        return steps

    def label(self, step: Step) -> str:
        """What the planner calls an operation: its number, and its description if it has one."""
        columns = self._body.columns
        label = as_typed(columns["operation"][step[0]])
        if self._sequence and not label.isdecimal():
            label = joined(as_typed(columns["sequence"][step[0]]), label)
        if "operation_name" in columns:
            descriptions = (as_typed(columns["operation_name"][row]) for row in step)
            label = joined(label, next(filter(None, descriptions), ""))
        return label

    def warn_of_doubts(self, warn: Warn) -> None:
        """Makes one warning of each kind of guess."""
        for remark, lines in self._doubts.items():
            warn_of_lines(warn, sorted(lines), remark)

    def _check_spelling(self, rows: list[int], by_number: bool) -> None:
        role = "sequence" if self._sequence else "operation"
        cells = [self._body.columns[role][row] for row in rows]
        if by_number:
            cells = [cell.casefold() for cell in cells]
        check_spelling(cells, [self._body.lines[row] for row in rows], role)

    def _check_sequence(self, steps: list[Step]) -> None:
        """The sequence and the operations must agree on which rows belong together."""
        for step in steps:
            first = self._operations[step[0]]
            for row in step:
                if self._operations[row].casefold() != first.casefold():
                    cause = f"{quote(self._operations[row])} and {quote(first)} have the same place in the sequence"
                    hint = "give them one name if either will do, or else two numbers"
                    raise LineError(self._body.lines[row], f"{cause}; {hint}")
        for before, after in pairwise(steps):
            label = self._operations[after[0]]
            if label == self._operations[before[0]] and step_number(label):
                cause = f"the operation {quote(label)} has two places in the sequence"
                hint = "give it one, or two labels, or leave the sequence out with --column sequence="
                raise LineError(self._body.lines[after[0]], f"{cause}; {hint}")

    def _check_returns(self, rows: list[int]) -> None:
        """A word that comes back after other steps may be a further way to do the step, or the step done again."""
        columns = self._body.columns
        seen: dict[str, set[tuple[str, ...]]] = {}
        for label, group in groupby(rows, self._operations.__getitem__):
            run = list(group)
            ways = {tuple(columns[role][row] for role in ("machine", "worker") if role in columns) for row in run}
            line = self._body.lines[run[0]]
            if ways & seen.get(label, set()):
                raise LineError(line, f"this job comes back to the operation {quote(label)}; {_ADD_SEQUENCE}")
            if label in seen:
                remark = (
                    "this operation has the name of an earlier one of its job, and is read as another way to do "
                    f"that one; if it is a step of its own, {_ADD_SEQUENCE}"
                )
                self._doubts[remark].append(line)
            seen.setdefault(label, set()).update(ways)

    def _check_descriptions(self, steps: list[Step]) -> None:
        descriptions = self._body.columns["operation_name"]
        for step in steps:
            if len({plain(descriptions[row]) for row in step} - {""}) > 1:
                remark = "the rows of this operation describe it differently, and are read as ways to do one step"
                self._doubts[remark].append(self._body.lines[step[0]])


class StepNumber(NamedTuple):
    """A label such as `OP15a`, taken apart."""

    prefix: str  # empty for words that only mean "operation"
    rest: str  # from the first digit on
    key: NaturalKey


class StepOrder(NamedTuple):
    """The place of each label. Two spellings of one number share a place."""

    places: dict[str, int]
    by_number: bool
    doubt: str | None = None  # what was guessed


@lru_cache(maxsize=4096)
def step_number(label: str) -> StepNumber | None:
    """None for a label without a number, and for one such as `drill 8mm`, whose number is no step."""
    match = _NUMBERED.fullmatch(label.casefold())
    if not match:
        return None
    prefix = "".join(filter(str.isalpha, match[1]))
    meaning = meaning_of(prefix)
    if meaning and meaning.role in ("operation", "sequence"):
        prefix = ""
    rest = match[2]
    if len(prefix) > 3 and not _CLEAR.fullmatch(rest):
        return None
    if whole := WHOLE.fullmatch(rest):
        rest = whole[1]
    return StepNumber(prefix, rest, natural(rest.replace(",", ".")))


def order_steps(labels: Sequence[str]) -> StepOrder:
    """Orders one job's distinct `labels`, given in the order of their rows: by their numbers, or else as they are."""
    numbers = {label: number for label in labels if (number := step_number(label))}
    as_given = {label: place for place, label in enumerate(labels)}
    if len(numbers) < len(labels) or len({number.prefix for number in numbers.values()}) > 1:
        keys = [number.key for number in numbers.values() if not number.prefix and _is_evident(number)]
        if keys != sorted(keys):
            raise InputError(
                f"only some of the operations {listing(labels)} are numbered, and the rows are not in order"
            )
        return StepOrder(as_given, by_number=False)

    ordered = sorted(labels, key=lambda label: _leading_key(numbers[label]))
    if all(_FRACTION.fullmatch(number.rest) for number in numbers.values()):
        by_value = sorted(labels, key=lambda label: float(numbers[label].rest.replace(",", ".")))
        if by_value != ordered:  # 1.10 follows 1.9 in an outline, and precedes it as a fraction
            if list(labels) not in (by_value, ordered):
                raise InputError(
                    f"the operations {listing(labels)} have one order as fractions and another as sections"
                )
            return StepOrder(as_given, by_number=True)

    places_by_key: dict[NaturalKey, int] = {}
    places = {label: places_by_key.setdefault(numbers[label].key, len(places_by_key)) for label in ordered}
    doubt = None
    if len({_leading_key(number) for number in numbers.values()}) < len(places_by_key):
        doubt = "operations of this job share a number, and run one after the other in the order of their rows"
    elif ordered != list(labels) and not all(map(_is_evident, numbers.values())):
        doubt = "this job's operations run in the order of the numbers in their labels, and not in that of their rows"
    return StepOrder(places, True, doubt)


def _is_evident(number: StepNumber) -> bool:
    return bool(_CLEAR.fullmatch(number.rest) or _WITH_WORDS.fullmatch(number.rest))


def _leading_key(number: StepNumber) -> NaturalKey:
    """The words in `20 turn` say nothing of the order."""
    described = _WITH_WORDS.fullmatch(number.rest)
    return natural(described[1]) if described else number.key
