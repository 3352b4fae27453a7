"""A smooth makespan, and how it changes when one operation is put in at a cut through the plan's order.

Every path of the graph weighs exp(sharpness * its length). The logarithm of their sum, `paths`, divided by the
sharpness, is a makespan that also feels the paths that are nearly critical. Each path crosses a cut on exactly one
resource. So `paths` is the sum over resources of `head`, the weight of all paths up to the cut, times `tail`, that of
all paths from it; and a change at the cut is judged exactly in a few multiplications.
"""

from typing import Any, NamedTuple

import numpy as np

from solver.kernels.compiling import inlined
from solver.kernels.memetic.plans import Menu
from solver.kernels.shop import GENE

NOISE = 1024  # places in the tables of noise at which a visit may start
MAX_WINDOW = 200  # positions
_NOISE_ENTRIES = NOISE + 2 * MAX_WINDOW + 64

_SLOT = np.dtype(
    [
        *[(name, GENE) for name in ("job", "machine", "worker", "operation", "option", "hand")],
        *[(name, np.float64) for name in ("weight", "price", "job_tail", "machine_tail", "worker_tail")],
    ],
    align=True,
)
_OFFER = np.dtype([*[(name, np.float64) for name in ("score", "weight", "price")], ("option", GENE), ("other", GENE)])
_STATE = np.dtype(
    [
        *[(name, np.float64) for name in ("paths", "sharpness", "origin", "load_price", "foresight", "uphill_from")],
        *[(name, np.int64) for name in ("visits", "uphill")],
    ]
)


class Cut(NamedTuple):
    state: Any  # one record
    slots: np.ndarray  # the operations in the order of the sweep, with the tails behind each; and a spare one
    head: np.ndarray  # by resource
    tail: np.ndarray
    head_ahead: np.ndarray  # the same at a later cut
    tail_ahead: np.ndarray
    offers: np.ndarray  # by resource: the option with which the visited operation would use it
    rivals: np.ndarray  # positions of the operations that it could push off their resources
    noise: np.ndarray  # factors that make taking the least of several scores a draw from the Boltzmann distribution
    leeway: np.ndarray  # factors by which a score may rise under Metropolis's rule
    slowness: np.ndarray  # with learning, by hand: 1 / the efficiency at the cut
    final_slowness: np.ndarray  # and after its last operation
    slowness_beyond: np.ndarray  # by operation: its hand's, once the cut has passed it
    jobs: int
    window: int  # how many positions an operation may move at once


def new_cut(menu: Menu, hands: int, window: int) -> Cut:
    operations, offers = len(menu.job), np.zeros(menu.resources, _OFFER)
    offers["score"], offers["price"] = np.inf, np.nan
    return Cut(
        np.zeros(1, _STATE)[0],
        np.zeros(operations + 1, _SLOT),
        *np.zeros((4, menu.resources)),
        offers,
        np.zeros(MAX_WINDOW, np.int64),
        *np.zeros((2, _NOISE_ENTRIES)),
        *np.zeros((2, hands)),
        np.zeros(operations),
        int(menu.job[-1]) + 1,
        min(window, MAX_WINDOW),
    )


@inlined
def exp(x: float) -> float:
    """Within 0.1% up to 50. Unlike the library's, it gives the same bits on every processor."""
    x *= 1 / 256
    x = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))))
    for _ in range(8):
        x *= x
    return x


@inlined
def total(values: np.ndarray, job: int, use: Any, dual: bool) -> float:
    """`use` is a slot or an option: anything with a machine and a worker."""
    both = values[job] + values[use.machine]
    return both + values[use.worker] if dual else both


@inlined
def extend(values: np.ndarray, job: int, use: Any, dual: bool) -> float:
    """Takes heads, or tails, across an operation."""
    value = values[job] = values[use.machine] = use.weight * total(values, job, use, dual)
    if dual:
        values[use.worker] = value
    return value


@inlined
def prepend(tail: np.ndarray, slot: Any, dual: bool) -> None:
    slot.job_tail, slot.machine_tail, slot.worker_tail = tail[slot.job], tail[slot.machine], tail[slot.worker]
    extend(tail, slot.job, slot, dual)


@inlined
def lift(tail: np.ndarray, slot: Any, dual: bool) -> None:
    """Undoes `prepend`. No other operation behind the cut may come before this one on its resources."""
    tail[slot.job], tail[slot.machine] = slot.job_tail, slot.machine_tail
    if dual:
        tail[slot.worker] = slot.worker_tail


@inlined
def gain(cut: Cut, job: int, use: Any, dual: bool) -> float:
    """What an operation at the cut adds to `paths`: those through it, less those that it interrupts."""
    head, tail = cut.head, cut.tail
    interrupted = head[job] * tail[job] + head[use.machine] * tail[use.machine]
    if dual:
        interrupted += head[use.worker] * tail[use.worker]
    return use.weight * total(head, job, use, dual) * total(tail, job, use, dual) - interrupted


@inlined
def price_with_learning(state: Any, use: Any, duration: float, marginal: float) -> None:
    """`marginal` is what the operation adds to all durations together, since those after it gain its experience."""
    use.weight = exp(state.sharpness * duration)
    use.price = exp(state.load_price * marginal + state.foresight * (marginal - duration))


@inlined
def quote(cut: Cut, option: Any, slot: Any) -> None:
    """With learning, brings an option of the slot's operation up to date."""
    if option.hand == slot.hand:
        option.weight, option.price = slot.weight, slot.price
    else:
        time = option.time
        price_with_learning(cut.state, option, time * cut.slowness[option.hand], time * cut.final_slowness[option.hand])


@inlined
def take(slot: Any, options: np.ndarray, index: int) -> None:
    option = options[index]
    slot.option, slot.machine, slot.worker, slot.hand = index, option.machine, option.worker, option.hand
    slot.weight, slot.price = option.weight, option.price
