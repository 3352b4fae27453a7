"""The finals: the models' choices meet the best trials on fresh seeds, and the worse half leaves after each heat."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from statistics import fmean

import numpy as np

from solver.parameters.ranges import Params
from studies.protocol import FINAL
from studies.tuning.ablation import best_on_path
from studies.tuning.budget import FINALISTS
from studies.tuning.history import InstanceSeed, Trial
from studies.tuning.leads import FRESH, Entrant, ranked, standard_error, why_it_won
from studies.tuning.search import Search
from tracking.records.conclusions import Finalist

_MOST_ENTRANTS = 8
_RUNS_FOR_ENTRANT = 24  # of the budget, or two rounds of the instances
_FEWEST_RUNS = 4  # of an entrant, however few the instances
_LUCK = 2  # standard errors that count against a trial's own runs
_SMALL_SEARCH = 400  # runs; with more, a model that prefers another configuration to the start is mostly right
_OUTRUN = 0.6  # of the trials: a start that more have beaten does not defend its place
_ATTEMPTS = 8
_CANDIDATES = 20


class Finals:
    """The finals of `search`, in at most `budget` runs."""

    def __init__(self, search: Search, budget: int) -> None:
        self._search = search
        self._history = search.history
        self._instances = len(search.order)
        self._limit = search.spent + budget
        self._entrants: dict[Trial, Entrant] = {}
        self._contenders: list[Entrant] = []  # those that have not left
        # Earlier finals have chosen on their seeds, so those would flatter their winner.
        self._first_repeat = FRESH if search.study.is_deterministic else self._history.next_repeat(FRESH, 2 * FRESH)

    def run(self) -> None:
        """If the model's choice crashes, the model learns from that and chooses again."""
        self._check_absurd_runs()
        self._search.advisor.update(thorough=True)
        for _ in range(_ATTEMPTS):
            needed = self._instances if self._history.fragile else 1
            if self._left() < needed or not (choice := self._choice()):
                return
            self._race(choice)
            if not choice.trial.crashes:
                return
            self._search.advisor.update()

    def ranking(self) -> list[Trial]:
        """The trials that never failed, best first. Once any has failed, having met every instance comes first."""
        finalists = [entrant.trial for entrant in self._ranked()]
        others = [trial for trial in self._by_merit() if trial.is_own and trial not in self._entrants]

        def is_incomplete(trial: Trial) -> bool:
            return not self._history.is_complete(trial)

        if self._history.fragile:
            return sorted(finalists + others, key=is_incomplete)[:_CANDIDATES]
        return (finalists + sorted(others, key=is_incomplete))[:_CANDIDATES]

    def table(self) -> list[Finalist]:
        """The best first. A standard error leaves out how the instances differ in level, which is the same for all."""
        rows = []
        for entrant in self._ranked():
            results = entrant.results
            error = standard_error([rpd - self._history.levels[instance] for (instance, _), rpd in results.items()])
            rows.append(
                Finalist(
                    trial=entrant.trial.number,
                    mean_rpd=fmean(results.values()),
                    runs=len(results),
                    standard_error=error if math.isfinite(error) else None,
                    estimate=entrant.expected,
                    role=entrant.role,
                )
            )
        return rows

    def reason(self, winner: Trial) -> list[str]:
        """A note on why `winner` won the finals; none if it did not."""
        entrants = self._ranked()
        if not entrants or entrants[0].trial is not winner:
            return []
        return [why_it_won(entrants[0], entrants[1:])]

    def _check_absurd_runs(self) -> None:
        """Those that came too late for the search, as long as the winner can still meet every instance."""
        search = self._search
        search.flukes.review()
        affordable = min(len(search.flukes.unchecked), self._left() - self._instances)
        if checks := [search.submit_check() for _ in range(affordable)]:
            for batch in checks:
                search.read(batch)
            search.flukes.review()

    def _left(self) -> int:
        left = self._limit - self._search.spent
        run_time = self._search.run_time
        return min(left, run_time.runs_left) if run_time else left

    def _ranked(self) -> list[Entrant]:
        left_earlier = [entrant for entrant in self._entrants.values() if entrant not in self._contenders]
        return ranked(self._contenders, self._instances) + ranked(left_earlier, self._instances)

    def _race(self, choice: Entrant) -> None:
        affordable = self._left() // max(_RUNS_FOR_ENTRANT, 2 * self._instances)
        with_one_round = self._left() // max(self._instances, _FEWEST_RUNS)
        fewest = min(FINALISTS, with_one_round)  # even a small budget has rivals, if each can meet every instance
        size = min(_MOST_ENTRANTS, max(affordable, fewest))
        fragile = len(self._history.fragile)
        risky = self._pairs(0, fragile if fragile <= self._instances // 2 else 0)
        # The choice goes ahead, so that runs are left for another if it crashes.
        self._contenders = [choice]
        self._heat(risky)
        if self._left() < 2 * size * self._instances:
            self._heat(self._pairs(0, self._instances))
        if choice.trial.crashes:
            return
        if size > 1 and (defender := self._defender(choice)):
            self._contenders.append(defender)
        self._contenders += islice(self._rivals(), max(0, size - len(self._contenders)))
        self._heat(risky)
        done = 0
        for heats in range(max(1, math.ceil(math.log2(len(self._contenders)))), 0, -1):
            if choice.trial.crashes:
                return
            if done:
                self._contenders = self._survivors(is_last=heats == 1)
            runs = self._left() // (heats * max(1, len(self._contenders)))
            if runs >= self._instances:
                runs -= runs % self._instances
            elif done:
                return
            else:
                runs = self._instances
            self._heat(self._pairs(done, done + runs))
            done += runs

    def _survivors(self, is_last: bool) -> list[Entrant]:
        """The better half. For the last heat, the ablation of the leader may add a challenger."""
        survivors = ranked(self._contenders, self._instances)[: max(2, math.ceil(len(self._contenders) / 2))]
        if is_last and survivors and self._left() >= (len(survivors) + 1) * self._instances:
            better = best_on_path(self._search, survivors[0].trial.params)
            challenger = self._entrant(better, "found by the ablation", "ablation")
            if challenger and challenger not in survivors:
                survivors.append(challenger)
        return survivors

    def _choice(self) -> Entrant | None:
        for params in self._search.advisor.best_guesses():
            if entrant := self._entrant(best_on_path(self._search, params), "the model's choice"):
                return entrant
        return next((self._entrant(trial.params, "the best trial") for trial in self._by_merit()), None)

    def _defender(self, choice: Entrant) -> Entrant | None:
        """The best configuration that the search started from, unless most trials have done better.

        The model of a small search flatters its own choice. A start that keeps up with the trials may be as good.
        """
        if self._history.finished + self._history.learned > _SMALL_SEARCH:
            return None
        estimates = {trial: self._history.estimate(trial) for trial in self._history.trials if trial.is_sound}
        starts = [trial for trial in estimates if trial.origin in ("default", "start")]
        start = min(starts, key=estimates.__getitem__, default=choice.trial)
        if start is choice.trial or fmean(other < estimates[start] for other in estimates.values()) > _OUTRUN:
            return None
        entrant = self._entrant(start.params, "the start")
        assert entrant
        self._entrants[start] = replace(entrant, defends=True)
        return self._entrants[start]

    def _rivals(self) -> Iterator[Entrant]:
        seen = {entrant.trial for entrant in self._contenders}
        for params, role in self._nominees():
            entrant = self._entrant(params, role)
            if entrant and entrant.trial not in seen:
                seen.add(entrant.trial)
                yield entrant

    def _nominees(self) -> Iterator[tuple[Params, str]]:
        """In the order in which they get a place."""
        advisor = self._search.advisor
        trials = self._by_merit()
        roles = "the networks' choice", "the networks' choice in another region"
        yield from zip(advisor.second_opinions(), roles, strict=False)
        if advisor.model.trials:
            luck = _LUCK * advisor.model.noise * advisor.model.rpd_per_unit
            proven = sorted(trials, key=lambda trial: self._history.estimate(trial) + luck / len(trial.results) ** 0.5)
            for by_runs, by_model in zip(proven, trials, strict=True):
                yield by_runs.params, "good by its own runs"
                yield by_model.params, "good by the model"
        for trial in trials:
            yield trial.params, "good by its own runs"

    def _entrant(self, params: Params, role: str, origin: str = "surface") -> Entrant | None:
        """None if it has crashed."""
        trial = self._search.trial(params, origin)
        if trial.crashes:
            return None
        model = self._search.advisor.model
        expected = model.as_rpd(model.mean(trial.point[None]))[0] if model.trials else self._history.estimate(trial)
        study = self._search.study
        entrant = Entrant(trial, role, float(expected), study.is_deterministic, study.criterion, self._first_repeat)
        return self._entrants.setdefault(trial, entrant)

    def _by_merit(self) -> list[Trial]:
        model = self._search.advisor.model
        if not model.trials:
            return sorted((trial for trial in self._history.trials if trial.is_sound), key=self._history.estimate)
        order = np.argsort(model.own_estimates().round(9), kind="stable")
        return [model.trials[at] for at in order if model.trials[at].is_sound and model.trials[at].is_allowed]

    def _pairs(self, first: int, end: int) -> list[InstanceSeed]:
        """Rounds of the instances, those that have seen crashes first."""
        order = list(dict.fromkeys(self._history.fragile + self._search.order))
        repeats = [FRESH] if self._search.study.is_deterministic else count(self._first_repeat)
        return list(islice(((instance, repeat) for repeat in repeats for instance in order), first, end))

    def _heat(self, pairs: list[InstanceSeed]) -> None:
        """With `max_time` it goes in parts, since the finalists may be much slower than the average trial."""
        size = len(pairs)
        if self._search.run_time:
            size = self._search.first_width // max(1, len(self._contenders))
        size = max(1, size)
        for first in range(0, len(pairs), size):
            self._run_on(pairs[first : first + size])
        self._search.flukes.review_without_checks()

    def _run_on(self, pairs: list[InstanceSeed]) -> None:
        """If the runs are too few for all, the first contender gets what there is."""
        batches = []
        left = self._left()
        for entrant in self._contenders:
            new = [pair for pair in pairs if pair not in entrant.trial.asked]
            if entrant is self._contenders[0]:
                new = new[:left]
            if new and not entrant.trial.crashes and len(new) <= left:
                left -= len(new)
                batches.append(self._search.submit(entrant.trial, new, FINAL))
        for batch in batches:
            self._search.read(batch)
