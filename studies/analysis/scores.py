"""Runs reduced to one score for each instance and solver, and pairs of solvers tested on those scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from solver.runs import rpd
from studies.analysis.significance import ALPHA, fewest_instances, holm, settled, settled_results, signed_rank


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


@dataclass(frozen=True)
class Scores:
    """Each array is instances by solvers. Repeats make a score more exact, but are no evidence on other instances."""

    solvers: list[str]
    runs: np.ndarray
    failed: np.ndarray
    value: np.ndarray  # this and the next are means of the runs that succeeded, or NaN
    rpd: np.ndarray

    @classmethod
    def of(cls, runs: pd.DataFrame, solvers: Sequence[str]) -> "Scores":
        """From the columns instance, solver, value and rpd."""
        groups = runs.groupby(["instance", "solver"], observed=True)

        def table(values: pd.Series) -> np.ndarray:
            return values.unstack().rename(columns=str).reindex(columns=list(solvers)).to_numpy(dtype=float)

        made, succeeded = (np.nan_to_num(table(n)).astype(int) for n in (groups.size(), groups["value"].count()))
        return cls(list(solvers), made, made - succeeded, table(groups["value"].mean()), table(groups["rpd"].mean()))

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

    def rpd_differences(self, first: str, second: str) -> np.ndarray:
        values = self.rpd[:, self.solvers.index(first)] - self.rpd[:, self.solvers.index(second)]
        return values[~np.isnan(values)]

    @cached_property
    def ranks(self) -> np.ndarray:
        """On each instance that all solvers ran on: by their share of failed runs, and then by mean value."""
        met = self.runs.all(axis=1)
        rates = pd.DataFrame(settled(self.failure_rate[met]))
        means = pd.DataFrame(settled_results(np.nan_to_num(self.value[met])))
        return (rates.rank(axis=1, method="dense") * len(self.solvers) + means.rank(axis=1)).rank(axis=1).to_numpy()

    def profile(self, solver: str, to_best_solver: bool = False) -> np.ndarray:
        """Its gap in per cent on each instance that it ran on, ascending. A failed run makes a gap infinite."""
        gaps, at = self.rpd, self.solvers.index(solver)
        if to_best_solver:
            best = np.fmin.reduce(self.value, axis=1, keepdims=True)
            gaps = np.vectorize(rpd, otypes=[float])(self.value, best)
        return np.sort(settled(np.where(self.failed[:, at], np.inf, gaps[:, at])[self.runs[:, at] > 0]))

    def contrasts(self, pairs: Sequence[tuple[str, str]] | None = None) -> list[Contrast]:
        """One family of tests; by default, of all pairs."""
        pairs = list(combinations(self.solvers, 2)) if pairs is None else pairs
        needed, found = fewest_instances(len(pairs)), []
        for first, second in pairs:
            margins = self._margins(self.solvers.index(first), self.solvers.index(second))
            test, record = signed_rank(margins), (int((np.sign(margins) == sign).sum()) for sign in (1, 0, -1))
            wins, ties, losses = record
            found.append(Contrast(first, second, wins, ties, losses, int(np.sign(test.statistic)), test.p, needed))
        return [contrast._replace(p=p) for contrast, p in zip(found, holm([c.p for c in found]), strict=True)]

    def _margins(self, first: int, second: int) -> np.ndarray:
        """By how much the first is ahead on each instance, on a scale that only keeps the order.

        Values are taken relative to each other, since a reference may depend on a third solver.
        That margin is at most 2, for values of opposite signs, and any difference in failures is more.
        """
        met = (self.runs[:, first] > 0) & (self.runs[:, second] > 0)
        one, other = np.nan_to_num(self.value[met, first]), np.nan_to_num(self.value[met, second])
        size = np.maximum(np.abs(one), np.abs(other))
        ahead = (other - one) / np.where(size > 0, size, 1)
        safer = self.failure_rate[met, second] - self.failure_rate[met, first]
        return settled(np.where(safer != 0, 2 * np.sign(safer) + safer, ahead))
