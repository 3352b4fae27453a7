"""The keys of a study file that go with `front`: boxes, and tables of published fronts."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from instances.arguments import is_number
from instances.errors import InputError, notice, quote, unknown
from instances.formats.reading import speaking_of
from instances.formats.scanning import LineError
from instances.interface import AnyInstance
from solver.fronts import Box, Points, as_costs, chosen_rows, size_of
from solver.schedules.objectives import Objective
from studies.file.document import Document
from studies.file.schema import StudyFile
from studies.file.tables.cells import NumberTable, table_text, title_of

_ONE_OBJECTIVE = "this is for a study of one objective, and does not go with `front`"
_REFUSED = {
    **dict.fromkeys(["objective", "tradeoff", "use_best_found", "timeout_penalty"], _ONE_OBJECTIVE),
    "maximise": 'give each objective its direction, as in front = { time = "min", profit = "max" }',
    "checker": "a checker gives one value, so it cannot judge a front",
}


def check_front_keys(document: Document, file: StudyFile) -> None:
    """Refuses the keys of `file` that a front rules out, or that need one."""
    if file.front is None:
        if file.box:
            raise document.error("this needs the key `front`", "box")
        return
    for key, cause in _REFUSED.items():
        if getattr(file, key):
            raise document.error(cause, key)
    if file.box and "references" in document.data:
        notice(
            "The references must be hypervolumes in the boxes that this study gives. Freeze them anew if those change."
        )
    for listed in ("solvers", "baselines"):
        for index, table in enumerate(getattr(file, listed)):
            if table.objective is not None:
                raise document.error(_ONE_OBJECTIVE, listed, index, "objective")


def given_boxes(
    document: Document, file: StudyFile, instances: Sequence[AnyInstance], objective: Objective
) -> dict[str, Box]:
    """By the instance's digest. The key `box` has a table for an instance, and ranges for all the others."""
    digests = {instance.name: instance.digest for instance in instances}
    boxes = {}
    if shared := {name: given for name, given in file.box.items() if not isinstance(given, Mapping)}:
        with document.at("box"):
            boxes = dict.fromkeys(digests.values(), _box(shared, objective))
    for name, given in file.box.items():
        if name not in shared:
            with document.at("box", name):
                if name not in digests:
                    raise InputError(unknown("instance", name, digests))
                boxes[digests[name]] = _box(shared | given, objective)
    return boxes


def _box(ranges: Mapping[str, Any], objective: Objective) -> Box:
    for name in ranges:
        if name not in objective.directions:
            raise InputError(unknown("objective", name, objective.directions))
    box = {}
    for name, sign in objective.front:
        ends = ranges.get(name)
        is_pair = isinstance(ends, list) and len(ends) == 2 and all(is_number(end) for end in ends)
        if not (is_pair and ends and 0 < abs(ends[0] - ends[1]) < math.inf):
            found = "it has none" if ends is None else f"not {quote(ends)}"
            raise InputError(f"{name} needs two different numbers, its best and its worst, such as [40, 60]; {found}")
        box[name] = sorted(map(float, ends), reverse=sign < 0)
    return box


def read_fronts(path: Path, objective: Objective) -> dict[str, Points]:
    """The points in the table at `path`, by the instances as they are named there."""
    text = table_text(path)
    titles = [title_of(name) for name in objective.directions]
    fronts: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with speaking_of(path) as warn:
        table = NumberTable.find(text, titles)
        if table is None or not set(titles) <= set(map(title_of, table.header.cells)):
            raise InputError(f"no line is a header with the columns instance, {', '.join(objective.directions)}")
        for row in table.rows(titles, True, warn):
            for name, number in zip(objective.directions, row.numbers, strict=True):
                if number is None:
                    raise LineError(row.line, f"the point has no {name}")
                fronts[row.instance][name].append(number)
        if not fronts:
            raise InputError("there are no points under the header")
    return {instance: _undominated(points, objective) for instance, points in fronts.items()}


def _undominated(points: Points, objective: Objective) -> Points:
    """A table may have further objectives, in which alone some of its points are good."""
    rows = chosen_rows(as_costs(points, objective), most=size_of(points))
    return {name: [values[row] for row in rows] for name, values in points.items()}
