"""Annealing one plan, mostly at the temperatures where this instance freezes.

Temperatures are in mean shortest durations. Shops freeze anywhere from 0.005 to 0.1, so a quick first annealing over
the whole range finds out where.
"""

import math

import numpy as np

from solver.compiler.loading import Call
from solver.kernels.meter import pace_of, spent
from solver.kernels.search import Search
from solver.memetic.annealing.search import SWEEP_EVALUATIONS, Heat, anneal, new_chain
from solver.memetic.plans import Menu, Plan
from solver.parameters.ranges import Params

_WHOLE_RANGE = 0.2, 0.002, 0.001  # at the start, at the end of the slow part, and at the end
_AROUND_FREEZING = 4.5, 1 / 2, 1 / 8
_SLOW_PART = 0.87
_STAGES = 100


class Annealer:
    def __init__(self, search: Search, menu: Menu, params: Params, random: np.random.Generator) -> None:
        shop = search.shop
        self._search, self._menu, self._chain = search, menu, new_chain(shop, menu, random)
        self._unit = math.fsum(menu.options["time"][menu.first[:-1]]) / len(menu.job) or 1.0
        self._at_once = min(len(shop.machine_ids), len(shop.worker_ids))
        self._mobility, self._sharpness = float(params["mobility"]), float(params["sharpness"])
        self._load_weight = float(params["load_weight"])
        self._freezing: float | None = None

    def calls(self) -> list[Call]:
        """The kernels that it needs."""
        return [(anneal, self._search, self._menu, self._chain, self._chain.plan, self._heat(1.0, 1.0), 1)]

    def anneal(self, plan: Plan, thrift: float, share: float, most_sweeps: float) -> None:
        """Improves the plan in place. It takes that share of the budget or that many sweeps, whichever is less.

        `thrift` is a factor on the price of work.
        """
        meter, chain, counts = self._search.meter, self._chain, self._chain.cut.state
        chain.plan.order[:], chain.plan.option[:], chain.state["best"] = plan.order, plan.option, np.inf
        began, sweeps, part, mobile = spent(meter), 0, 0.0, 0.0
        while part < 1 and not meter.state["stopped"]:
            expected = min(most_sweeps, share * pace_of(meter) / SWEEP_EVALUATIONS)
            stage = max(2, int(expected / _STAGES))
            counts["critical"] = counts["uphill"] = 0
            anneal(self._search, self._menu, chain, plan, self._heat(self._temperature(part), thrift), stage)
            sweeps += stage
            earlier, part = part, max(sweeps / most_sweeps, (spent(meter) - began) / share)
            mobile += (part - earlier) * (counts["uphill"] > self._mobility * counts["critical"])
        self._freezing = self._freezing or self._temperature(min(mobile, _SLOW_PART))

    def _temperature(self, part: float) -> float:
        hot, cold, last = (self._freezing * x for x in _AROUND_FREEZING) if self._freezing else _WHOLE_RANGE
        hot = min(hot, _WHOLE_RANGE[0])
        if part < _SLOW_PART:
            return round(hot * (cold / hot) ** (part / _SLOW_PART), 7)  # processors differ in a power's last bit
        return round(cold * (last / cold) ** ((part - _SLOW_PART) / (1 - _SLOW_PART)), 7)

    def _heat(self, temperature: float, thrift: float) -> Heat:
        """Less work is worth more the fuller the shop is."""
        chain, sharpness = self._chain, self._sharpness / math.sqrt(temperature) / self._unit
        capacity = self._at_once * float(self._search.meter.state["best"])
        fullness = round(min(1.0, float((chain.end - chain.start).sum()) / capacity), 3)
        load_weight = thrift * self._load_weight * fullness * fullness * fullness
        return Heat(temperature * self._unit, sharpness, load_weight / self._at_once, 1 / self._at_once)
