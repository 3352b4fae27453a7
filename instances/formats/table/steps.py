"""Which rows of a job are one operation, and in which order its operations run."""

from collections import defaultdict
from itertools import groupby, pairwise

from instances.errors import InputError, quote
from instances.formats.scanning import LineError
from instances.formats.table.body import Body
from instances.formats.table.cells import Warn, as_typed, plain, warn_of_lines
from instances.formats.table.labels import check_spelling, joined
from instances.formats.table.step_order import order_steps, step_number

Step = list[int]  # the indices of an operation's rows in the body

_ADD_SEQUENCE = "number the steps in a column 'sequence'"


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
