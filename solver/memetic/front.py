"""The memetic search for a front. Several searches take turns, and one archive keeps the best of all that they meet.

If the makespan is among the objectives, its own searches come first: for the shortest plan, and then for plans with
ever less work. The rest of the budget goes to short annealings, each from one member of the archive towards a new aim.
"""

import math
from collections.abc import Iterator

import numpy as np

from solver.compiled_search import run_metered, start_search
from solver.compiler.loading import compile_together
from solver.fronts import chosen_rows
from solver.interface import Task
from solver.kernels.meter import projected_evaluations
from solver.kernels.objectives import numbers_of, scoring_calls
from solver.kernels.shop import Genes
from solver.memetic.any_objective import guide, metropolis, new_chain
from solver.memetic.archive import new_archive
from solver.memetic.evolution import Evolution
from solver.memetic.plans import Plan, new_routing
from solver.memetic.population import Population
from solver.memetic.tabu.moves import ALL_MOVES, ORDERS_ONLY
from solver.schedules.front import Front
from solver.schedules.schedule import Schedule

_FOR_MAKESPAN = 0.18  # of the budget
_LOAD_SCALES = 1.5, 2.2, 3.3, 5, 7.5, 11, 16, 24  # factors on the price of work, for one annealing each
_FOR_EACH_SCALE = 0.02  # of the budget
# The shares of the short annealings that start from a random member; from one that a tabu search has shortened; and
# that hardly heed the makespan, but are followed by a tabu search of the orders.
_AT_RANDOM, _SHORTENED, _LOOSE = 0.15, 0.1, 0.6
_AFRESH = 0.03  # the share that start from a random plan, and so reach what lies far from all members
_LIMITED = 0.6  # the share of objectives that are fined for becoming worse than at the start
_LEEWAY = 0.1  # of an objective's span: the standard deviation of such a limit
_LEAST_SPAN = 0.02  # of an objective's value
_STEPS_AN_OPERATION, _LOOSE_STEPS_AN_OPERATION = 5, 1.5  # at each temperature
_FEWEST_STEPS = 100  # or in a tiny shop the tabu searches would take all of the budget
_FEWEST_ANNEALINGS = 100  # that a budget should hold, however large the shop
_HEAT = 0.025, 0.25  # the range of first temperatures, in spans for each operation
_COOLING = 1, 0.5, 0.25, 0.05


def find_front(task: Task) -> Schedule | Front:
    search = _FrontSearch(task)
    return run_metered(task, search.search, search.run, found=search.found)


class _FrontSearch:
    def __init__(self, task: Task) -> None:
        self.search = search = start_search(task)
        self._names = list(task.objective.directions)
        self._random = np.random.Generator(np.random.PCG64(task.seed % 2**64))
        self._routing = routing = new_routing(search.shop, dual=task.instance.workers > 0)
        self._starts = Population(routing, 1, self._random)
        self._archive = new_archive(routing, numbers_of(task.objective))
        self._chain = new_chain(search, routing)
        own = metropolis, search, routing, self._chain, 0.0, 0, self._archive
        compile_together([*scoring_calls(search.shop, search.decoding, search.scoring), own, *self._starts.calls()])
        self._evolution = Evolution(task, search, _FOR_MAKESPAN, self._offer) if "makespan" in self._names else None

    def run(self) -> None:
        self._offer(self._starts.random_plan())
        if self._evolution and self._going():
            self._evolution.run()
            for scale in _LOAD_SCALES:
                if self._going():
                    self._evolution.anneal(self._starts.random_plan(), scale, _FOR_EACH_SCALE)
        while self._going():
            self._explore()

    def found(self) -> Iterator[Genes]:
        for member in chosen_rows(self._archive.points):
            plan = self._archive.plan(member)
            options = self._routing.options[plan.option]
            yield np.array([self._routing.job[plan.order], options["choice"], options["skill"]])

    def _going(self) -> bool:
        return not self.search.meter.state["stopped"]

    def _offer(self, plan: Plan) -> None:
        """To the archive. A chain's first step makes no move."""
        _copy(plan, self._chain.plan)
        self._walk(steps=1)

    def _walk(self, steps: int) -> None:
        if self._going():
            self._archive.make_room()
            metropolis(self.search, self._routing, self._chain, 0.0, steps, self._archive)

    def _explore(self) -> None:
        """One short annealing, in a random direction, from the member that has come furthest in it."""
        random = self._random
        points = self._archive.points
        spans = np.maximum(np.ptp(points, axis=0), _LEAST_SPAN * points.max(axis=0))
        spans[spans == 0] = 1
        weights = np.square(random.random(len(spans))) + 0.01
        weights /= math.fsum(weights)
        gaps = (points - points.min(axis=0)) / spans * weights
        member = int((gaps.max(axis=1) + 0.05 * gaps.sum(axis=1)).argmin())  # Tchebycheff's distance, augmented
        if random.random() < _AT_RANDOM:
            member = int(random.random() * len(points))
        plan = self._archive.plan(member)
        start = points[member].copy()

        if random.random() < _AFRESH:
            plan = self._starts.random_plan()
        evolution = self._evolution
        if evolution and random.random() < _SHORTENED:
            evolution.shorten(plan, 3 * random.random() * random.random(), math.inf, ALL_MOVES)
            start = self._archive.latest.copy()
        is_loose = evolution is not None and random.random() < _LOOSE
        self._aim(start, spans, weights, is_loose)
        self._anneal(plan, _LOOSE_STEPS_AN_OPERATION if is_loose else _STEPS_AN_OPERATION)
        if evolution and is_loose and self._going():
            evolution.shorten(plan, 0.0, math.inf, ORDERS_ONLY)

    def _aim(self, start: np.ndarray, spans: np.ndarray, weights: np.ndarray, is_loose: bool) -> None:
        """Weights alone would lead only to the front's convex hull. Limits near the `start` also reach its dents."""
        random = self._random
        aims = self._archive.aims
        aims["weight"] = weights / spans
        aims["limit"] = start + spans * _LEEWAY * random.standard_normal(len(spans)).round(6)
        aims["fine"] = (random.random(len(spans)) < _LIMITED) / spans
        if is_loose:
            makespan = self._names.index("makespan")
            aims["fine"][makespan] = 0
            aims["weight"][makespan] *= 0.3 * random.random()
        guide(self.search, self._chain, dict(zip(self._names, aims["weight"] + 0.3 * aims["fine"], strict=True)))
        self._chain.state["guided"] = 0.5 * random.random()

    def _anneal(self, plan: Plan, steps_an_operation: float) -> None:
        """In place."""
        chain = self._chain
        operations = len(plan.order)
        affordable = projected_evaluations(self.search.meter) / (_FEWEST_ANNEALINGS * len(_COOLING))
        steps = 2 + int(min(max(_FEWEST_STEPS, steps_an_operation * operations), affordable))
        coolest, hottest = _HEAT
        heat = round(coolest * (hottest / coolest) ** self._random.random(), 7)  # processors differ in its last bit
        _copy(plan, chain.plan)
        for factor in _COOLING:
            chain.state["temperature"] = factor * heat / operations
            self._walk(steps)
        _copy(chain.plan, plan)


def _copy(source: Plan, target: Plan) -> None:
    """Outside a kernel, `copy_plan` would be a loop of Python."""
    target.order[:] = source.order
    target.option[:] = source.option
