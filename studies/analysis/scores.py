"""Runs reduced to one score for each instance and solver, and pairs of solvers tested on those scores."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from statistics import fmean
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solver.criterion import RPD, Score, mean_cost, rpds, tie_groups
from studies.analysis.significance import (
    ALPHA,
    are_level,
    fewest_instances,
    holm,
    mean_interval,
    settled,
    settled_results,
    sign_flips,
    signed_rank,
    signed_ranks,
)

if TYPE_CHECKING:
    import pandas as pd

SCORE_COLUMNS = ["instance", "solver", "value", "reference"]
FAMILY = "family"  # a further column, if some instances are variants of one shop
_CANCELLED = 1e-12  # of the sizes of some margins: a smaller sum is a rounding error

Interval = tuple[float | None, float | None, float | None]  # a mean, and the ends of its 95% interval


class Contrast(NamedTuple):
    """Two solvers over the instances that both ran on. Wins and losses are the first's; a family counts once."""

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

    Repeats make a score more exact, but are no evidence on other instances. Nor are variants of one shop: tests and
    intervals count their family once.
    """

    instances: list[str]
    solvers: list[str]
    runs: np.ndarray
    failed: np.ndarray
    cost: np.ndarray  # the `mean_cost` of the runs that succeeded, or NaN
    references: np.ndarray  # one for each instance
    score: Score = RPD
    families: Mapping[str, str] = field(default_factory=dict)  # by instance; any other is a family of its own
    reported: Sequence[str] = ()  # those of the solvers that are only published numbers

    @classmethod
    def of(
        cls, runs: "pd.DataFrame", solvers: Sequence[str], score: Score = RPD, reported: Sequence[str] = ()
    ) -> "Scores":
        """From the `SCORE_COLUMNS` and any `FAMILY` of a table of `runs`. Those of other solvers are left out."""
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
        families = {}
        if FAMILY in runs:
            families = dict(runs[["instance", FAMILY]].dropna().drop_duplicates().astype(str).to_numpy())
        names = list(map(str, instances))
        return cls(names, solvers, runs_made, runs_failed, cost, references, score, families, reported)

    @property
    def own(self) -> list[str]:
        """The solvers that the study ran itself."""
        return [solver for solver in self.solvers if solver not in self.reported]

    @cached_property
    def family(self) -> np.ndarray:
        """The number of each instance's family."""
        names = [self.families.get(instance, instance) for instance in self.instances]
        return np.unique(names, return_inverse=True)[1]

    @cached_property
    def has_variants(self) -> bool:
        """Whether any family has several instances."""
        return len(set(self.family)) < len(self.instances)

    def by_family(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The mean in each family of `values`, which are those of the instances that `rows` selects."""
        if not self.has_variants:
            return values
        _, places, sizes = np.unique(self.family[rows], return_inverse=True, return_counts=True)
        sums = np.zeros((len(sizes), *values.shape[1:]))
        np.add.at(sums, places, values)
        return (sums.T / sizes).T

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

    def interval(self, solver: str, minus: str | None = None, among: np.ndarray | None = None) -> Interval:
        """Its mean score, or that `minus` another's. `among` marks the instances to use, by default all."""
        values = self.rpd[:, self.solvers.index(solver)]
        if minus is not None:
            values = values - self.rpd[:, self.solvers.index(minus)]
        known = ~np.isnan(values) if among is None else ~np.isnan(values) & among
        return mean_interval(values[known], self.family[known])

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
        margins = self._evidence(first, second)
        total = settled([margins.sum()])[0] if self.score.is_plain else signed_ranks(margins)[1]
        return int(np.sign(total))

    @cached_property
    def merits(self) -> np.ndarray:
        """On each instance, the ranks of those that ran there: by their share of failed runs, and then by mean cost."""
        import pandas as pd  # here, since the driver keeps its standings without it

        rates = pd.DataFrame(settled(self.failure_rate)).rank(axis=1, method="dense")
        costs = pd.DataFrame(settled_results(np.nan_to_num(self.cost))).rank(axis=1)
        return (rates * len(self.solvers) + costs).rank(axis=1).to_numpy()

    @cached_property
    def is_complete(self) -> np.ndarray:
        """For each instance, whether all its `own` solvers ran on it."""
        return np.asarray(self.runs[:, np.isin(self.solvers, self.own)].all(axis=1))

    @cached_property
    def ranks(self) -> np.ndarray:
        """Its `own` solvers by their `merits`, in each family, on the instances that they all ran on."""
        import pandas as pd

        merits = pd.DataFrame(self.merits[self.is_complete][:, np.isin(self.solvers, self.own)])
        means = self.by_family(merits.rank(axis=1).to_numpy(), self.is_complete)
        return pd.DataFrame(settled(means)).rank(axis=1).to_numpy()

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

    def pair_groups(self) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        """Its own pairs, and those with a reported solver. Each is corrected apart, so quoting changes no own p."""
        return list(combinations(self.own, 2)), list(product(self.own, self.reported))

    def contrasts(self, pairs: Sequence[tuple[str, str]] | None = None) -> list[Contrast]:
        """The tests of these `pairs`, with Holm's correction among them; by default, of both `pair_groups`."""
        if pairs is None:
            return [contrast for group in self.pair_groups() for contrast in self.contrasts(group)]
        needed = fewest_instances(len(pairs))
        found = []
        for first, second in pairs:
            margins = self._evidence(first, second)
            test = sign_flips(margins) if self.score.is_plain else signed_rank(margins)
            wins, ties, losses = (int((np.sign(margins) == sign).sum()) for sign in (1, 0, -1))
            found.append(Contrast(first, second, wins, ties, losses, int(np.sign(test.statistic)), test.p, needed))
        return [contrast._replace(p=p) for contrast, p in zip(found, holm([c.p for c in found]), strict=True)]

    def advantages(self) -> np.ndarray:
        """The mean margin of each of its `own` solvers over them all, on each instance that `is_complete`.

        It goes by the runs that succeeded. The margin of one chance failure would drown those of many results.
        """
        columns = [self.solvers.index(solver) for solver in self.own]
        table = np.zeros((int(self.is_complete.sum()), len(columns)))
        for (one, first), (other, second) in combinations(enumerate(columns), 2):
            margins = self._result_margins(first, second)[self.is_complete[self._met(first, second)]]
            table[:, one] += margins
            table[:, other] -= margins
        return table / len(columns)

    def _evidence(self, first: str, second: str) -> np.ndarray:
        """One margin for each family: the mean of its instances', or their sum if the plain mean is tested."""
        columns = self.solvers.index(first), self.solvers.index(second)
        margins = self._margins(*columns)
        if not self.has_variants:
            return margins
        _, places, sizes = np.unique(self.family[self._met(*columns)], return_inverse=True, return_counts=True)
        sums = np.bincount(places, margins)
        sums[np.abs(sums) <= _CANCELLED * np.bincount(places, np.abs(margins))] = 0
        return sums if self.score.is_plain else sums / sizes

    def _met(self, first: int, second: int) -> np.ndarray:
        return (self.runs[:, first] > 0) & (self.runs[:, second] > 0)

    def _margins(self, first: int, second: int) -> np.ndarray:
        """By how much the first is ahead on each instance. Any difference in failures outweighs one in results."""
        met = self._met(first, second)
        safer = self.failure_rate[met, second] - self.failure_rate[met, first]
        return np.where(safer != 0, 2 * np.sign(safer) + safer, self._result_margins(first, second))

    def _result_margins(self, first: int, second: int) -> np.ndarray:
        """By how much the first's results are ahead on each instance: at most 2, and 0 if either has none.

        Values are taken relative to each other, since a reference may depend on a third solver. But for a plain mean,
        all differences are relative to the largest.
        """
        met = self._met(first, second)
        one = np.nan_to_num(self.cost[met, first])
        other = np.nan_to_num(self.cost[met, second])
        size = np.maximum(np.abs(one), np.abs(other))
        scale = np.where(size > 1, 0.5, 1)  # so that no difference overflows
        ahead = (other * scale - one * scale) / np.where(size > 0, size * scale, 1)
        if self.score.is_plain:
            ahead = np.nan_to_num(self.rpd[met, second] - self.rpd[met, first])
            ahead /= np.abs(ahead).max(initial=0) or 1
        lacks_result = np.isnan(self.cost[met, first]) | np.isnan(self.cost[met, second])
        ahead[are_level(one, other) | lacks_result] = 0
        return np.asarray(ahead)
