"""When a long search anneals, and when it refines what it has found.

A search does not plan for its `max_runs`, so that a larger budget can go on from a smaller one. It runs in cycles
instead, each about as long as all before it, which end where round budgets begin their finals.
"""

from typing import NamedTuple

_ROUND_BUDGETS = 2_000, 5_000, 10_000, 20_000, 50_000, 100_000, 250_000, 500_000, 1_000_000
_SEARCH_SHARE = 0.9
_ANNEALING_SHARE = 0.6
# About so many trials would fill a whole cycle, at the runs that each gets:
_ANNEALING_TRIALS = 3000
_REFINING_TRIALS = 1100


class Cycle(NamedTuple):
    """A search's place in a cycle."""

    length: int  # in runs
    done: int

    @property
    def cooled(self) -> float:
        """From 0 at its start to 1 when it has annealed."""
        return min(1.0, self.done / (_ANNEALING_SHARE * self.length))

    @property
    def runs_per_trial(self) -> int:
        if self.cooled < 1:
            return max(2, self.length // _ANNEALING_TRIALS)
        return max(4, self.length // _REFINING_TRIALS)


def cycle_at(spent: int, promised: int) -> Cycle | None:
    """The cycle after `spent` runs, of a search that will have at least the `promised` runs.

    None within the smallest round budget, where there are too few runs to anneal.
    """
    start = 0
    for budget in _ROUND_BUDGETS:
        if budget < promised:
            continue
        end = int(_SEARCH_SHARE * budget)
        if spent < end:
            break
        if budget != _ROUND_BUDGETS[-1]:
            start = end
    return None if budget == _ROUND_BUDGETS[0] else Cycle(end - start, spent - start)
