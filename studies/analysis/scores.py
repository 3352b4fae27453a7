"""Runs reduced to one score for each instance and solver, and pairs of solvers tested on those scores."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from statistics import fmean
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solver.criterion import RPD, Score, mean_cost, rpds, tie_groups
from studies.analysis.significance import (
    ALPHA,
    are_level,
    fewest_instances,
    holm,
    settled,
    settled_results,
    sign_flips,
    signed_rank,
    signed_ranks,
)

if TYPE_CHECKING:
    import pandas as pd

SCORE_COLUMNS = ["instance", "solver", "value", "reference"]


class Contrast(NamedTuple):
    """Two solvers over the instances that both ran on. Wins and losses are the first's."""

    first: str
    second: str
    wins: int
    ties: int
    losses: int
    lead: int  # 1 if the signed ranks favour the first, -1 if the second, else 0
    p: float  # of those same ranks, after Holm's correction
    instances_needed: int

    @property
    def instances(self) -> int:
        return self.wins + self.ties + self.losses

    @property
    def has_too_few(self) -> bool:
        """Whether no result on so few instances could have been significant."""
        return self.instances < self.instances_needed and not self.better

    @property
    def has_too_many_ties(self) -> bool:
        """Whether there are enough instances, but the solvers differ on too few of them."""
        return 0 < self.wins + self.losses < fewest_instances() and not self.has_too_few

    @property
    def better(self) -> str | None:
        """The one that is significantly better."""
        return None if self.p >= ALPHA else self.first if self.lead > 0 else self.second

    def seen_from(self, solver: str) -> "Contrast":
        if solver == self.first:
            return self
        return self._replace(first=self.second, second=self.first, wins=self.losses, losses=self.wins, lead=-self.lead)


class Ranked(NamedTuple):
    """A solver in the standings."""

    solver: str
    rank: int  # from 1; those that are level share one


