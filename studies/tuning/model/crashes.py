"""Where the solver fails. Such regions have sharp borders, which suit trees and would ruin a smooth model."""

from collections import Counter

import numpy as np

from studies.tuning.history import History, Trial
from studies.tuning.space import Points

SAFE = 0.1  # the most risk that a recommended configuration may have
_TREES = 16
_MOST_TRIALS = 2000


class CrashRisk:
    def __init__(self, history: History) -> None:
        """A success shows that a configuration is safe only on an instance where another has failed."""
        fragile = set(history.fragile)
        telling = [trial for trial in history.known if trial.crashes or trial.instances & fragile] if fragile else []
        telling = telling[-_MOST_TRIALS:]
        crashed = np.array([_failing_share(trial) for trial in telling])
        self._trees = []
        if crashed.any() and np.ptp(crashed):
            from sklearn.tree import ExtraTreeRegressor

            points = _for_trees(np.array([trial.point for trial in telling]))
            self._trees = [
                ExtraTreeRegressor(random_state=seed).fit(points, crashed, check_input=False) for seed in range(_TREES)
            ]

    def __call__(self, points: Points) -> np.ndarray:
        """From 0 among successes to 1 among failures."""
        rows = _for_trees(points)
        return sum((tree.predict(rows, check_input=False) for tree in self._trees), np.zeros(len(points))) / _TREES


def _failing_share(trial: Trial) -> float:
    """Of its runs on its worst instance, so that a rare accident is not taken for a fault of the configuration."""
    successes = Counter(instance for instance, _ in trial.results) if trial.crashes else Counter[int]()
    return max((count / (count + successes[instance]) for instance, count in trial.crashes.items()), default=0.0)


def _for_trees(points: Points) -> np.ndarray:
    return np.nan_to_num(points, nan=-1).astype(np.float32)
