"""Whether rows that share a job and an operation really are ways to do one step.

If a column that we do not read tells them apart, they may be the steps of two parts, and one part's work would vanish.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

from instances.errors import quote
from instances.formats.scanning import LineError
from instances.formats.table.body import Body
from instances.formats.table.cells import Warn, is_placeholder, plain, warn_of_lines
from instances.formats.table.header import IGNORE, how_to_map
from instances.formats.table.steps import Step
from instances.formats.table.vocabulary import Form, meaning_of

_NUMBER = re.compile(r"[-+\d.,]+")
# Such a column is expected to differ between the ways to do one step.
_OF_A_WAY = re.compile(r"alt|option|choice|prefer|prio|rank|mode|variant|wahl|note|comment|remark|bemerk", re.I)


def check_alternatives(body: Body, jobs: Sequence[Sequence[Step]], warn: Warn) -> None:
    """Raises if an unused column seems to divide a job into parts. Warns if one only tells some rows apart."""
    _warn_of_further_lots(body, jobs, warn)
    for title, raw in body.unused.items():
        cells = ["" if is_placeholder(cell) else plain(cell).casefold() for cell in raw]
        meaning = meaning_of(title)
        names_parts = bool(meaning and meaning.role == "job")
        describes_ways = bool(_OF_A_WAY.search(title) or (meaning and meaning.role not in ("job", "sequence")))
        doubtful = []
        for steps in jobs:
            for step in steps:
                if len({cells[row] for row in step} - {""}) < 2:
                    continue
                is_name = bool(meaning and meaning.form == Form.NAME and not names_parts)
                if names_parts or (not is_name and _repeats_a_way(body, step, cells)):
                    raise _question(body, title, step, raw)
                if not describes_ways and _runs_through(steps, step, cells):
                    raise _question(body, title, step, raw)
                if not describes_ways and not all(_NUMBER.fullmatch(cells[row] or "0") for row in step):
                    doubtful.append(body.lines[step[0]])
        if doubtful:
            remark = f"the rows of this operation differ under {quote(title)}, and are read as ways to do one step"
            warn_of_lines(warn, doubtful, f"{remark}; if each is work of its own, give {how_to_map('part', title)}")


def _warn_of_further_lots(body: Body, jobs: Sequence[Sequence[Step]], warn: Warn) -> None:
    """Rows of one step that differ in their quantity, or a job's steps that start again, may be another lot's."""
    quantities = body.columns.get("quantity") or [""] * len(body.lines)
    is_by_resource = any(_is_grouped(body.columns[role]) for role in ("machine", "worker") if role in body.columns)
    unequal, again = [], []
    for steps in jobs:
        unequal += [step[0] for step in steps if len({plain(quantities[row]) for row in step} - {""}) > 1]
        in_rows = [index for _, index in sorted((row, index) for index, step in enumerate(steps) for row in step)]
        passes = [index for index, _ in groupby(in_rows)]
        if len(steps) > 1 and passes == list(range(len(steps))) * 2 and not is_by_resource:
            again.append(steps[0][-1])
    remedy = "are read as ways to do one step; if each is work of its own, give it another job"
    if unequal:
        warn_of_lines(warn, sorted(body.lines[row] for row in unequal), f"rows with different quantities {remedy}")
    if again:
        warn_of_lines(warn, sorted(body.lines[row] for row in again), f"this job starts again, and like rows {remedy}")


def _is_grouped(cells: Sequence[str]) -> bool:
    """Whether some cells are equal, and all that are stand together, as in a table that is sorted by them."""
    return len(list(groupby(cells))) == len(set(cells)) < len(cells)


def _repeats_a_way(body: Body, step: Step, cells: Sequence[str]) -> bool:
    """Whether two rows that the `cells` tell apart have the same machine and worker, and so are no choice."""
    by_way = defaultdict(set)
    for row in step:
        way = tuple(body.columns[role][row] for role in ("machine", "worker") if role in body.columns)
        by_way[way].add(cells[row])
    return any(len(found - {""}) > 1 for found in by_way.values())


def _runs_through(steps: Sequence[Step], step: Step, cells: Sequence[str]) -> bool:
    """Whether the values in `step` come again in the job's other `steps`, as a part's name would.

    Numbers, such as costs, come again by chance, so all of them must.
    """
    own = {cells[row] for row in step} - {""}
    elsewhere = {cells[row] for other in steps if other is not step for row in other}
    return own <= elsewhere if all(map(_NUMBER.fullmatch, own)) else not own.isdisjoint(elsewhere)


def _question(body: Body, title: str, step: Step, cells: Sequence[str]) -> LineError:
    filled = [row for row in step if not is_placeholder(cells[row])]
    first = filled[0]
    other = next(row for row in filled if plain(cells[row]).casefold() != plain(cells[first]).casefold())
    return LineError(
        body.lines[other],
        f"this row has the job and the operation of line {body.lines[first]}, but {quote(cells[other])} and not "
        f"{quote(cells[first])} under {quote(title)}. If both must be done, each as a job of its own, give "
        f"{how_to_map('part', title)}. If either will do, give {how_to_map(IGNORE, title)}",
    )
