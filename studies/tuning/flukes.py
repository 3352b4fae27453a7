"""Runs that are far better than all others: a find, or a solver that went wrong? A second seed tells."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from solver.criterion import INFEASIBLE, LARGEST_RPD
from studies.requests import Pair, Pending, Requests
from studies.tuning.history import History, InstanceSeed, Trial
from studies.tuning.model.observations import FAR_OUT, Scale, leads_over_good_runs, runs_of
from tracking.records.overview import first_names

_ABSURD = 7  # spreads
# So many runs show what is usual:
_FEWEST_RUNS = 20
_FEWEST_ON_INSTANCE = 8
_TIE = 1e-12  # stands for the spread of good runs that are all alike


class Flukes:
    """Of the search that makes the `requests` and keeps their results in `history`."""

    def __init__(self, requests: Requests, history: History) -> None:
        self._requests = requests
        self._history = history
        self.unchecked: list[tuple[Trial, int]] = []  # trials with an absurd run on an instance, and no other there
        self._left_out: list[tuple[Trial, str]] = []  # each with the name of its instance

    def review(self) -> None:
        """Takes the absurd runs out of the history that their trial did not repeat on their instance."""
        self.unchecked = []
        for (trial, instance), leads in self._suspects().items():
            if _is_refuted(leads):
                self._set_aside(trial, instance, leads)
            elif trial.is_allowed and not trial.crashes and sum(place[0] == instance for place in trial.asked) == 1:
                self.unchecked.append((trial, instance))

    def review_without_checks(self) -> None:
        """For the finals, which have no runs to spare. Once the solver has had flukes, a lone absurd run is another."""
        if not self._left_out:
            return
        for (trial, instance), leads in self._suspects().items():
            if len(leads) == 1 < len(trial.results) or _is_refuted(leads):
                self._set_aside(trial, instance, leads)

    def in_test(self, tested: Mapping[str, Pending]) -> list[tuple[str, Pair]]:
        """The runs, each with its label in `tested`, that lie absurdly far ahead of their repeats.

        None unless the solver has had flukes: a test has too few runs to tell them from luck.
        """
        if not self._left_out:
            return []
        found = []
        for instance in self._requests.study.test_instances:
            costs = {
                (label, pair): cost
                for label, pending in tested.items()
                for pair, request in pending.items()
                if pair.instance is instance
                and (cost := self._requests.cost(request)) is not None
                and cost < INFEASIBLE
            }
            runs = list(costs)
            found += [runs[at] for at in _far_ahead([label for label, _ in runs], np.array(list(costs.values())))]
        return found

    def notes(self) -> list[str]:
        """A sentence on the runs that were left out, if there are any."""
        if not self._left_out:
            return []
        names = [f"trial {trial.number}" if trial.is_own else "a learned trial" for trial, _ in self._left_out]
        runs = [f"{name} on {instance}" for name, (_, instance) in zip(names, self._left_out, strict=True)]
        count, them = ("One run", "it") if len(runs) == 1 else (f"{len(runs):,} runs", "them")
        return [
            f"{count} did far better than all others, which the same trial did not repeat: {first_names(runs)}. "
            f"The search left {them} out; the tables of runs do not. Unless such luck is possible, check the solver."
        ]

    def _suspects(self) -> dict[tuple[Trial, int], dict[InstanceSeed, float]]:
        """For each trial and instance with an absurd run: the lead of each of its runs there."""
        history = self._history
        if self._requests.study.is_deterministic or len(history.runs) < _FEWEST_RUNS:
            return {}
        leads = _leads(history.known, len(history.instances))
        if leads.max() <= _ABSURD:
            return {}
        runs = ((trial, place) for trial in history.known for place in trial.results)
        grouped = defaultdict[tuple[Trial, int], dict[InstanceSeed, float]](dict)
        for (trial, place), lead in zip(runs, leads, strict=True):
            grouped[trial, place[0]][place] = lead
        return {key: own for key, own in grouped.items() if max(own.values()) > _ABSURD}

    def _set_aside(self, trial: Trial, instance: int, leads: dict[InstanceSeed, float]) -> None:
        places = [place for place, lead in leads.items() if lead > _ABSURD]
        study = self._requests.study
        name = study.instances[instance].name
        reference = self._requests.references[name]
        scores = [self._history.set_aside(trial, place) for place in places]
        self._left_out += [(trial, name)] * len(places)
        changed = [trial]
        if study.references[name].value is None and study.criterion.score.of_run(reference, reference) in scores:
            self._replace_reference(trial, instance)
            changed = self._history.trials
        for each in changed:
            if each.mean_rpd is not None:
                self._requests.runner.record_trial(self._history.record(each))

    def _replace_reference(self, trial: Trial, instance: int) -> None:
        """By the best other run of `trial`. Against a fluke, the `instance` would count far too much or too little."""
        name = self._requests.study.instances[instance].name
        score = self._requests.study.criterion.score
        old = self._requests.references[name]
        best = min((rpd for place, rpd in trial.results.items() if place[0] == instance), default=LARGEST_RPD)
        new = score.cost_of(best, old)
        if best < LARGEST_RPD and new < INFEASIBLE:
            del self._requests.references[name]
            self._requests.freeze_reference(name, new)
            self._history.rescore(instance, lambda rpd: score.of_run(score.cost_of(rpd, old), new))
            self._history.levels = Scale(self._history.known, len(self._history.instances)).levels


def _is_refuted(leads: dict[InstanceSeed, float]) -> bool:
    """Whether a trial has as many ordinary runs on an instance as absurd ones, by their `leads`."""
    return sum(lead > _ABSURD for lead in leads.values()) <= sum(lead <= FAR_OUT for lead in leads.values())


def _far_ahead(labels: list[str], costs: np.ndarray) -> np.ndarray:
    """The indices of those `costs`, all of one instance, that are absurdly low beside the others of their label."""
    if not labels:
        return np.array([], dtype=int)
    usual = {label: np.quantile(costs[np.array(labels) == label], 0.5, method="higher") for label in set(labels)}
    leads = np.array([usual[label] for label in labels]) - costs
    spread = max(np.ptp(list(usual.values())), np.quantile(np.abs(leads), 0.75, method="lower"))
    return np.flatnonzero(leads > _ABSURD * spread)


def _leads(trials: list[Trial], instances: int) -> np.ndarray:
    """By how many spreads each result of the `trials` beats the good runs: those of all, or those of its instance.

    The lesser counts. An instance with large values has large noise, and a flat one makes any gain look large.
    """
    leads = leads_over_good_runs(Scale(trials, instances).excess(trials))
    instance, repeat, rpds = runs_of(trials)
    for each in np.unique(instance[leads > _ABSURD]):
        own = instance == each
        leads[own] = np.minimum(leads[own], _leads_on_instance(repeat[own], rpds[own]))
    return leads


def _leads_on_instance(repeat: np.ndarray, rpds: np.ndarray) -> np.ndarray:
    """A run is not absurd if its seed may explain it: if the other trials with that seed are as good, or unknown."""
    good, fair = np.quantile(rpds, [0.1, 0.3], method="higher")
    is_mostly_unsolved = fair == rpds.max()  # as with a penalty. The few solutions are then what the search needs.
    if len(rpds) < _FEWEST_ON_INSTANCE or is_mostly_unsolved:
        return np.zeros(len(rpds))
    leads = (good - rpds) / (fair - good or _TIE)
    usual_with_seed = ndimage.median(rpds, labels=repeat, index=repeat)
    stands_alone = usual_with_seed - rpds > (good - rpds) / 3
    return np.where(stands_alone, leads, np.minimum(leads, _ABSURD))
