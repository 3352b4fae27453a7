"""From a study's runs, one at a time, to its `Overview`."""

from collections import defaultdict
from dataclasses import replace
from typing import TypeVar

from solver.overview import Course, Incumbent, Overview, Standing
from solver.parameters.ranges import Params
from studies.analysis.live.failures import FailureTally
from studies.analysis.live.nodes import NodeTally, Work
from studies.analysis.live.standings import EndedRun, Ranking, References, Tally

Point = TypeVar("Point")

_MOST_POINTS = 200
_SEARCH_BASIS = "The search's best trial so far. Its mean RPD over the training instances is an estimate."
_WINNER_BASIS = "The search's winner. Its mean RPD is estimated from the runs that chose it, and so optimistic."


class Watch:
    """Follows one study. Without a `tally` it has no standings, and is told of its incumbents."""

    def __init__(self, tally: Tally | None) -> None:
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
        self._failed += run.value is None
        if self._tally:
            self._tally.add(run)

    def add_work(self, run: EndedRun, node: str, work: Work, error: str | None) -> None:
        """Counts what it took to make `run`, once for all rows that share it."""
        if node:  # a run whose worker was lost has none
            self._nodes.add(node, work, failed=error is not None)
        if error is not None:
            self._failures.add(error, run.label, run.instance, node)

    def set_incumbents(self, incumbents: list[Incumbent]) -> None:
        """The last is the current one."""
        self.incumbents = _thinned(incumbents)

    def overview(self, references: References, winner: Incumbent | None = None) -> Overview:
        """As things stand, which also becomes a point of each course. A calibration that has ended has a `winner`."""
        ranking = Ranking([], _WINNER_BASIS if winner else _SEARCH_BASIS)
        if self._tally:
            ranking = self._tally.ranking(references, self.trials)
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
