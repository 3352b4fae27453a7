"""Standings by the rule of the verdict, which flatter nobody for having finished early."""

from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from solver.criterion import exact_units, mean_cost, mean_of_units, tie_groups
from solver.parameters.ranges import Params, as_text
from studies.analysis.scores import Scores
from tracking.records.definition import Definition
from tracking.records.overview import EndedRun, Incumbent, Standing

References = Mapping[str, float]  # by instance

_BEST_COMBINATIONS = 10


class Ranking(NamedTuple):
    """See `Overview`."""

    standings: list[Standing]
    basis: str
    incumbents: Sequence[Incumbent] = ()


class Tally(Protocol):
    """A kind of study has one, if it has standings."""

    def add(self, run: EndedRun) -> None:
        """Each run is added once."""

    def ranking(self, references: References, trials: Mapping[int, Params], winner: int | None = None) -> Ranking:
        """As things stand. `trials` has the parameters of each trial, and `winner` is the one that was chosen."""


@dataclass
class _Sum:
    """One solver's runs on one instance. Their sum is exact, so their mean is `mean_cost` to the bit."""

    runs: int = 0
    failed: int = 0
    total: int = 0

    def add(self, cost: float | None) -> None:
        self.runs += 1
        if cost is None:
            self.failed += 1
        else:
            self.total += exact_units(cost)

    @property
    def mean(self) -> float:
        return mean_of_units(self.total, self.runs - self.failed) if self.runs > self.failed else np.nan


class SolverTally:
    """For a benchmark. A run counts once all solvers have ended theirs on the same instance and seed."""

    def __init__(self, definition: Definition) -> None:
        self._score = definition.criterion.score
        self._labels = [solver.label for solver in definition.solvers]
        self._families = definition.families
        self._pairs = len(definition.instances) * definition.repeats
        # By stage and instance, a cell for each solver.
        self._cells: dict[str, dict[str, list[_Sum]]] = {budget.name: {} for budget in definition.budgets}
        self._open: dict[tuple[str, str, int], dict[str, float | None]] = defaultdict(dict)
        self._shared = 0  # pairs of an instance and a seed

    def add(self, run: EndedRun) -> None:
        if run.stage not in self._cells or run.label not in self._labels:
            return
        place = run.stage, run.instance, run.repeat
        costs = self._open[place]
        costs[run.label] = run.cost
        if len(costs) < len(self._labels):
            return
        del self._open[place]
        self._shared += 1
        by_instance = self._cells[run.stage]
        if run.instance not in by_instance:
            by_instance[run.instance] = [_Sum() for _ in self._labels]
        for label, cell in zip(self._labels, by_instance[run.instance], strict=True):
            cell.add(costs[label])

    def ranking(self, references: References, trials: Mapping[int, Params], winner: int | None = None) -> Ranking:
        standings = []
        for stage in filter(self._cells.get, self._cells):
            scores = self._scores(stage, references)
            for solver, rank in scores.standings():
                failed, runs = scores.failures(solver)
                standings.append(Standing(solver, scores.mean_rpd(solver), runs, failed, stage, rank=rank))
        pairs = f"{self._shared:,} of {self._pairs * len(self._cells):,}"
        basis = f"Mean {self._score.name} on the {pairs} pairs of instance and seed that all solvers have finished."
        if any(row.failed for row in standings):
            basis += f" A failed run ranks below every result, {self._score.failure_rule}."
        if any(_is_out_of_order(one, other) for one, other in pairwise(standings)):
            basis += " The order is the verdict's, which compares solvers instance by instance and not by their means."
        return Ranking(standings, basis)

    def _scores(self, stage: str, references: References) -> Scores:
        rows = self._cells[stage]
        return Scores(
            instances=list(rows),
            solvers=self._labels,
            runs=np.array([[cell.runs for cell in row] for row in rows.values()]),
            failed=np.array([[cell.failed for cell in row] for row in rows.values()]),
            cost=np.array([[cell.mean for cell in row] for row in rows.values()]),
            references=np.array([references.get(instance, np.nan) for instance in rows]),
            score=self._score,
            families=self._families,
        )


def _is_out_of_order(above: Standing, below: Standing) -> bool:
    if above.stage != below.stage or above.rank == below.rank or above.mean_rpd is None or below.mean_rpd is None:
        return False
    return above.mean_rpd > below.mean_rpd


class CombinationTally:
    """For a sweep or a table, whose runs have one of these `stages`. A combination counts once it has made all."""

    def __init__(self, definition: Definition, stages: Sequence[str]) -> None:
        self._definition = definition
        self._stages = stages
        self._columns = {name: column for column, name in enumerate(definition.instances)}
        self._needed = len(self._columns) * definition.repeats
        self._open: dict[int, list[EndedRun]] = defaultdict(list)
        self._trials = array("q")
        self._means = array("d")  # a row for each of those trials, and a column for each instance
        self._ended_at = array("q")  # the study's runs, when each of those trials had made its last
        self._runs = 0
        self._failed = 0

    def add(self, run: EndedRun) -> None:
        self._runs += 1
        if run.stage not in self._stages or run.trial is None:
            return
        self._open[run.trial].append(run)
        if len(self._open[run.trial]) < self._needed:
            return
        costs: list[list[float]] = [[] for _ in self._columns]
        for ended in self._open.pop(run.trial):
            if ended.cost is None:
                self._failed += 1
                return
            costs[self._columns[ended.instance]].append(ended.cost)
        self._trials.append(run.trial)
        self._ended_at.append(self._runs)
        self._means.extend(map(mean_cost, costs))

    def ranking(self, references: References, trials: Mapping[int, Params], winner: int | None = None) -> Ranking:
        score = self._definition.criterion.score
        count = len(self._trials)
        basis = f"Mean {score.name} of the best among the {count:,} combinations that have made all their runs."
        if self._failed:
            basis += f" {self._failed:,} with a failed run are left out."
        if not self._trials:
            return Ranking([], basis)
        costs = np.array(self._means).reshape(-1, len(self._columns))
        means = score.means(costs, np.array([references[name] for name in self._columns]))
        numbers = np.array(self._trials)
        merits = tie_groups(means)
        if merits[numbers == winner].any():
            basis += " The winner stands first, though another has a lower mean: the study's notes say why."
            merits[numbers == winner] = -1
        best = np.lexsort([numbers, numbers != winner, merits])[:_BEST_COMBINATIONS]
        ranks = 1 + np.searchsorted(merits[best], merits[best])
        rows = zip(numbers[best].tolist(), means[best].tolist(), ranks.tolist(), strict=True)
        standings = [self._standing(trial, trials[trial], mean, rank) for trial, mean, rank in rows]
        return Ranking(standings, basis, self._incumbents(means, trials))

    def _incumbents(self, means: np.ndarray, trials: Mapping[int, Params]) -> list[Incumbent]:
        """Each combination that beat all before it. All `means` are by today's references, or the best could rise."""
        best_before = np.minimum.accumulate(np.r_[np.inf, means[:-1]])
        incumbents = []
        for index in np.flatnonzero(means < best_before):
            trial = self._trials[index]
            incumbents.append(Incumbent(trial, trials[trial], float(means[index]), self._ended_at[index]))
        return incumbents

    def _standing(self, trial: int, params: Params, mean_rpd: float, rank: int) -> Standing:
        varied = [f"{name} = {as_text(params[name])}" for name in self._definition.levels if name in params]
        label = f"{self._definition.solvers[0].label}: {', '.join(varied)}"
        return Standing(label, mean_rpd, self._needed, 0, self._stages[0], trial, params, rank)
