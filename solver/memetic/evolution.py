"""The memetic search. Tabu search wins on inflexible shops and annealing on flexible ones, so each gets a trial."""

import math
from collections.abc import Callable
from statistics import fmean

import numpy as np

from instances.bounds.makespan import lower_bound
from solver.compiled_search import require_memory, run_metered, start_search
from solver.compiler.loading import compile_together
from solver.decoding import genes_of
from solver.interface import Task
from solver.kernels.decoder import timing_calls
from solver.kernels.meter import STEPS, spent
from solver.kernels.search import Search
from solver.memetic.annealing.cooling import Annealer
from solver.memetic.annealing.search import SWEEP_EVALUATIONS
from solver.memetic.descent import descend
from solver.memetic.plans import Plan, new_routing, plan_of
from solver.memetic.population import Population
from solver.memetic.tabu.moves import ALL_MOVES, POOLED
from solver.memetic.tabu.pool import has_alike_workers
from solver.memetic.tabu.search import new_walk, tabu_search
from solver.memetic.tabu.setups import new_setup_arcs
from solver.schedules.front import Front
from solver.schedules.schedule import Schedule

_PILOT, _TRIAL = 0.02, 0.04  # of the budget, for the first annealing and for each of the next two
_LOAD_SCALES = 0.6, 2.2  # factors on `load_weight` in those two: shops with many jobs need a higher price on work
_SWEEPS_AN_OPERATION = 400  # beyond that, several annealings do better than one
_WON, _TIED, _LOST = 0.95, 0.5, 0.12  # annealing's share of the budget after the trials
_CLEAR_LEAD = 0.002  # of the makespan, which annealing needs to win: tabu search's population has hardly begun
_PATIENCES = 3  # a tabu search, which is one generation, takes about this many times its patience
_LATE = 0.88  # from this share of the budget on, nothing starts from scratch
_DESCENT = 1 - 2 / STEPS  # with learning, the meter's last two steps go to the best plan
_OTHER_WAY = 6  # one child in so many is improved in the way that has done worse: with or without a pool of workers
_RECENCY = 0.25  # the weight of the last child in the record of its way


def evolve(task: Task) -> Schedule | Front:
    evolution = Evolution(task, start_search(task, enough=lower_bound(task.instance)))
    return run_metered(task, evolution.search, evolution.run)


class _Pooling:
    """Whether to improve the next child with a pool of workers. That goes by how earlier children have turned out."""

    def __init__(self, is_possible: bool) -> None:
        self._is_possible = is_possible
        self._children = 0
        self._records: dict[bool, float] = {}  # of each way: its children's makespans, relative to the best by then

    def is_next(self) -> bool:
        if not self._is_possible or len(self._records) < 2:
            return self._is_possible and bool(self._records)
        is_better = self._records[True] < self._records[False]
        return is_better != (self._children % _OTHER_WAY == 0)

    def note(self, was_pooled: bool, relative_makespan: float) -> None:
        self._children += 1
        record = self._records.get(was_pooled, relative_makespan)
        self._records[was_pooled] = record + _RECENCY * (relative_makespan - record)


