"""Standings that flatter nobody for having finished early."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from solver.overview import Standing
from solver.parameters.ranges import Params, as_text
from solver.runs import rpd
from studies.analysis.sweep.design import TIE_DIGITS
from studies.definition import Definition

References = Mapping[str, float]  # by instance

_BEST_COMBINATIONS = 10


class EndedRun(NamedTuple):
    """A row of a study, with its run's `value`, which is None if it failed."""

    stage: str
    label: str
    instance: str
    repeat: int
    trial: int | None
    value: float | None


class Ranking(NamedTuple):
    """See `Overview`."""

    standings: list[Standing]
    basis: str


class Tally(Protocol):
    """A kind of study has one, if it has standings."""

    def add(self, run: EndedRun) -> None:
        """Each run is added once."""

    def ranking(self, references: References, trials: Mapping[int, Params]) -> Ranking:
        """As things stand. `trials` has the parameters of each trial."""


@dataclass
class _Totals:
    """Of one solver under one budget, by instance."""

    sums: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    counts: Counter[str] = field(default_factory=Counter)
    failed: int = 0

    def mean_rpd(self, references: References) -> float | None:
        total = sum(count * rpd(self.sums[name] / count, references[name]) for name, count in self.counts.items())
        return total / self.counts.total() if self.counts else None


class SolverTally:
    """For a benchmark. A run counts once all solvers have ended theirs on the same instance and seed."""

    def __init__(self, definition: Definition) -> None:
        self._labels = [solver.label for solver in definition.solvers]
        self._pairs = len(definition.instances) * definition.repeats
        self._totals = {budget.name: {label: _Totals() for label in self._labels} for budget in definition.budgets}
        self._open: dict[tuple[str, str, int], dict[str, float | None]] = defaultdict(dict)
        self._shared: Counter[str] = Counter()  # pairs of an instance and a seed, by stage

    def add(self, run: EndedRun) -> None:
        if run.label not in self._totals.get(run.stage, ()):
            return
        place = run.stage, run.instance, run.repeat
        values = self._open[place]
        values[run.label] = run.value
        if len(values) < len(self._labels):
            return
        del self._open[place]
        self._shared[run.stage] += 1
        for label, value in values.items():
            totals = self._totals[run.stage][label]
            if value is None:
                totals.failed += 1
            else:
                totals.sums[run.instance] += value
                totals.counts[run.instance] += 1

    def ranking(self, references: References, trials: Mapping[int, Params]) -> Ranking:
        standings: list[Standing] = []
        for stage, solvers in self._totals.items():
            if shared := self._shared[stage]:
                rows = [
                    Standing(label, totals.mean_rpd(references), shared, totals.failed, stage)
                    for label, totals in solvers.items()
                ]
                standings += sorted(rows, key=lambda row: (row.mean_rpd is None, round(row.mean_rpd or 0, TIE_DIGITS)))
        pairs = f"{self._shared.total():,} of {self._pairs * len(self._totals):,}"
        basis = f"Mean RPD on the {pairs} pairs of instance and seed that all solvers have finished."
        if any(row.failed for row in standings):
            basis += " Failed runs are left out, which may flatter their solver."
        return Ranking(standings, basis)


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
        self._failed = 0

    def add(self, run: EndedRun) -> None:
        if run.stage not in self._stages or run.trial is None:
            return
        self._open[run.trial].append(run)
        if len(self._open[run.trial]) < self._needed:
            return
        means = [0.0] * len(self._columns)
        for ended in self._open.pop(run.trial):
            if ended.value is None:
                self._failed += 1
                return
            means[self._columns[ended.instance]] += ended.value / self._definition.repeats
        self._trials.append(run.trial)
        self._means.extend(means)

    def ranking(self, references: References, trials: Mapping[int, Params]) -> Ranking:
        basis = f"Mean RPD of the best among the {len(self._trials):,} combinations that have made all their runs."
        if self._failed:
            basis += f" {self._failed:,} with a failed run are left out."
        if not self._trials:
            return Ranking([], basis)
        values = np.array(self._means).reshape(-1, len(self._columns))
        means = rpd(values, np.array([references[name] for name in self._columns])).mean(axis=1)  # type: ignore[arg-type, attr-defined]
        best = np.lexsort([np.array(self._trials), means.round(TIE_DIGITS)])[:_BEST_COMBINATIONS]
        return Ranking([self._standing(self._trials[row], float(means[row]), trials) for row in best], basis)

    def _standing(self, trial: int, mean_rpd: float, trials: Mapping[int, Params]) -> Standing:
        params = trials[trial]
        varied = [f"{name} = {as_text(params[name])}" for name in self._definition.levels if name in params]
        label = f"{self._definition.solvers[0].label}: {', '.join(varied)}"
        return Standing(label, mean_rpd, self._needed, 0, self._stages[0], trial, params)
