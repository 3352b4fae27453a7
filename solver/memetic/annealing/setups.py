"""Setups in the smooth makespan: a setup is a factor on each path along its machine arc, and has a price as work does.

A shop without setups has None in place of `SetupFactors`. Numba compiles that case apart, and drops each factor of 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from solver.compiler.compiling import inlined
from solver.compiler.records import Struct, records
from solver.kernels.shop import GENE, Shop
from solver.memetic.plans import Plan, Routing

_MOST_LEVELS = 1024  # each needs two powers at each temperature
_BRIDGE = 1e6  # a factor on the path sum


class SetupFactors(Struct):
    """Setups as levels, of which there are few, however many families there are.

    The last family stands for no operation: the start or the end of the plan.
    """

    level: np.ndarray  # by direction of the sweep, machine, family before and family after
    factors: np.ndarray  # by level: its time, its weight, its price, and the refund, which is 1 / price
    family: np.ndarray  # by operation


class Around(NamedTuple):
    """The factors that come with putting an operation between two neighbours on a machine."""

    into: float  # on paths from the one before to the operation
    out_of: float  # from the operation to the one after
    across: float  # from the one before to the one after, without the operation
    price: float  # of the first two setups, less the third


MaybeSetups = SetupFactors | None
NO_SETUPS = Around(1.0, 1.0, 1.0, 1.0)


def new_setup_factors(shop: Shop) -> MaybeSetups:
    """With more distinct times than levels, each is rounded up to a level. The decoder still judges every sweep."""
    if not shop.has_setups:
        return None
    times = np.pad(shop.setups, ((0, 0), (0, 0), (0, 1)))  # no setup is due after a machine's last operation
    distinct = np.unique(times)
    kept = np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_LEVELS))
    factors = records(len(kept), reals="time weight price refund")
    factors["time"] = distinct[kept.round().astype(np.int64)]
    forward = np.searchsorted(np.ascontiguousarray(factors["time"]), times).astype(np.uint16)
    level = np.ascontiguousarray([forward, forward.transpose(0, 2, 1)])
    return SetupFactors(level, factors, shop.family.astype(GENE))


def typical_setup(shop: Shop) -> float:
    """The median over some pairs of operations that can meet on a machine; 0 without setups.

    A mean, or the whole matrix, would count the huge times that files give for "never".
    """
    if not shop.has_setups:
        return 0.0
    by_machine = np.argsort(shop.choice_machine, kind="stable")
    machine = shop.choice_machine[by_machine]
    family = np.repeat(shop.family, np.diff(shop.choice_start))[by_machine]
    first = np.searchsorted(machine, machine)
    count = np.bincount(machine)[machine]
    partner = first + np.arange(len(machine)) * 2654435761 % 2**32 % count  # a hash spreads them
    return float(np.median(shop.setups[machine, family, family[partner]]))


def total_setup(shop: Shop, routing: Routing, plan: Plan) -> float:
    """The sum of the plan's setups."""
    machine = shop.choice_machine[routing.options["choice"][plan.option[plan.order]]]
    by_machine = np.argsort(machine, kind="stable")
    machine = machine[by_machine]
    family = shop.family[plan.order[by_machine]]
    before = np.roll(family, 1)
    before[np.r_[True, machine[1:] != machine[:-1]]] = shop.setups.shape[2]
    return math.fsum(shop.setups[machine, before, family])


@inlined
def no_family(setups: SetupFactors) -> int:
    return setups.level.shape[3] - 1


@inlined
def _factors(setups: SetupFactors, machine: Any, before: int, after: int) -> Any:
    return setups.factors[setups.level[machine.direction, machine.number, before, after]]


@inlined
def setup_weight(setups: MaybeSetups, machine: Any, before: int, after: int) -> float:
    """Of the setup between two families on a `machine`, which is one of the cut's resources."""
    if setups is None:
        return 1.0
    return _factors(setups, machine, before, after).weight


@inlined
def setups_around(setups: MaybeSetups, machine: Any, before: int, family: int, after: int) -> Around:
    """For an operation of that `family` between two others."""
    if setups is None:
        return NO_SETUPS
    into = _factors(setups, machine, before, family)
    out_of = _factors(setups, machine, family, after)
    across = _factors(setups, machine, before, after)
    return Around(into.weight, out_of.weight, across.weight, into.price * out_of.price * across.refund)


@inlined
def setups_at_the_cut(setups: MaybeSetups, machine: Any, family: int) -> Around:
    return setups_around(setups, machine, machine.head_family, family, machine.tail_family)


@inlined
def is_bridge(own_paths: float, path_sum: float, setups: MaybeSetups) -> bool:
    """Whether an operation that adds `own_paths` to the `path_sum` spares its neighbours a very long setup.

    It then stays: hardly a move of it would be taken, and the sum without it is too large for rounding to spare.
    """
    if setups is None:
        return False
    return own_paths < -_BRIDGE * path_sum
