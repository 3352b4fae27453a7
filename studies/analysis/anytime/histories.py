"""The best result so far of many runs. A run counts as having none until it is known to have one."""

from collections.abc import Callable, Sequence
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
