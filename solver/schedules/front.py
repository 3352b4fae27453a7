"""A front of schedules, and its files."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from instances.arguments import as_path
from instances.errors import InputError
from instances.files.access import parse_json, read_bytes, text_of, write_text
from instances.files.suffixes import check_suffix
from instances.formats.json_format import whole
from solver.fronts import compromise
from solver.schedules.measurements import measurements_in
from solver.schedules.schedule import Schedule, schedule_from_json

if TYPE_CHECKING:
    import pandas as pd

SCHEDULES = "schedules"  # the key of a front's file


@dataclass(frozen=True)
class Front:
    """Schedules of which none is at least as good as another in all objectives. `solve` returns one for a `front`.

    Attributes:
        schedules: In the order of the first objective. Each has its values in `objectives`.
        objectives: The names of the objectives.
        evaluations: The solutions that the search decoded.
        seconds: The time of search, without start-up.
        generations: The rounds of the solver's main loop.
        pace: As in a `Schedule`.
        measurements: As in a `Schedule`.

    Example:
        >>> import shoptune
        >>> front = shoptune.solve("gen-4x3-1", "nsga2", evaluations=2000, front=["makespan", "total_load"])
        >>> list(front.to_frame())
        ['point', 'makespan', 'total_load']
        >>> shoptune.check("gen-4x3-1", front.schedules[front.compromise])
        []
    """

    schedules: tuple[Schedule, ...]
    objectives: tuple[str, ...] = ()
    evaluations: int = 0
    seconds: float = 0.0
    generations: int = 0
    pace: tuple[int, ...] = field(default=(), repr=False)
    measurements: dict[str, float] = field(default_factory=dict, compare=False)

    @property
    def points(self) -> dict[str, list[float]]:
        """For each objective, its value in each schedule."""
        return {name: [schedule.objectives[name] for schedule in self.schedules] for name in self.objectives}

    @property
    def compromise(self) -> int:
        """The index of the schedule that is nearest to being the best in all objectives, each measured by its span."""
        return compromise(np.column_stack(list(self.points.values())))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each schedule: its index as `point`, and each objective."""
        import pandas as pd

        return pd.DataFrame({"point": range(len(self.schedules))} | self.points)

    def to_json(self, **details: Any) -> str:
        """The front's file, whose list `schedules` holds each as its own file would. `details` become further keys."""
        head = {"front": self.objectives, "evaluations": self.evaluations, "seconds": self.seconds, **details}
        if self.measurements:
            head["measurements"] = self.measurements
        lines = "".join(f"  {json.dumps(key)}: {json.dumps(value)},\n" for key, value in head.items())
        schedules = ",\n".join(schedule.to_json().rstrip() for schedule in self.schedules)
        return (
            f'{{\n{lines}  "{SCHEDULES}": [\n' + "".join(f"    {line}\n" for line in schedules.split("\n")) + "  ]\n}\n"
        )

    def save(self, path: str | Path, **details: Any) -> None:
        """Writes the points as a table if `path` ends in .csv, and else all schedules as JSON, with the `details`."""
        path = as_path("path", path)
        check_front_path(path)
        is_table = path.suffix.lower() == ".csv"
        write_text(path, self.to_frame().to_csv(index=False) if is_table else self.to_json(**details))

    def __len__(self) -> int:
        return len(self.schedules)

    def __repr__(self) -> str:
        return f"<Front of {len(self)} schedules, for {', '.join(self.objectives)}>"


def check_front_path(path: Path) -> None:
    """Refuses a `path` whose format cannot be written."""
    check_suffix(path, "a front", [".json", ".csv"])


def read_front(path: str | Path) -> Front:
    """Reads the JSON that `Front.save` writes.

    Args:
        path: A file with the list `schedules`.

    Returns:
        The `Front`, as it stands in the file. `check` tells whether a schedule is valid.

    Example:
        >>> import shoptune
        >>> shoptune.solve("gen-4x3-1", "nsga2", evaluations=500, front=["makespan", "max_load"]).save("front.json")
        >>> shoptune.read_front("front.json").objectives
        ('makespan', 'max_load')
    """
    path = as_path("path", path)
    document = parse_json(text_of(read_bytes(path), path), path)
    try:
        return _with_stated_values(front_from_json(document), document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def front_from_json(document: Any) -> Front:
    """Only `schedules` is required. Their values are for the checker to find."""
    if not isinstance(document, dict) or not isinstance(document.get(SCHEDULES), list):
        raise InputError(f"a front was asked for, so expected an object with a list under the key '{SCHEDULES}'")
    schedules = []
    for index, given in enumerate(document[SCHEDULES]):
        try:
            schedules.append(schedule_from_json(given))
        except InputError as error:
            raise InputError(f"{SCHEDULES}[{index}]: {error}") from None
    evaluations = whole(document.get("evaluations") or 0, "evaluations")
    return Front(tuple(schedules), evaluations=evaluations, measurements=measurements_in(document))


def _with_stated_values(front: Front, document: dict[str, Any]) -> Front:
    """Another program's file may state none, and then the front has no objectives."""
    try:
        names = tuple(document["front"])
        values = [{name: float(each["objectives"][name]) for name in names} for each in document[SCHEDULES]]
        seconds = float(document.get("seconds") or 0)
    except (KeyError, TypeError, ValueError):
        return front
    schedules = tuple(replace(each, objectives=own) for each, own in zip(front.schedules, values, strict=True))
    return replace(front, schedules=schedules, objectives=names, seconds=seconds)
