"""How much of a search is under way at once, and when a long one roams. Both follow from the study alone.

So results do not depend on the cores. The width grows with the runs spent. Only its start depends on `max_runs`, and
that in wide steps; between two steps, a larger budget repeats a smaller one's search and then goes on. For the same
reason a search runs in cycles, each about as long as all before it, which end where round budgets begin their finals.
"""

from typing import NamedTuple

from studies.study import Tuning
from tracking.records.definition import StoredSearch

_ROUND_BUDGETS = 2_000, 5_000, 10_000, 20_000, 50_000, 100_000, 250_000, 500_000, 1_000_000
_SEARCH_SHARE = 0.9
_ROAMING_SHARE = 0.6
# About so many trials would fill a whole cycle, at the runs that each gets:
_ROAMING_TRIALS = 3000
_REFINING_TRIALS = 1100
_STEPS = {2_000: 64, 10_000: 320, 50_000: 1_600, 250_000: 8_000}  # from so many runs on, the search starts so wide
_NARROWEST, _USUAL = 8, 48
_SPENT_PER_RUN = 300


class Cycle(NamedTuple):
    """A search's place in a cycle."""

    length: int  # in runs
    done: int

    @property
    def is_refining(self) -> bool:
        """Whether it has stopped roaming, and refines the best region."""
        return self.done >= _ROAMING_SHARE * self.length

    @property
    def runs_per_trial(self) -> int:
        if not self.is_refining:
            return max(2, self.length // _ROAMING_TRIALS)
        return max(4, self.length // _REFINING_TRIALS)


def cycle_at(spent: int, promised: int) -> Cycle | None:
    """The cycle after `spent` runs, of a search that will have at least the `promised` runs.

    None within the smallest round budget, where there are too few runs for the networks.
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


def first_width(tuning: StoredSearch) -> int:
    if tuning.parallel_trials:
        return tuning.parallel_trials
    return max((width for runs, width in _STEPS.items() if tuning.max_runs >= runs), default=_NARROWEST)


def cycle_of(tuning: Tuning, spent: int) -> Cycle | None:
    """The cycle that the search is in after `spent` runs. None before the first, or for another sampler."""
    if tuning.sampler != "gp":
        return None
    promised = 0 if tuning.parallel_trials else max((runs for runs in _STEPS if tuning.max_runs >= runs), default=0)
    return cycle_at(spent, promised)


def runs_per_trial(tuning: Tuning, spent: int) -> int:
    """Later trials differ less, so each gets more runs. That also keeps the trials few enough for the model."""
    if current := cycle_of(tuning, spent):
        return current.runs_per_trial
    return max(1 + spent // _SPENT_PER_RUN, 1 if tuning.parallel_trials else first_width(tuning) // 32)


def width(tuning: Tuning, spent: int) -> int:
    """The runs that are submitted ahead of the one whose result is read."""
    if tuning.parallel_trials:
        return tuning.parallel_trials * runs_per_trial(tuning, spent)
    first = first_width(tuning)
    return max(first, min(spent // 4, max(_USUAL, 3 * first)), spent // 12)


def mean_width(tuning: Tuning) -> int:
    """Over the search's time, if every run had a core."""
    spent = rounds = 0
    while spent < tuning.max_runs:
        spent, rounds = spent + width(tuning, spent), rounds + 1
    return min(tuning.max_runs, spent // rounds)
