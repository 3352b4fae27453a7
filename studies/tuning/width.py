"""How much of a search is under way at once. It follows from the study alone, so results do not depend on the cores.

It grows with the runs spent. Only its start depends on `max_runs`, and that in wide steps; between two steps, a
larger budget repeats a smaller one's search and then goes on.
"""

from studies.study import Tuning
from studies.tuning.cycles import Cycle, cycle_at

_STEPS = {2_000: 64, 10_000: 320, 50_000: 1_600, 250_000: 8_000}  # from so many runs on, the search starts so wide
_NARROWEST, _USUAL = 8, 48
_SPENT_PER_RUN = 300


def first_width(tuning: Tuning) -> int:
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
