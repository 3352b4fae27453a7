"""The one count of a user's function: of its decoders, in Python or compiled, and of the solvers that it calls."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from numba.core import event

from instances.model import Instance
from solver.budget import NO_BUDGET, Budget
from solver.host.stopwatch import Stopwatch
from solver.kernels.meter import Meter, history_of, new_meter
from solver.kernels.randomness import new_random
from solver.kernels.shop import Shop, new_genes
from solver.kernels.shop_cache import shop_of
from solver.schedules.front import Front
from solver.schedules.objectives import Objective
from solver.schedules.rows import Point
from solver.schedules.schedule import Schedule

_running: ContextVar["Tally | None"] = ContextVar("tally", default=None)


class Tally:
    """Of a run on `instance` that pursues the `objective`. Its decoders also share the random numbers of its `seed`."""

    def __init__(self, instance: Instance, objective: Objective, budget: Budget = NO_BUDGET, seed: int = 1) -> None:
        self.instance = instance
        self.objective = objective
        self.budget = budget
        self.random = new_random(seed)
        self._meter = new_meter(shop_of(instance), None, budget.evaluations, budget.seconds)
        self._state = self._meter.state
        self._told: list[Point] = []
        self._reported = 0  # evaluations, by the solver's word
        self.stopwatch = Stopwatch(self._state)

    @property
    def evaluations(self) -> int:
        """All that were counted; or that the solver has reported, if those are more."""
        return max(int(self._state["evaluations"]), self._reported)

    def meter_for(self, shop: Shop) -> Meter:
        """With which compiled code counts, whichever `shop` it decodes."""
        return replace(self._meter, best=new_genes(shop))

    def is_within(self, budget: Budget) -> bool:
        if budget.evaluations:
            return self.evaluations < budget.evaluations
        return self.stopwatch.seconds < (budget.seconds or 0)

    def report(self, value: float, evaluations: int) -> None:
        """The solver says that it has reached this `value`, with so many `evaluations` in all."""
        self._reported = max(self._reported, evaluations)
        if math.isfinite(value) and (not self._told or value < self._told[-1].makespan):
            self._told.append(Point(self.evaluations, self.stopwatch.seconds, value))

    def add(self, instance: Instance, objective: Objective, found: Schedule | Front) -> None:
        """Counts a run within this one, which has just ended."""
        if isinstance(found, Schedule) and objective == self.objective and instance.digest == self.instance.digest:
            began = max(0.0, self.stopwatch.seconds - found.seconds)
            before = self.evaluations
            self._told += [Point(before + spent, began + at, value) for spent, at, value in found.history]
        self._state["evaluations"] += found.evaluations
        if self._state["evaluations"] >= self._state["max_evaluations"]:
            self._state["stopped"] = 1

    def history(self) -> tuple[Point, ...]:
        """Each improvement, whoever made it."""
        points: list[Point] = []
        for point in sorted([*history_of(self._meter), *self._told]):
            if not points or point.makespan < points[-1].makespan:
                points.append(point)
        return tuple(points)


def running_tally() -> Tally | None:
    """That of the run that this code is called in."""
    return _running.get()


@contextmanager
def tallying(tally: Tally | None) -> Iterator[None]:
    """All decoders made inside count in this `tally`; with None, each by itself. Numba's compiling is not timed."""
    token = _running.set(tally)
    try:
        if tally is None:
            yield
        else:
            with (
                tally.stopwatch.heeding_pauses(),
                event.install_listener("numba:compiler_lock", _Pause(tally.stopwatch)),
            ):
                yield
    finally:
        _running.reset(token)


class _Pause(event.Listener):
    """Holds a `stopwatch` while Numba compiles or loads."""

    def __init__(self, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch

    def on_start(self, _: object) -> None:
        self._stopwatch.pause()

    def on_end(self, _: object) -> None:
        self._stopwatch.resume()
