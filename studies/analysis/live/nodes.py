"""What each node does, and whether one is slower than the others."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Hashable
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from tracking.records.overview import EndedRun, NodeUse, RunWork

_RECENT_RUNS = 2000  # of each node
_LEAST_RUNS = 5  # that can be set against another node's, before a node is judged
_ROUNDING_SECONDS = 0.002  # starts are stored to the millisecond, so a run may seem to begin before the last has ended


class _RecentRun(NamedTuple):
    """A recent run of a node."""

    work: RunWork
    task: Hashable  # equal for runs that cost about the same; None for one that failed, and may have ended early


class Load(NamedTuple):
    """See `NodeUse`."""

    cores: int
    runs_per_second: float
    use: float
    cpu_share: float


def load_of(starts: np.ndarray, busy: np.ndarray, cpu: np.ndarray, held: np.ndarray) -> Load:
    """Of one node's runs, which `held` so many cores.

    Its time counts while any was going, and its cores are the most that they held at once.
    """
    moments = np.r_[starts + np.maximum(busy - _ROUNDING_SECONDS, busy / 1000), starts]
    order = np.argsort(moments, kind="stable")
    going = np.cumsum(np.r_[-held, held][order])
    gaps = np.diff(moments[order])
    is_active = (going[:-1] > 0) | (gaps < 1)  # a longer pause is between two commands
    active = max(gaps[is_active].sum(), busy.max(), 1e-9)
    cores = max(1, int(going.max()))
    use = min(1.0, busy @ held / (cores * active))
    share = cpu.sum() / max(busy @ held, 1e-9)
    return Load(cores, float(len(starts) / active), float(100 * use), float(100 * share))


class NodeTally:
    """Counts all runs of each node, and remembers the recent ones."""

    def __init__(self) -> None:
        self._recent: dict[str, deque[_RecentRun]] = defaultdict(lambda: deque(maxlen=_RECENT_RUNS))
        self._runs: Counter[str] = Counter()
        self._failed: Counter[str] = Counter()

    def add(self, run: EndedRun, work: RunWork) -> None:
        has_failed = work.error is not None
        self._runs[work.node] += 1
        self._failed[work.node] += has_failed
        task = None if has_failed else (run.stage, run.label, run.trial, run.instance)  # only the seed differs
        self._recent[work.node].append(_RecentRun(work, task))

    def nodes(self) -> list[NodeUse]:
        """In the order of their names."""
        slowdowns = self._slowdowns()
        nodes = []
        for node, recent in sorted(self._recent.items()):
            rows = [(work.started, work.busy_seconds, work.cpu_seconds, work.cores) for work, _ in recent]
            starts, busy, cpu, held = np.array(rows).T
            load = load_of(starts - starts.min(), busy, cpu, held)
            last = float((starts + busy).max())
            nodes.append(NodeUse(node, self._runs[node], self._failed[node], *load, slowdowns.get(node), last))
        return nodes

    def _slowdowns(self) -> dict[str, float]:
        """The time for an evaluation, or else for a run, against that of the median other node on the same task."""
        if len(self._recent) < 2:
            return {}
        costs: dict[Hashable, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for node, recent in self._recent.items():
            for work, task in recent:
                if task is not None and work.busy_seconds > 0:
                    costs[task][node].append(math.log(work.busy_seconds / max(1, work.evaluations)))
        gaps: dict[str, list[float]] = defaultdict(list)
        for by_node in costs.values():
            means = {node: fmean(logs) for node, logs in by_node.items()}
            for node, logs in by_node.items():
                if others := [mean for other, mean in means.items() if other != node]:
                    usual = median(others)
                    gaps[node] += [log - usual for log in logs]
        return {node: math.exp(median(own)) for node, own in gaps.items() if len(own) >= _LEAST_RUNS}
