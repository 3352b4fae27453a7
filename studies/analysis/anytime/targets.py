"""Run-time distributions: how long runs took to reach a target."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from studies.analysis.anytime.histories import CurveSource, History, read_histories

MOST_RUNS = 1000  # of each solver

_GAPS = (5, 1)  # in per cent of the reference
_TOLERANCE = 1e-9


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
    for target, rpds in targets.items():
        seconds = {name: np.sort(list(map(_time_to_reach, own, rpds))) for name, own in histories.items()}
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
