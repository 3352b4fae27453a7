"""How many cores a search keeps busy with default settings, on runs of 1 to 3 s.

Usage: python benchmarks/tuners/width.py simulated|real RUNS CORES

`simulated` answers the study from a formula, on a clock that also counts the search's own time. `real` runs Ray with
workers that sleep.
"""

import heapq
import shutil
import sys
import tempfile
import time
from pathlib import Path
from random import Random

import numpy as np
from ours import ScenarioRunner, study_of
from staged import smooth

import shoptune
from solver.results import Outcome
from solver.runs import RunRequest
from studies.kinds.registry import KINDS
from studies.protocol import Slot


class Cluster(ScenarioRunner):
    """Cores take the runs in the order of submission."""

    def __init__(self, cores: int) -> None:
        super().__init__(smooth(1))
        self.free, self.ends = [0.0] * cores, dict[str, float]()
        self.now = self.busy = self.own = 0.0
        self._left = time.process_time()

    def submit(self, request: RunRequest, slot: Slot) -> None:
        key = request.key
        self._charge()
        super().submit(request, slot)
        self.busy += (seconds := Random(key).uniform(1, 3))
        self.ends[key] = max(self.now, self.free[0]) + seconds
        heapq.heapreplace(self.free, self.ends[key])
        self._left = time.process_time()

    def outcome(self, request: RunRequest) -> Outcome:
        self._charge()
        self.now = max(self.now, self.ends[request.key])
        outcome, self._left = super().outcome(request), time.process_time()
        return outcome

    def _charge(self) -> None:
        """The study has been computing since we last returned to it."""
        spent = time.process_time() - self._left if self.runs else 0
        self.now, self.own = self.now + spent, self.own + spent


def simulated(runs: int, cores: int) -> None:
    cluster = Cluster(cores)
    best = KINDS["tune"].conduct(study_of(cluster.scenario, runs, seed=1), cluster)["best"]
    assert len(cluster.outcomes) == cluster.runs, "every run must be read"
    print(f"{cluster.runs} runs keep {cluster.busy / (cores * cluster.now):.1%} of {cores} cores busy")
    print(f"the search's own cost: {1000 * cluster.own / cluster.runs:.2f} ms a run")
    print(f"{best['trial']} trials; the winner's regret: {cluster.scenario.score(best['params']):.4f}")


def real(runs: int, cores: int) -> None:
    text = f'kind = "tune"\ninstances = {[f"gen-4x3-{n}" for n in range(1, 9)]}\nbudget.evaluations = 1\n'
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(Path(__file__).with_name("napping.py"), folder)
        (study := Path(folder, "wide.toml")).write_text(f'{text}tune.max_runs = {runs}\nsolvers.name = "napping:nap"')
        result = shoptune.run_study(study, Path(folder, "work"), cpus=cores, quiet=True)
    starts = (result.runs["started"] - result.runs["started"].min()).dt.total_seconds().to_numpy()
    ends = starts + result.runs["busy_seconds"].to_numpy()
    going = ((starts[:, None] >= starts) & (starts[:, None] < ends)).sum(axis=1)
    for since, moment in [(starts[going >= min(cores, going.max())].min(), "all workers are up"), (0, "the first run")]:
        busy = np.clip(ends - np.maximum(starts, since), 0, None).sum() / (cores * (ends.max() - since))
        print(f"{len(starts)} runs keep {busy:.1%} of {cores} cores busy, from {moment} to the end of the finals")
    print(f"the winner: {result.best_params}")


if __name__ == "__main__":
    {"simulated": simulated, "real": real}[sys.argv[1]](*map(int, sys.argv[2:]))
