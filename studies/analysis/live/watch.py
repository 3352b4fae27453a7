"""From a study's runs, one at a time, to its `Overview`."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import TypeVar

from solver.criterion import RPD, Score
from solver.parameters.ranges import Params
from studies.analysis.live.nodes import NodeTally
from studies.analysis.live.standings import Ranking, References, Tally
from tracking.records.overview import (
    MOST_NAMES,
    OTHER_CAUSES,
    Course,
    EndedRun,
    FailureGroup,
    Incumbent,
    Overview,
    RunWork,
    Standing,
)

Point = TypeVar("Point")

_MOST_POINTS = 200
_SEARCH_BASIS = "The search's best trial so far. Its estimated {} is the model's, over the training instances."
_WINNER_BASIS = "The search's winner. Its estimated {} rests on the runs that chose it, and so is optimistic."
_NUMBER = r"(?<!line )(?<!exited with )(?<!signal )(?<!\d)(?:0x[0-9a-f]+|\d+(?:\.\d+)?)"
_DATA = re.compile(rf"shoptune-run-\w+|{_NUMBER}")  # a run's own folder, or a number
_MOST_GROUPS = 20
_LONGEST_CAUSE = 300


def cause_key(error: str) -> str:
    """Equal for errors that differ only in numbers, other than a line of code, an exit code or a signal."""
    return _DATA.sub("#", _cause(error))


def _cause(error: str) -> str:
    line = error.split("\n")[0]
    return line if len(line) <= _LONGEST_CAUSE else line[:_LONGEST_CAUSE] + "…"


class FailureTally:
    """Groups the failed runs by their `cause_key`."""

    def __init__(self) -> None:
        self._groups: dict[str, FailureGroup] = {}

    def add(self, error: str, solver: str, instance: str, node: str) -> None:
        cause = _cause(error)
        key = cause_key(cause)
        if key not in self._groups and len(self._groups) >= _MOST_GROUPS:
            key = cause = OTHER_CAUSES
        group = self._groups.get(key) or FailureGroup(cause, 0, [], [], [])
        self._groups[key] = replace(
            group,
            runs=group.runs + 1,
            solvers=_with(group.solvers, solver),
            instances=_with(group.instances, instance),
            nodes=_with(group.nodes, node),
            varying=sorted({*group.varying, *_differences(group.cause, cause)}),
        )

    def groups(self) -> list[FailureGroup]:
        """The commonest first, and the other causes last."""
        return sorted(self._groups.values(), key=lambda group: (group.cause == OTHER_CAUSES, -group.runs))


def _differences(cause: str, other: str) -> list[tuple[int, int]]:
    """The slices of `cause` in which the `other` has other data."""
    pairs = zip(_DATA.finditer(cause), _DATA.findall(other), strict=False)
    return [own.span() for own, theirs in pairs if own[0] != theirs]


def _with(names: list[str], name: str) -> list[str]:
    if not name or name in names or len(names) > MOST_NAMES:
        return names
    return [*names, name]


class Watch:
    """Follows one study. Without a `tally` it has no standings, and is told of its incumbents."""

    def __init__(self, tally: Tally | None, score: Score = RPD) -> None:
        self._score = score
        self._tally = tally
        self._nodes = NodeTally()
        self._failures = FailureTally()
        self._courses: dict[tuple[str, str], list[tuple[int, float]]] = defaultdict(list)  # by stage and solver
        self._failed = 0
        self.runs = 0
        self.trials: dict[int, Params] = {}
        self.incumbents: list[Incumbent] = []
        self.importances: dict[str, float] = {}

    def add(self, run: EndedRun) -> None:
        """Counts a row of the study, wherever its result is from."""
        self.runs += 1
        self._failed += run.cost is None
        if self._tally:
            self._tally.add(run)

    def add_work(self, run: EndedRun, work: RunWork) -> None:
        """Counts what it took to make `run`, once for all rows that share it."""
        if work.error is not None and run.cost is not None:  # it has reached a limit, and counts with a penalty
            work = work._replace(error=None)
        if work.node:
            self._nodes.add(run, work)
        if work.error is not None:
            self._failures.add(work.error, run.label, run.instance, work.node)

    def set_incumbents(self, incumbents: list[Incumbent]) -> None:
        """The last is the current one."""
        self.incumbents = _thinned(incumbents)

    def overview(self, references: References, winner: Incumbent | None = None) -> Overview:
        """As things stand, which also becomes a point of each course. A calibration that has ended has a `winner`."""
        ranking = Ranking([], (_WINNER_BASIS if winner else _SEARCH_BASIS).format(self._score.name))
        if self._tally:
            ranking = self._tally.ranking(references, self.trials, winner.trial if winner else None)
            self.set_incumbents(list(ranking.incumbents))
            self._extend_courses(ranking.standings)
        if winner and [known.trial for known in self.incumbents[-1:]] != [winner.trial]:
            self._add_incumbent(replace(winner, runs=self.runs))
        return Overview(
            runs=self.runs,
            failed=self._failed,
            standings=ranking.standings,
            basis=ranking.basis,
            courses=[Course(solver, stage, list(points)) for (stage, solver), points in self._courses.items()],
            incumbents=list(self.incumbents),
            importances=self.importances,
            nodes=self._nodes.nodes(),
            failures=self._failures.groups(),
            score=self._score,
        )

    def _add_incumbent(self, incumbent: Incumbent) -> None:
        """It replaces the last one, if that is of as many runs."""
        earlier = [known for known in self.incumbents if known.runs < incumbent.runs]
        self.set_incumbents([*earlier, incumbent])

    def _extend_courses(self, standings: list[Standing]) -> None:
        for row in standings:
            if row.mean_rpd is None:
                continue
            if row.trial is not None:
                self._add_incumbent(Incumbent(row.trial, row.params or {}, row.mean_rpd, self.runs))
                return
            earlier = [point for point in self._courses[row.stage, row.solver] if point[0] < self.runs]
            self._courses[row.stage, row.solver] = _thinned([*earlier, (self.runs, row.mean_rpd)])


def _thinned(points: list[Point]) -> list[Point]:
    """With the first and the last."""
    while len(points) > _MOST_POINTS:
        points = [*points[:-1:2], points[-1]]
    return points
