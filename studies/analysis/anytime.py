"""How good runs were before their end, and how long they took to reach a target.

A run counts as having no result until it is known to have one.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from solver.criterion import rpds
from solver.schedules.rows import Point

Effort = Literal["evaluations", "seconds"]
CurveSource = Callable[[str], Sequence[Point]]  # from a run's key to its recorded points

_QUARTILES = [0.25, 0.5, 0.75]
_GRID_POINTS = 100
_WIDEST_SPAN = 1e3  # from the first point of a band to its last
MOST_RUNS = 1000  # of each solver
_GAPS = (5, 1)  # in per cent of the reference
_TOLERANCE = 1e-9


class History(NamedTuple):
    """A run's improvements, and then its end. That of a failed run is empty."""

    evaluations: np.ndarray
    seconds: np.ndarray
    rpd: np.ndarray

    def spent(self, effort: Effort) -> np.ndarray:
        return self.seconds if effort == "seconds" else self.evaluations

    def best_at(self, effort: Effort, moments: np.ndarray) -> np.ndarray:
        """The RPD at each of these `moments`. It is infinite before the first point, and stays after the last."""
        passed = np.searchsorted(self.spent(effort), moments * (1 + 1e-9), side="right")
        return np.r_[np.inf, self.rpd][passed]


class Band(NamedTuple):
    """The quartiles of the RPD at some moments. One is NaN while too few runs have a result for it."""

    moments: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


def read_histories(runs: pd.DataFrame, curve: CurveSource, most: int) -> list[History]:
    """Those of all `runs`, or of a fixed random sample of `most`. Failed runs are among them."""
    if len(runs) > most:
        runs = runs.sample(most, random_state=0)
    histories = []
    for run in runs[["key", "status", "evaluations", "seconds", "value", "reference"]].itertuples():
        points = np.empty((0, 3))
        if run.status == "ok":
            points = np.array([*curve(run.key), (run.evaluations, run.seconds, run.value)], dtype=float)
        # A user's solver may report its points out of order, or a value that its schedule did not bear out.
        spent = np.maximum.accumulate(points[:, :2])
        values = np.maximum(np.minimum.accumulate(points[:, 2]), run.value)
        histories.append(History(spent[:, 0], spent[:, 1], rpds(values, run.reference)))
    return histories


def quartile_band(histories: Sequence[History], effort: Effort) -> Band | None:
    """Up to where the last run ends. None if no run succeeded, or none counts this `effort`."""
    spent = [history.spent(effort) for history in histories if len(history.rpd)]
    last = max((own[-1] for own in spent), default=0.0)
    if last <= 0:
        return None
    first = max(np.median([own[0] for own in spent]), last / _WIDEST_SPAN)
    moments = np.geomspace(first, last, _GRID_POINTS)
    values = np.array([history.best_at(effort, moments) for history in histories])
    is_known = np.isfinite(np.quantile(values, _QUARTILES, axis=0, method="higher"))
    quartiles = np.quantile(np.nan_to_num(values), _QUARTILES, axis=0)
    return Band(moments, *np.where(is_known, quartiles, np.nan))


class RunTimes(NamedTuple):
    """The seconds that each solver's runs took to reach one target, ascending; infinite for those that never did."""

    target: str
    seconds: dict[str, np.ndarray]

    def reached(self, solver: str) -> float:
        """The percentage of its runs that reached the target."""
        return 100 * float(np.isfinite(self.seconds[solver]).mean())

    def median(self, solver: str) -> float | None:
        """The time by which half of all its runs had reached the target, if so many did."""
        seconds = float(np.quantile(self.seconds[solver], 0.5, method="inverted_cdf"))
        return seconds if np.isfinite(seconds) else None


def run_times(contenders: Mapping[str, pd.DataFrame], curve: CurveSource) -> list[RunTimes]:
    """For each target, on the instances and repeats that all `contenders` with runs have; empty if none succeeded."""
    shared = _shared_runs({name: runs for name, runs in contenders.items() if len(runs)})
    if not any((runs["status"] == "ok").any() for runs in shared.values()):
        return []
    results = pd.concat([runs["rpd"] for runs in shared.values()])
    medians = results.groupby(level="instance", observed=True).median()

    # The frames have their rows in one order, so each gives the same sample.
    samples = {name: runs.sample(min(len(runs), MOST_RUNS), random_state=0) for name, runs in shared.items()}
    histories = {name: read_histories(runs, curve, MOST_RUNS) for name, runs in samples.items()}
    instances = next(iter(samples.values())).index.get_level_values("instance")
    targets = {"The instance's median result": medians.reindex(instances).to_numpy()}
    for gap in _GAPS:
        targets[f"Within {gap}% of the reference"] = np.full(len(instances), gap)

    found = []
    for target, gaps in targets.items():
        seconds = {name: np.sort(list(map(_time_to_reach, own, gaps))) for name, own in histories.items()}
        found.append(RunTimes(target, seconds))
    return found


def _shared_runs(contenders: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """A solver that has met only the easy instances so far would otherwise look fast."""
    indexed = {}
    for name, runs in contenders.items():
        # Runs that were merged from several studies may have the same repeat.
        occurrence = runs.groupby(["instance", "repeat"], observed=True).cumcount()
        indexed[name] = runs.set_index(["instance", "repeat", occurrence])
    if not indexed:
        return {}
    shared = reduce(pd.MultiIndex.intersection, (runs.index for runs in indexed.values()))
    return {name: runs.loc[shared] for name, runs in indexed.items()}


def _time_to_reach(history: History, target: float) -> float:
    times = history.seconds[history.rpd <= target + _TOLERANCE]
    return float(times[0]) if len(times) else np.inf
