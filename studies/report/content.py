"""What a report is made from, and what it is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd
from matplotlib.figure import Figure

from instances.model import Instance
from solver.schedules.schedule import Point, Schedule
from studies.report.tables import Table


class Archive(Protocol):
    """The bulky parts of a study's records, fetched on demand."""

    def instance(self, name: str) -> Instance: ...

    def curve(self, key: str) -> list[Point]: ...

    def schedule(self, key: str) -> Schedule: ...


@dataclass(frozen=True)
class Material:
    header: dict[str, Any]  # name, state, planned, text, definition, summary and host
    runs: pd.DataFrame
    trials: pd.DataFrame
    archive: Archive


@dataclass(frozen=True)
class Plot:
    name: str  # of its file
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence["str | Table | Plot | Section"] = field(default_factory=list)  # an inner section starts folded
