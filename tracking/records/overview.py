"""How a study stands: what the terminal, `status`, MLflow and the live page all show.

`studies.analysis.live` works it out, and the ledger keeps it.
It describes the runs so far, and tests nothing.
"""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

from solver.criterion import RPD, Score
from solver.parameters.ranges import Params

OTHER_CAUSES = "other causes"  # stands for all that came after the list of failures was full
MOST_NAMES = 6  # that are shown of a failure's solvers, instances or nodes
_SLOW_FROM = 1.25
_LEAST_STALL_SECONDS = 30


class TrialRecord(NamedTuple):
    """A configuration that a study tries, as it stands."""

    number: int
    params: Params
    origin: str  # default, start, table, table best, sampler, surface, ablation or sweep
    state: str = "running"  # then complete, dropped or failed
    mean_rpd: float | None = None  # its training RPD
    runs: int = 0


class EndedRun(NamedTuple):
    """A row of a study, as an overview counts it."""

    stage: str
    label: str
    instance: str
    repeat: int
    trial: int | None
    cost: float | None  # None if it failed


class RunWork(NamedTuple):
    """What it took to make one run."""

    node: str  # empty if its worker was lost
    error: str | None
    started: float
    busy_seconds: float
    cpu_seconds: float
    evaluations: int
    cores: int = 1


@dataclass(frozen=True)
class Standing:
    """A solver of a benchmark, or a combination of a sweep or table, on the runs that all its rivals have made too."""

    solver: str  # its label; for a combination, with the values that tell it from the others
    mean_rpd: float | None  # None if all those runs failed
    runs: int
    failed: int  # of them
    stage: str  # standings of different stages, such as a benchmark's budgets, are not compared
    trial: int | None = None  # of a combination
    params: Params | None = None  # likewise
    rank: int = 0  # from 1, by the rule of the verdict; those that are level share one. Release 0.2 stored none


@dataclass(frozen=True)
class Incumbent:
    """The best configuration that a search knew of after so many `runs`. At the end, it is the winner."""

    trial: int
    params: Params
    mean_rpd: float  # of a search, the estimated RPD, from all that it knows by now; of a sweep, the training RPD
    runs: int


@dataclass(frozen=True)
class Course:
    """The mean RPD of one solver of a benchmark as it stood, each time after so many runs of the study."""

    solver: str
    stage: str
    points: list[tuple[int, float]]  # thinned; the runs rise


@dataclass(frozen=True)
class NodeUse:
    """A node's share of the work. All but `runs` and `failed` is of its recent runs."""

    node: str
    runs: int
    failed: int
    cores: int
    runs_per_second: float
    use: float  # the percentage of its cores' time that was spent in runs
    cpu_share: float  # the percentage of a core that those runs were given
    slowdown: float | None  # how many times as long as the other nodes it takes for the same work, if that is known
    last_result: float  # seconds since 1970

    @property
    def is_slow(self) -> bool:
        return self.slowdown is not None and self.slowdown >= _SLOW_FROM


@dataclass(frozen=True)
class FailureGroup:
    """Failed runs whose errors differ at most in their numbers."""

    cause: str  # the first line of one of them
    runs: int
    solvers: list[str]  # each of these three holds the first few, and one more if there are others
    instances: list[str]
    nodes: list[str]
    varying: list[tuple[int, int]] = field(default_factory=list)  # the slices of `cause` in which they differ

    def pieces(self) -> list[tuple[str, bool]]:
        """The cause in pieces, each with whether it varies from run to run."""
        pieces = []
        position = 0
        for start, end in self.varying:
            pieces += [(self.cause[position:start], False), (self.cause[start:end], True)]
            position = end
        return [*pieces, (self.cause[position:], False)]


def first_names(names: list[str], most: int = MOST_NAMES) -> str:
    """Of solvers, instances, nodes or files, as text that says if it leaves some out."""
    shown = ", ".join(names[:most])
    return f"{shown} and others" if len(names) > most else shown


@dataclass(frozen=True)
class Arrivals:
    """When results have come, which tells whether an estimate of the time left still holds."""

    last: float  # seconds since 1970; at first, when the command began
    longest_wait: float = 0

    def with_one_at(self, now: float) -> "Arrivals":
        return Arrivals(now, max(self.longest_wait, now - self.last))

    def stalled_seconds(self, now: float) -> float | None:
        """The time since the last result, if that is far longer than any earlier wait."""
        waited = now - self.last
        return waited if waited > max(_LEAST_STALL_SECONDS, 2 * self.longest_wait) else None


@dataclass(frozen=True)
class Incident:
    """What the command has said of its nodes, such as that one is lost; or the error that ended it."""

    moment: float  # seconds since 1970
    text: str

    def __str__(self) -> str:
        return f"{time.strftime('%H:%M:%S UTC', time.gmtime(self.moment))}: {self.text}"


@dataclass(frozen=True)
class Overview:
    """A study at one moment. Its size does not grow with the number of runs."""

    runs: int = 0
    failed: int = 0
    seconds_left: float | None = None  # while it runs, once that can be estimated
    standings: list[Standing] = field(default_factory=list)  # stage by stage, the best first; of a sweep, a few
    basis: str = ""  # a sentence on the runs that the standings, or the incumbent, rest on
    courses: list[Course] = field(default_factory=list)
    incumbents: list[Incumbent] = field(default_factory=list)  # of a search or a sweep, thinned; the last is current
    importances: dict[str, float] = field(default_factory=dict)  # of a search; empty unless they stand out from noise
    nodes: list[NodeUse] = field(default_factory=list)
    failures: list[FailureGroup] = field(default_factory=list)  # the commonest first
    incidents: list[Incident] = field(default_factory=list)  # the last few of the study's last command, oldest first
    score: Score = RPD  # that its means are of
    arrivals: Arrivals | None = None  # while it runs
