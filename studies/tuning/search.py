"""The search: a stream of trials with a few runs each, and a model that is fitted to them as they end.

Runs are submitted far ahead, and read strictly in the order of submission. That keeps the cores busy with no barrier,
and the decisions repeatable. No decision depends on the budget, except how to start and when to stop.
"""

from collections import Counter, deque
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from itertools import count, cycle, islice
from random import Random
from statistics import fmean
from typing import NamedTuple

import numpy as np

from solver.criterion import LARGEST_RPD
from solver.parameters.ranges import Params
from studies.protocol import SEARCH, TABLE
from studies.requests import Pair, Pending, Requests
from studies.study import Tuning
from studies.tuning.budget import finals_after, finals_runs, opening_pairs
from studies.tuning.deadline import Deadline, RunTime
from studies.tuning.flukes import Flukes
from studies.tuning.history import History, InstanceSeed, Trial
from studies.tuning.l25 import analyse, table_rows
from studies.tuning.leads import FRESH
from studies.tuning.learning import hints_of, observe
from studies.tuning.model.advisor import Advisor
from studies.tuning.model.incumbent import Incumbents, importances
from studies.tuning.proposals import Proposals
from studies.tuning.space import Space
from studies.tuning.width import cycle_of, first_width, runs_per_trial, width
from tracking.records.conclusions import ResponseTable
from tracking.records.definition import Leg
from tracking.records.overview import TrialRecord

_TRIALS_PER_SEED = 8
_PATIENCE = 8  # proposals in a row that are forbidden or tried enough
_LAST_LOOK = 2000
_FIRST_FITS = 2
_HINTED_RUNS = 4
_FINALS_OF_A_SMALL_SPACE = 300  # runs


class Batch(NamedTuple):
    trial: Trial
    pending: Pending
    proposal: int | None  # Optuna's number for it