@dataclass(frozen=True)
class Scores:
    """The one table behind the standings, the verdict and the report. Each array is instances by solvers.

    Repeats make a score more exact, but are no evidence on other instances.
    """

    instances: list[str]
    solvers: list[str]
    runs: np.ndarray
    failed: np.ndarray
    cost: np.ndarray  # the `mean_cost` of the runs that succeeded, or NaN
    references: np.ndarray  # one for each instance
    score: Score = RPD

    @classmethod
    def of(cls, runs: "pd.DataFrame", solvers: Sequence[str], score: Score = RPD) -> "Scores":
        """From the `SCORE_COLUMNS` of a table of `runs`. Those of other solvers are left out."""
        solvers = list(solvers)
        rows, instances = runs["instance"].factorize()
        labels, found = runs["solver"].factorize()
        places = {solver: column for column, solver in enumerate(solvers)}
        columns = np.array([places.get(label, -1) for label in found], dtype=int)[labels]
        shape = (len(instances), len(solvers))
        cells = np.ravel_multi_index((rows[columns >= 0], columns[columns >= 0]), shape)
        costs = runs["value"].to_numpy(dtype=float)[columns >= 0]
        is_failure = np.isnan(costs)
        made = np.bincount(cells, minlength=shape[0] * shape[1])
        failed = np.bincount(cells[is_failure], minlength=len(made))
        by_cell = costs[~is_failure][np.argsort(cells[~is_failure], kind="stable")]
        ends = np.cumsum(made - failed)
        means = np.full(len(made), np.nan)
        for cell in np.flatnonzero(made - failed):
            means[cell] = mean_cost(by_cell[ends[cell] - made[cell] + failed[cell] : ends[cell]].tolist())
        references = np.full(len(instances), np.nan)
        references[rows] = runs["reference"]
        runs_made, runs_failed, cost = (table.reshape(shape) for table in (made, failed, means))
        return cls(list(map(str, instances)), solvers, runs_made, runs_failed, cost, references, score)

    @cached_property
    def rpd(self) -> np.ndarray:
        """The score of each solver on each instance."""
        scores = self.score.of(self.cost, self.references[:, None])
        if self.score.failure is None:
            return scores
        return (1 - self.failure_rate) * np.nan_to_num(scores) + self.failure_rate * self.score.failure

    @cached_property
    def failure_rate(self) -> np.ndarray:
        return self.failed / np.where(self.runs, self.runs, np.nan)

    def failures(self, solver: str) -> tuple[int, int]:
        """Its failed runs, and all its runs."""
        at = self.solvers.index(solver)
        return int(self.failed[:, at].sum()), int(self.runs[:, at].sum())

    def rpds(self, solver: str, beside: str | None = None) -> np.ndarray:
        """Its mean on each instance where a run succeeded; with `beside`, only on those that this one ran on too."""
        values = self.rpd[:, self.solvers.index(solver)]
        if beside is not None:
            values = values[self.runs[:, self.solvers.index(beside)] > 0]
        return values[~np.isnan(values)]

    def mean_rpd(self, solver: str, beside: str | None = None) -> float | None:
        """The mean of its `rpds`; None if no run succeeded."""
        values = self.rpds(solver, beside)
        return fmean(values) if len(values) else None

    def rpd_differences(self, first: str, second: str) -> np.ndarray:
        values = self.rpd[:, self.solvers.index(first)] - self.rpd[:, self.solvers.index(second)]
        return values[~np.isnan(values)]

    def standings(self, solvers: Sequence[str] | None = None) -> list[Ranked]:
        """These `solvers`, by default all, the best first: by the number of rivals that they `lead`.

        Then fewer failures decide, and then the mean RPD. A solver without any result comes last.
        """
        solvers = self.solvers if solvers is None else solvers
        beaten = Counter[str]()
        for first, second in combinations(solvers, 2):
            if lead := self.lead(first, second):
                beaten[first if lead > 0 else second] += 1
        means = np.array([self.mean_rpd(solver) for solver in solvers], dtype=float)
        merits = {}
        for solver, mean, group in zip(solvers, means, tie_groups(np.nan_to_num(means)), strict=True):
            failed, runs = self.failures(solver)
            merits[solver] = (bool(np.isnan(mean)), -beaten[solver], failed / max(runs, 1), int(group))
        rising = sorted(merits.values())
        return [Ranked(solver, 1 + rising.index(merits[solver])) for solver in sorted(solvers, key=merits.__getitem__)]

    def lead(self, first: str, second: str) -> int:
        """1 if the signed ranks, or plain means, favour the `first`; -1 if the `second`; else 0."""
        margins = self._margins(self.solvers.index(first), self.solvers.index(second))
        total = settled([margins.sum()])[0] if self.score.is_plain else signed_ranks(margins)[1]
        return int(np.sign(total))

    @cached_property
    def merits(self) -> np.ndarray:
        """On each instance, the ranks of those that ran there: by their share of failed runs, and then by mean cost."""
        import pandas as pd  # here, since the driver keeps its standings without it

        rates = pd.DataFrame(settled(self.failure_rate)).rank(axis=1, method="dense")
        costs = pd.DataFrame(settled_results(np.nan_to_num(self.cost))).rank(axis=1)
        return (rates * len(self.solvers) + costs).rank(axis=1).to_numpy()

    @property
    def ranks(self) -> np.ndarray:
        """The `merits` on the instances that all solvers ran on."""
        return self.merits[self.runs.all(axis=1)]

    def profile(self, solver: str, to_best_solver: bool = False) -> np.ndarray:
        """Its gap in per cent on each instance that it ran on, ascending.

        A failed run makes the gap to the reference infinite. The best solver is among those that failed least, as in
        the `merits`, and the others are infinitely far from it.
        """
        at = self.solvers.index(solver)
        if to_best_solver:
            costs = np.where(self.failure_rate == np.fmin.reduce(self.failure_rate, axis=1)[:, None], self.cost, np.nan)
            gaps = rpds(costs[:, at], np.fmin.reduce(costs, axis=1))
            is_out = np.isnan(gaps)
        else:
            gaps = rpds(self.cost[:, at], self.references)
            is_out = self.failed[:, at] > 0
        return np.sort(settled(np.where(is_out, np.inf, gaps)[self.runs[:, at] > 0]))

    def contrasts(self, pairs: Sequence[tuple[str, str]] | None = None) -> list[Contrast]:
        """One family of tests; by default, of all pairs."""
        pairs = list(combinations(self.solvers, 2)) if pairs is None else pairs
        needed = fewest_instances(len(pairs))
        found = []
        for first, second in pairs:
            margins = self._margins(self.solvers.index(first), self.solvers.index(second))
            test = sign_flips(margins) if self.score.is_plain else signed_rank(margins)
            wins, ties, losses = (int((np.sign(margins) == sign).sum()) for sign in (1, 0, -1))
            found.append(Contrast(first, second, wins, ties, losses, int(np.sign(test.statistic)), test.p, needed))
        return [contrast._replace(p=p) for contrast, p in zip(found, holm([c.p for c in found]), strict=True)]

    def _margins(self, first: int, second: int) -> np.ndarray:
        """By how much the first is ahead on each instance, on a scale of its own.

        Values are taken relative to each other, since a reference may depend on a third solver. But for a plain mean,
        all differences are relative to the largest.
        That margin is at most 2, for values of opposite signs, and any difference in failures is more.
        """
        met = (self.runs[:, first] > 0) & (self.runs[:, second] > 0)
        one = np.nan_to_num(self.cost[met, first])
        other = np.nan_to_num(self.cost[met, second])
        size = np.maximum(np.abs(one), np.abs(other))
        scale = np.where(size > 1, 0.5, 1)  # so that no difference overflows
        ahead = (other * scale - one * scale) / np.where(size > 0, size * scale, 1)
        if self.score.is_plain:
            ahead = np.nan_to_num(self.rpd[met, second] - self.rpd[met, first])
            ahead /= np.abs(ahead).max(initial=0) or 1
        ahead[are_level(one, other)] = 0
        safer = self.failure_rate[met, second] - self.failure_rate[met, first]
        return np.where(safer != 0, 2 * np.sign(safer) + safer, ahead)
