"""The finals: the best trials run again on fresh seeds, so that luck in the search does not win."""

from itertools import count, islice
from statistics import fmean

from studies.protocol import FINAL
from studies.requests import Pair
from studies.tuning.race import Race, Trial

_FRESH = 1_000_000  # the first repeat of the finals, beyond any of the search
_FINALISTS = 4
_FEWEST_PAIRS = 2


def run_finals(race: Race, budget: int) -> tuple[list[Trial], list[dict[str, float]]]:
    """All trials that never failed, best first; and the finalists' scores. Half the runs go to the last two."""
    ranked = _ranked(race)
    finalists = ranked[:_FINALISTS]
    places = min(_FINALISTS, budget // (2 * _FEWEST_PAIRS))
    if places < 2 or len(finalists) < 2:
        return ranked, []
    if guess := race.best_guess():
        finalists.insert(1, race.new_trial("surface", guess))
    finalists = finalists[:places]
    fresh = (Pair(instance, repeat) for repeat in count(_FRESH) for instance in race.study.instances)
    scores: dict[int, list[float]] = {trial.number: [] for trial in finalists}
    alive, order = finalists, list(finalists)
    for share in (budget // 2, budget):
        if len(alive) > 1:
            pairs = list(islice(fresh, min(share, budget) // len(alive)))
            budget -= len(pairs) * len(alive)
            _round(race, alive, pairs, scores)
            standing = sorted((t for t in alive if t.state != "failed"), key=lambda t: fmean(scores[t.number]))
            order = standing + [trial for trial in order if trial not in alive]
            alive = standing[:2]
    results = [{"trial": t.number, "mean_rpd": fmean(scores[t.number]), "runs": len(scores[t.number])} for t in order]
    return order + [trial for trial in ranked if trial not in finalists], results


def _round(race: Race, trials: list[Trial], pairs: list[Pair], scores: dict[int, list[float]]) -> None:
    contender = race.study.contenders[0]
    submitted = [race.requests.submit(contender.variant(trial.params), pairs, FINAL, trial.number) for trial in trials]
    for trial, pending in zip(trials, submitted, strict=True):
        rpds = race.requests.rpds(pending)
        if rpds is None:
            trial.state, trial.value = "failed", None
        else:
            scores[trial.number] += rpds.values()
        if not trial.rpds:  # the finals are all that it runs
            trial.runs += len(pairs)
            if rpds is not None:
                trial.state, trial.value = "complete", fmean(scores[trial.number])
        if rpds is None or not trial.rpds:
            race.requests.runner.record_trial(trial.record())


def _ranked(race: Race) -> list[Trial]:
    """The leader, then the others by their estimate. Trials that lost on their first rung come last."""
    seen = [trial.params for trial in race.trials if trial.state == "failed"]
    longest = max(len(trial.rpds) for trial in race.trials)
    ranked: list[Trial] = []
    for trial in sorted(
        (trial for trial in race.trials if trial.value is not None),
        key=lambda trial: (trial is not race.leader, 4 * len(trial.rpds) < longest, trial.value),
    ):
        if len(ranked) < 20 and trial.params not in seen:
            seen.append(trial.params)
            ranked.append(trial)
    return ranked
