"""The search: trials race the leader over shared (instance, seed) pairs, and losers are dropped early.

Several trials are under way at once, but their results are read strictly in the order of submission. That keeps the
cores busy and the decisions repeatable. No decision depends on the budget, except when to stop; so a larger budget
repeats a smaller one's search, from the ledger, and then goes on.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from random import Random
from statistics import fmean
from typing import Any

from solver.parameters import Params
from studies.protocol import SEARCH, TABLE, TrialRecord
from studies.requests import Pair, Pending, Requests, pairs_of
from studies.study import Study, Tuning
from studies.tuning.l25 import analyse, table_rows
from studies.tuning.surface import Observation, lowest_point

_FEWEST_PAIRS, _MOST_PAIRS = 4, 48
_SPENT_PER_PAIR = 30  # the course gains a pair for so many runs spent, in whole rounds of the instances
_SURFACE_FROM, _SURFACE_EVERY = 10, 3  # trials


@dataclass(eq=False)
class Trial:
    number: int
    params: Params
    origin: str
    rpds: dict[Pair, float] = field(default_factory=dict)
    runs: int = 0
    state: str = "running"
    value: float | None = None  # the estimate of its mean RPD over all training instances

    def record(self) -> TrialRecord:
        return TrialRecord(self.number, self.params, self.origin, self.state, self.value, self.runs)


def course(study: Study, spent: int) -> list[Pair]:
    """The pairs that a leader must have run. It lengthens as the search goes on and differences get smaller."""
    wanted = min(_MOST_PAIRS, max(_FEWEST_PAIRS, spent // _SPENT_PER_PAIR))
    return pairs_of(study.instances, range(math.ceil(wanted / len(study.instances))))


class Race:
    def __init__(self, requests: Requests, tuning: Tuning, budget: int) -> None:
        from studies.tuning.proposals import Proposals  # Optuna takes a second to import

        self.requests, self.study, self.tuning, self.budget = requests, requests.study, tuning, budget
        self.proposals = Proposals(tuning.space, tuning.sampler, self.study.seed)
        self.trials: list[Trial] = []
        self.leader: Trial | None = None
        self.table: dict[str, Any] | None = None
        self.spent = 0
        self._queue: deque[tuple[Trial, Pending]] = deque()
        self._closed = False
        self._uses: Counter[str] = Counter()
        self._random = Random(f"race {self.study.seed}")

    def run(self) -> None:
        self._open()
        while True:
            self._refill()
            if not self._queue:
                break
            trial, pending = self._queue.popleft()
            self._absorb(trial, pending)

    def new_trial(self, origin: str, params: Params | None = None) -> Trial:
        trial = Trial(*self.proposals.ask(params), origin)
        self.trials.append(trial)
        self.requests.runner.record_trial(trial.record())
        return trial

    def best_guess(self) -> Params | None:
        """The lowest point of the response surface, unless there are too few trials or it has been tried."""
        known = [Observation(t.params, t.value, len(t.rpds)) for t in self.trials if t.value is not None and t.rpds]
        if len(known) < _SURFACE_FROM:
            return None
        worst = max(observation.value for observation in known)
        known += [Observation(trial.params, worst, trial.runs) for trial in self.trials if trial.state == "failed"]
        guess = lowest_point(self.tuning.space, known)
        return None if any(trial.params == guess for trial in self.trials) else guess

    def _open(self) -> None:
        """The first stage: the defaults and, if wanted, the table's rows, in full. It freezes the references."""
        given = self.study.contenders[0].params
        defaults = {name: parameter.nearest(given[name]) for name, parameter in self.tuning.space.items()}
        self._submit(self.new_trial("default", defaults), course(self.study, 0))
        rows = [self.new_trial("table", defaults | row) for row in table_rows(self.study.levels) if row]
        for row in rows:
            self._submit(row, course(self.study, 0), TABLE)
        self.requests.freeze_references(pending for _, pending in self._queue)
        while self._queue:
            self._absorb(*self._queue.popleft())
        if any(row.rpds for row in rows):
            self.table = analyse(self.study.levels, [fmean(row.rpds.values()) if row.rpds else None for row in rows])
            self._submit(self.new_trial("table best", defaults | self.table["best"]), course(self.study, 0))

    def _refill(self) -> None:
        leader = self.leader
        if leader and all(trial is not leader for trial, _ in self._queue):
            missing = [pair for pair in course(self.study, self.spent) if pair not in leader.rpds]
            if missing and self._affords(len(missing)):
                self._submit(leader, missing)
        while len(self._queue) < self.tuning.parallel_trials and self._affords(1):
            guess = self.best_guess() if len(self.trials) % _SURFACE_EVERY == 0 else None
            trial = self.new_trial("surface", guess) if guess else self.new_trial("sampler")
            self._submit(trial, self._next_rung(trial))

    def _affords(self, runs: int) -> bool:
        """After one refusal all is refused, so that a small budget's search is the start of a large one's."""
        self._closed = self._closed or self.spent + runs > self.budget
        return not self._closed

    def _submit(self, trial: Trial, pairs: list[Pair], stage: str = SEARCH) -> None:
        self.spent += len(pairs)
        trial.runs += len(pairs)
        self._uses.update(pair.instance.name for pair in pairs)
        contender = self.study.contenders[0].variant(trial.params)
        self._queue.append((trial, self.requests.submit(contender, pairs, stage, trial.number)))

    def _next_rung(self, trial: Trial) -> list[Pair]:
        """Doubles the trial's pairs, from the leader's: every instance once before any twice, the least used first."""
        known = self.leader.rpds if self.leader else course(self.study, 0)
        missing = [pair for pair in known if pair not in trial.rpds]
        missing.sort(key=lambda pair: (pair.repeat, self._uses[pair.instance.name], self._random.random()))
        return missing[: max(1, len(trial.rpds))]

    def _absorb(self, trial: Trial, pending: Pending) -> None:
        rpds = self.requests.rpds(pending)
        if rpds is None:
            self._fail(trial)
            return
        trial.rpds |= rpds
        if trial.state != "running":
            return  # a leader that ran more of the course
        gap, rung = self._gap(trial), self._next_rung(trial)
        if not rung:
            self._end(trial, "complete", fmean(trial.rpds.values()))
            if self.leader is None or gap < 0:
                self.leader = trial
        elif gap > 0 or not self._affords(len(rung)):
            level = fmean(self.leader.rpds.values()) + gap if self.leader else fmean(trial.rpds.values())
            self._end(trial, "dropped", level)
        else:
            self._submit(trial, rung)

    def _gap(self, trial: Trial) -> float:
        """How far a trial trails the leader, on the pairs that both ran."""
        leading = self.leader.rpds if self.leader else {}
        gaps = [value - leading[pair] for pair, value in trial.rpds.items() if pair in leading]
        return fmean(gaps) if gaps else 0.0

    def _end(self, trial: Trial, state: str, value: float) -> None:
        trial.state, trial.value = state, value
        self.proposals.tell(trial.number, value)
        self.requests.runner.record_trial(trial.record())

    def _fail(self, trial: Trial) -> None:
        if trial.state == "running":
            # Told as worse than all others, since a sampler learns nothing from a failed trial and would return.
            worst = max((other.value for other in self.trials if other.value is not None), default=1000.0)
            self.proposals.tell(trial.number, worst + 1)
        trial.state, trial.value = "failed", None
        self.requests.runner.record_trial(trial.record())
        if trial is self.leader:
            complete = [other for other in self.trials if other.state == "complete"]
            self.leader = min(complete, key=lambda other: (-len(other.rpds), other.value), default=None)