class Evolution:
    """Looks for the shortest makespan, in the first `part` of the budget. It shows each improved plan to `watch`."""

    def __init__(
        self, task: Task, search: Search, part: float = 1.0, watch: Callable[[Plan], None] = lambda plan: None
    ) -> None:
        require_memory(task, 2 * int(task.params["population_size"]))
        self._part = part
        self._end = 1.0 if part < 1 else math.inf  # of a tabu search; the meter itself ends the whole budget
        self._watch = watch
        self._params = params = task.params
        self._generations = task.budget.generations or math.inf
        self.search = search
        self._meter = self.search.meter
        shop = self.search.shop
        self._routing = routing = new_routing(shop, dual=task.instance.workers > 0)
        self._start = task.start and plan_of(routing, genes_of(task.instance, task.start))
        self._random = np.random.Generator(np.random.PCG64(task.seed % 2**64))
        self._population = Population(routing, int(params["population_size"]), self._random)
        self._walk = new_walk(
            shop, routing, int(params["patience"]), float(params["tenure"]), float(params["order_tenure"])
        )
        self._setups = new_setup_arcs(shop)
        self._pooling = _Pooling(has_alike_workers(shop))
        self._annealer = Annealer(self.search, routing, params, self._random)
        self._times = times = np.zeros(len(routing.job))  # scratch
        calls = self._annealer.calls()
        calls.append((tabu_search, self.search, routing, self._walk, self._walk.plan, 0.0, 0.0, self._setups))
        if routing.learns:
            calls.append((descend, self.search, routing, self._walk.genes, self._walk.plan, 0, times))
        calls += timing_calls(shop, self.search.decoding)
        compile_together([*calls, *self._population.calls()])

    def run(self) -> None:
        """Gives each method its trial, and then shares the rest of the budget by the makespans that they reached."""
        trial_ends = float(self._params["tabu_share"])
        bred = self._improve(self._start, until=trial_ends) if self._start else math.inf
        while self._going() and self._spent() < trial_ends:
            bred = min(bred, self._breed(until=trial_ends))

        self._anneal(1.0, _PILOT, brevity=10)  # finds the freezing temperature
        trials = {scale: self._anneal(scale, _TRIAL) for scale in _LOAD_SCALES}
        annealed = min(trials.values())
        load_scale = fmean(scale for scale, makespan in trials.items() if makespan == annealed)

        if annealed < bred * (1 - _CLEAR_LEAD):
            self._alternate(_WON, load_scale, annealing_lost=False)
        elif annealed <= bred:
            self._alternate(_TIED, load_scale, annealing_lost=False)
        else:
            self._alternate(_LOST, load_scale, annealing_lost=True)

    def _alternate(self, share: float, load_scale: float, annealing_lost: bool) -> None:
        """Spends the rest of the budget: that `share` of it on annealing, and the remainder on tabu search."""
        began = self._spent()
        spent_annealing = 0.0
        while self._going():
            now = self._spent()
            allowed = share * (now - began)
            if annealing_lost:  # it gets short turns, each once half of it is earned
                length = _TRIAL
                is_due = spent_annealing + length / 2 <= allowed
            else:
                length = share * (1 - now)
                is_due = spent_annealing <= allowed
            if now < _LATE and is_due:
                self._anneal(load_scale, length)
                spent_annealing += self._spent() - now
            elif not self._routing.learns:
                self._breed()
            elif now < _DESCENT:
                self._breed(until=_DESCENT)
            else:
                self._descend()

    def _going(self) -> bool:
        return not self._meter.state["stopped"] and self._spent() < self._end

    def _spent(self) -> float:
        """Of its part of the budget. All shares in this class are of that."""
        return spent(self._meter) / self._part

    def anneal(self, plan: Plan, load_scale: float, share: float, brevity: int = 1) -> None:
        """Anneals the `plan` with this factor on the price of work, in that `share` of the whole budget.

        It is charged the generations that tabu search would have made of its evaluations.
        """
        state = self._meter.state
        each = _PATIENCES * self._walk.patience
        affordable = share * self._generations * each / SWEEP_EVALUATIONS
        began = int(state["evaluations"])
        self._annealer.anneal(
            plan, load_scale, share, min(_SWEEPS_AN_OPERATION * len(plan.order) / brevity, affordable)
        )
        state["generations"] = min(state["generations"] + (state["evaluations"] - began) // each, self._generations - 1)
        self._watch(plan)

    def shorten(self, plan: Plan, weight: float, until: float, moves: int) -> float:
        """One tabu search of the `plan` with these `moves`, at most `until` that share of the whole budget."""
        self._walk.selection.terms["moves"] = moves
        makespan = tabu_search(self.search, self._routing, self._walk, plan, weight, until, self._setups)
        self._watch(plan)
        return makespan

    def _breed(self, until: float = math.inf) -> float:
        if self._population.is_stale and self._spent() < _LATE:
            self._population.clear()
        is_pooled = self._pooling.is_next()
        best = float(self._meter.state["best"])
        makespan = self._improve(self._population.child(), until, is_pooled)
        self._pooling.note(is_pooled, makespan / (best if 0 < best < math.inf else makespan or 1))
        return makespan

    def _anneal(self, load_scale: float, share: float, brevity: int = 1) -> float:
        if not self._going():
            return math.inf
        plan = self._population.random_plan()
        self.anneal(plan, load_scale, share * self._part, brevity)
        return self._improve(plan, self._spent() + share / 2) if self._going() else math.inf

    def _descend(self) -> None:
        plan = self._population.best()
        descend(self.search, self._routing, self._walk.genes, plan, _PATIENCES * self._walk.patience, self._times)
        self._watch(plan)

    def _improve(self, plan: Plan, until: float, is_pooled: bool = False) -> float:
        """A search with a pool staffs greedily, so one with named workers follows it."""
        weight = 2 * float(self._params["duration_weight"]) * self._random.random()  # no one weight suits all shops
        for moves in (POOLED, ALL_MOVES) if is_pooled else (ALL_MOVES,):
            makespan = self.shorten(plan, weight, min(until, self._end) * self._part, moves)
            if not self._going():
                break
        in_time = plan.order[np.argsort(self._walk.middles[plan.order], kind="stable")]  # so that orders can be blended
        diversity = float(self._params["diversity"]) * (1 - self._spent())
        self._population.admit(Plan(in_time, plan.option), makespan, diversity)
        return makespan
