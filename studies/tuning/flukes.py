"""Runs that are far better than all others: a find, or a solver that went wrong? A second seed tells."""

from collections import defaultdict

from studies.tuning.history import History, InstanceSeed, Trial
from studies.tuning.model.observations import FAR_OUT, Scale, leads_over_good_runs

_ABSURD = 7  # spreads
_FEWEST_RUNS = 20  # that show what is usual


def set_flukes_aside(history: History) -> list[tuple[Trial, int]]:
    """Takes the absurd runs out of `history` that their trial did not repeat on their instance.

    Returns the trials, each with an instance, that have had no second run there.
    """
    if history.is_deterministic or len(history.runs) < _FEWEST_RUNS:
        return []
    trials = [trial for trial in history.known if trial.results]
    leads = leads_over_good_runs(Scale(trials, len(history.instances)).excess(trials))
    if leads.max() <= _ABSURD:
        return []
    runs = ((trial, place) for trial in trials for place in trial.results)
    by_instance = defaultdict[tuple[Trial, int], dict[InstanceSeed, float]](dict)
    for (trial, place), lead in zip(runs, leads, strict=True):
        by_instance[trial, place[0]][place] = lead
    unchecked = []
    for (trial, instance), own in by_instance.items():
        absurd = [place for place, lead in own.items() if lead > _ABSURD]
        if len(absurd) <= sum(lead <= FAR_OUT for lead in own.values()):
            for place in absurd:
                history.set_aside(trial, place)
        elif trial.is_allowed and not trial.crashes and sum(place[0] == instance for place in trial.asked) == 1:
            unchecked.append((trial, instance))
    return unchecked


def fluke_notes(history: History) -> list[str]:
    """A sentence on the runs that were set aside, if there are any."""
    if not history.flukes:
        return []
    runs, them = ("One run", "it") if history.flukes == 1 else (f"{history.flukes:,} runs", "them")
    return [
        f"{runs} of the search did far better than all others, which the same configuration did not repeat with "
        f"another seed. The search and its trials' means leave {them} out. Check that the solver's values are right."
    ]
