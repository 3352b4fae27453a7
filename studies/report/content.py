"""What a report is made from, and what it is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import pandas as pd

from instances.interface import AnyInstance
from solver.parameters.ranges import Params
from solver.problems.problem import Plot
from solver.results import Result
from solver.schedules.rows import Point
from studies.report.tables import Table
from tracking.records.conclusions import Conclusions
from tracking.records.definition import Definition, StoredStudy


class Archive(Protocol):
    """The bulky parts of a study's records, fetched on demand."""

    def instance(self, name: str) -> AnyInstance: ...

    def curve(self, key: str) -> list[Point]: ...

    def result(self, key: str) -> Result: ...


class ReportedKind(Protocol):
    """What a report asks of a study's kind. `studies.kinds.kind.Kind` explains each."""

    calibrates: bool

    def compared_stages(self, definition: Definition) -> list[str]: ...

    def outline(self, data: "ReportData") -> "Outline": ...


@dataclass(frozen=True)
class ReportData:
    """All that is known of one study."""

    study: StoredStudy
    kind: ReportedKind
    conclusions: Conclusions
    runs: pd.DataFrame
    trials: pd.DataFrame
    archive: Archive
    trial_params: dict[int, Params] = field(default_factory=dict)  # by the number of the trial
    paper_columns: Sequence[str] = field(default=(), kw_only=True)  # of each solver, if the user has chosen any
    cautions: list[str] = field(default_factory=list)  # on how it was put together from several studies
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each instance, a column for each factor

    @property
    def definition(self) -> Definition:
        return self.study.definition


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence["str | Table | Plot | Section"] = field(default_factory=list)  # an inner section starts folded


class Finding(NamedTuple):
    """A verdict, with which the report opens."""

    heading: str  # which may be empty
    text: str


@dataclass(frozen=True)
class Outline:
    """A report, or a part of one, before anything is drawn."""

    findings: list[Finding]
    sections: list[Section]
    warnings: list[str] = field(default_factory=list)  # on what limits the findings
    notes: list[str] = field(default_factory=list)  # of less weight than either
