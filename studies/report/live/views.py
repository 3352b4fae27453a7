"""What the live page is made from."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

from solver.parameters.ranges import Params
from solver.schedules.rows import Point
from tracking.records.conclusions import Conclusions
from tracking.records.definition import StoredStudy
from tracking.records.overview import Incumbent, NodeUse, Overview, Standing

_SILENT_SECONDS = 60  # at the least
_SILENT_RUNS = 4  # a node is silent once each of its cores could have made so many runs


class Picture(NamedTuple):
    """A figure of the report, drawn."""

    caption: str
    svg: str  # in base 64
    inches: float  # its width


class RunChoice(NamedTuple):
    """The runs that the reader wants listed. None lets any pass."""

    solver: str | None = None
    stage: str | None = None
    trial: int | None = None
    cause: str | None = None  # of their failure; empty for any

    @property
    def title(self) -> str:
        words = ["Runs" if self.cause is None else "Failed runs"]
        if self.solver is not None:
            words.append(f"of {self.solver}")
        if self.trial is not None:
            words.append(f"of trial {self.trial}")
        if self.stage is not None:
            words.append(f"({self.stage})")
        return " ".join(words)


class RunList(NamedTuple):
    """A page of runs."""

    study: StoredStudy
    rows: list[dict[str, Any]]  # with the export's columns
    after: int | None  # where the next page starts, unless this is the last
    size: int  # of a full page


class RunView(NamedTuple):
    """One run."""

    study: StoredStudy
    row: dict[str, Any]  # with the export's columns
    params: Params
    measurements: dict[str, float]
    curve: list[Point]
    pictures: list[Picture]  # of its solution


@dataclass(frozen=True)
class StudyView:
    """A study at one moment."""

    study: StoredStudy
    overview: Overview | None = None  # None while it is being worked out
    time_left: str | None = None  # as a phrase, which may instead say that nothing ends
    conclusions: Conclusions | None = None  # only of a finished study
    problem: str | None = None  # why one of these could not be worked out
    elsewhere: str | None = None  # the machine that has the ledger, so that single runs cannot be read

    @property
    def is_running(self) -> bool:
        return self.study.state == "running"

    @property
    def planned(self) -> int | None:
        """Its runs at the end, if they are known. A search may need fewer than it planned, or stop by the clock."""
        if self.study.state == "finished" and self.overview:
            return self.overview.runs
        search = self.study.definition.search
        if search and search.open_ended:
            return None
        return self.study.planned or None

    @property
    def percent_done(self) -> float | None:
        if not self.planned or not self.overview:
            return None
        return min(100, 100 * self.overview.runs / self.planned)

    @property
    def incumbent(self) -> Incumbent | None:
        """Of a search. A sweep shows its standings instead."""
        if self.overview and self.overview.incumbents and not self.overview.standings:
            return self.overview.incumbents[-1]
        return None

    @property
    def stages(self) -> dict[str, list[Standing]]:
        """The standings of each stage, from best to worst."""
        standings = self.overview.standings if self.overview else []
        return {stage: list(rows) for stage, rows in groupby(standings, lambda row: row.stage)}

    def silences(self, now: float) -> dict[str, float]:
        """The nodes that have sent no result for far longer than their runs take, each with the seconds until `now`."""
        if not self.is_running or not self.overview:
            return {}
        silences = {}
        for node in self.overview.nodes:
            run_seconds = node.cores / node.runs_per_second if node.runs_per_second else 0
            seconds = now - node.last_result
            if seconds > max(_SILENT_SECONDS, _SILENT_RUNS * run_seconds):
                silences[node.node] = seconds
        return silences

    def nodes(self, now: float) -> list[NodeUse]:
        """Those that are slow or silent `now` come first, where they show without scrolling."""
        silences = self.silences(now)
        nodes = self.overview.nodes if self.overview else []
        return sorted(nodes, key=lambda node: not node.is_slow and node.node not in silences)


def leaders(standings: list[Standing]) -> list[Standing]:
    """Those among one stage's `standings` that share the first rank, and have a result."""
    return [row for row in standings if row.rank == 1 and row.mean_rpd is not None]