class Search:
    def __init__(self, requests: Requests, tuning: Tuning, run_time: RunTime | None = None) -> None:
        self.requests = requests
        self.study = requests.study
        self._tuning = tuning
        self.run_time = run_time
        self._shape = tuning.at_start  # the settings that give its width, in the present leg
        self.space = Space(self.study.contenders[0], tuning.space)
        self.history = History(self.space, self.study.instances, tuning.deterministic, self.study.criterion.is_plain)
        self.flukes = Flukes(requests, self.history)
        self.hints = hints_of(self.study, self.space)
        guesses = [hint for _, hint in self.hints]
        self.advisor = Advisor(self.history, self.study.seed, lambda spent: cycle_of(self._shape, spent), guesses)
        self.order = Random(f"order {self.study.seed}").sample(range(n := len(self.study.instances)), n)
        self.table: ResponseTable | None = None
        self.table_best: Trial | None = None
        self.spent = 0
        self.is_exhausted = False
        self._proposals = Proposals(self.history, self.advisor, tuning, self.study.seed)
        self._index = {instance.name: at for at, instance in enumerate(self.study.instances)}
        self._queue: deque[Batch] = deque()
        self._incumbents = Incumbents(self.history, self.advisor.model)
        self._timed_early = 0  # runs of the first stage, whose time is known before they are read
        self._turn = 0  # counts the sampled runs, which take the instances in turn
        self._first_repeat = 0  # of the sampled runs
        self.deadline = Deadline(requests, tuning, tuning.max_seconds) if tuning.max_seconds else None

    @property
    def first_width(self) -> int:
        return first_width(self._shape)

    def run(self, budget: int, leg: Leg | None = None) -> None:
        """Searches on until `budget` runs are spent, with the width of an earlier `leg` or else its own."""
        self._shape = self._tuning.in_leg(leg) if leg else self._tuning
        if not self.history.trials:
            self._open(budget)
        while self._fill(budget):
            self.read(self._queue.popleft())

    def _open(self, budget: int) -> None:
        """The first stage, which freezes the references."""
        assert self.space.defaults is not None
        self._give(self.space.defaults, "default")
        for params in self._tuning.starts:
            self._give(params, "start")
        rows = [self._give(row, "table", TABLE) for row in table_rows(self.study.levels) if row]
        first = list(self._queue)
        if not (rows or self.study.lessons or self.deadline or self.run_time):  # which need the first results
            self._fill(budget)
        self.requests.freeze_references(batch.pending for batch in first)
        if self.deadline:
            for batch in first:
                self.deadline.note_ended(batch.pending)
        if self.run_time:
            for batch in first:
                self.run_time.count(self.requests, batch.pending)
            self._timed_early = self.spent
        if rows:
            self._finish_table(rows)
        if self.study.lessons:
            self._learn(budget)

    def runs_for_finals(self) -> int:
        """Once the search has run: what it has left for its finals, in runs and in time."""
        runs = self._tuning.most_runs - self.spent
        if self.is_exhausted:
            runs = min(finals_runs(self.study), max(_FINALS_OF_A_SMALL_SPACE, finals_after(self.study, self.spent)))
        return self.deadline.finals_runs(self.spent, runs) if self.deadline else runs

    def trial(self, params: Params, origin: str) -> Trial:
        trial = self.history.find(params)
        if not (trial and trial.is_own):
            trial = self.history.add(params, origin)
            self.requests.runner.record_trial(TrialRecord(trial.number, params, origin))
        return trial

    def submit(self, trial: Trial, places: Iterable[InstanceSeed], stage: str, proposal: int | None = None) -> Batch:
        new = [place for place in places if place not in trial.asked]
        trial.asked.update(new)
        self.spent += len(new)
        pairs = [Pair(self.study.instances[instance], repeat) for instance, repeat in new]
        contender = self.space.contender.variant(trial.params)
        return Batch(trial, self.requests.submit(contender, pairs, stage, trial.number), proposal)

    def submit_check(self) -> Batch:
        """Runs a trial again, with another seed, on the instance where it was absurdly good."""
        suspect, instance = self.flukes.unchecked.pop()
        repeat = next(repeat for repeat in count(self._first_repeat) if (instance, repeat) not in suspect.asked)
        return self.submit(self.trial(suspect.params, "sampler"), [(instance, repeat)], SEARCH)

    def read(self, batch: Batch) -> None:
        for pair, request in batch.pending.items():
            place = self._index[pair.instance.name], pair.repeat
            had_reference = pair.instance.name in self.requests.references
            rpd = self.requests.rpd(request)
            if not had_reference and pair.instance.name in self.requests.references:
                self.history.rescore(place[0], lambda _: LARGEST_RPD)  # all were infeasible until this one
            self.history.enter(batch.trial, place, rpd)
        if self.deadline:
            self.deadline.note_ended(batch.pending)
        if self.run_time:
            self.run_time.count(self.requests, batch.pending)
        record = self.history.record(batch.trial)
        self.requests.runner.record_trial(record)
        if batch.proposal is not None:
            self._proposals.tell(batch.proposal, record.mean_rpd)
        if self._incumbents.update(batch.trial):
            self._show_incumbents()

    def show_winner(self, winner: Trial) -> float:
        """Returns its estimated RPD. Call this last: it fits the model once more, with the runs of the finals."""
        if self.advisor.unseen:
            self.advisor.update()
        self._incumbents.crown(winner)
        self._show_incumbents()
        return self._incumbents.course()[-1].mean_rpd

    def _show_incumbents(self) -> None:
        shares = partial(importances, self.advisor.model, self.space)
        self.requests.runner.record_incumbents(self._incumbents.course(), shares)

    def _give(self, values: Params, origin: str, stage: str = SEARCH) -> Trial | None:
        """A configuration that is not the sampler's runs on every instance."""
        if (params := self.space.configuration(values)) is None:
            return None
        places = [(self._index[instance.name], repeat) for instance, repeat in opening_pairs(self.study)]
        trial = self.trial(params, origin)
        self._queue.append(self.submit(trial, places, stage, self._proposals.ask(params)[0]))
        return trial

    def _read_all(self) -> None:
        while self._queue:
            self.read(self._queue.popleft())

    def _learn(self, budget: int) -> None:
        """Takes in the observations, and tries what the hints take for the best."""
        self._read_all()
        observe(self.requests, self.history)
        if self.history.learned:
            self._first_repeat = self.history.next_repeat(0, FRESH // 2)
            self.flukes.review()
            for _ in range(_FIRST_FITS):
                self.advisor.update(thorough=True)
            self._proposals.learn(self.advisor.model.trials)
        for params in self.advisor.hinted_guesses():
            if self.spent + _HINTED_RUNS <= budget:
                self._propose(_HINTED_RUNS, params)

    def _finish_table(self, rows: list[Trial | None]) -> None:
        self._read_all()
        responses = [fmean(row.results.values()) if row and not row.crashes else None for row in rows]
        if any(response is not None for response in responses):
            self.table = analyse(self.study.levels, responses)
            self.table_best = self._give(self.table["best"], "table best")

    def _fill(self, budget: int) -> bool:
        """Submits trials until the search is as wide as it may be. Returns whether anything is under way."""
        while not self.is_exhausted:
            runs, wide = runs_per_trial(self._shape, self.spent), width(self._shape, self.spent)
            if self.spent - self.history.finished + runs > wide or self.spent + runs > budget:
                break
            if self.deadline and not self.deadline.allows(self.spent, runs):
                break
            unread = self.spent + runs - max(self.history.finished, self._timed_early)
            if self.run_time and not self.run_time.allows(self.study, self.spent + runs, unread):
                break
            if self.advisor.unseen >= max(wide // 3, self.spent // 16, 4):
                with self.deadline.fitting() if self.deadline else nullcontext():
                    self.flukes.review()
                    self.advisor.update()
            if self.flukes.unchecked:
                self._queue.append(self.submit_check())
            else:
                self.is_exhausted = not self._start_trial(runs)
        return bool(self._queue)

    def _start_trial(self, runs: int) -> bool:
        """If the sampler is stuck, any new configuration will do. False if there is none."""
        if any(self._propose(runs) for _ in range(_PATIENCE)):
            return True
        drawn = map(self.space.params, self.space.random(_LAST_LOOK, np.random.default_rng(self.spent)))
        new = next((params for params in drawn if params is not None and not self.history.find(params)), None)
        return new is not None and self._propose(runs, new)

    def _propose(self, runs: int, given: Params | None = None) -> bool:
        proposal, params = self._proposals.ask(given)
        known = None if params is None else self.history.find(params)
        if params is None or (known and not self.history.is_open(known)):
            self._proposals.tell(proposal, self.history.estimate(known) if known and known.is_sound else None)
            return False
        trial = self.trial(params, "sampler")
        self._queue.append(self.submit(trial, self._next_places(trial, runs), SEARCH, proposal))
        return True

    def _next_places(self, trial: Trial, runs: int) -> list[InstanceSeed]:
        """The next instances in turn, those that the trial lacks first; but before all, one where it may crash."""
        size, fragile = len(self.order), self.history.fragile
        had = Counter(instance for instance, _ in trial.asked)
        instances = self.order[self._turn % size :] + self.order[: self._turn % size]
        instances.sort(key=had.__getitem__)
        if fragile and not had.keys() & fragile and self.advisor.risk(trial.point[None])[0] > 0:
            instances.insert(0, instances.pop(instances.index(fragile[trial.number % len(fragile)])))
        if self._tuning.deterministic:
            self._turn += runs
            return [(instance, 0) for instance in instances if instance not in had][:runs]
        rounds = -(-runs // size)
        first = self._first_repeat + self._turn // (_TRIALS_PER_SEED * size * rounds) * rounds
        places = zip(cycle(instances), (first + at // size for at in count()))
        self._turn += runs
        return list(islice((place for place in places if place not in trial.asked), runs))
