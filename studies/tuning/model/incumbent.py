"""The best trial so far, for those who watch a search. The search itself never reads it."""

from solver.overview import Incumbent
from studies.tuning.history import History
from studies.tuning.model.gaussian_process import Model


def incumbent_of(history: History, model: Model) -> Incumbent | None:
    """By the model, which discounts a lucky run. Until there is one, by the trials' own runs."""
    if model.trials:
        estimates = zip(model.trials, model.as_rpd(model.own_estimates()).tolist(), strict=True)
    else:
        tried = [trial for trial in history.trials if trial.results]
        estimates = zip(tried, map(history.estimate, tried), strict=True)
    sound = [(estimate, trial) for trial, estimate in estimates if trial.is_sound]
    if not sound:
        return None
    estimate, best = min(sound, key=lambda pair: pair[0])
    return Incumbent(best.number, best.params, estimate, history.finished)
