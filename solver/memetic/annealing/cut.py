"""A smooth makespan, and how it changes when one operation is put in at a cut through the plan's order.

Every path of the graph weighs exp(sharpness * its length). The logarithm of their sum, `paths`, divided by the
sharpness, is a makespan that also feels the paths that are nearly critical. Each path crosses a cut on exactly one
resource. So `paths` is the sum over resources of `head`, the weight of all paths up to the cut, times `tail`, that of
all paths from it; and a change at the cut is judged exactly in a few multiplications.
"""

from typing import Any, NamedTuple

import numpy as np

from solver.compiler.compiling import inlined
from solver.compiler.records import records
from solver.memetic.plans import Menu

NOISE = 1024  # places in the tables of noise at which a visit may start
_MAX_WINDOW = 200  # positions by which an operation may move at once


class Cut(NamedTuple):
    state: Any  # one record
    slots: np.ndarray  # the operations in the order of the sweep, with the tails behind each; and a spare one
    lanes: np.ndarray  # by resource; see `new_cut`
    options: np.ndarray  # the menu's
    noise: np.ndarray
    skills: np.ndarray  # with learning: 1 / the efficiency at the cut, in the skill's last operation, and after that
    rivals: np.ndarray  # positions of the operations that the visited one could push off their resources


def new_cut(menu: Menu, skills: int, window: int) -> Cut:
    reals = "paths sharpness origin load_price foresight uphill_from visit"
    state = records(1, reals=reals, counts="learns window critical uphill")[0]
    state["learns"], state["window"] = menu.learns, min(window, _MAX_WINDOW)
    ids = "job machine worker operation option skill first_option options"
    slots = records(len(menu.job) + 1, ids=ids, reals="weight price job_tail machine_tail worker_tail slowness_beyond")
    # A lane has a head and a tail at the cut, and another pair further on if the look ahead of this visit has passed
    # it. The rest is its offer: the option with which the visited operation would use it, and that option's other lane.
    reals = "head tail head_ahead tail_ahead passed_in score weight price"
    lanes = records(menu.resources, reals=reals, ids="option other")
    lanes["score"], lanes["price"] = np.inf, np.nan
    # Taking the least of several scores, each times a `luck`, is a draw from the Boltzmann distribution. A `leeway` is
    # the factor by which a score may rise under Metropolis's rule. Both come from an exponential `draw`.
    noise = records(NOISE + 2 * _MAX_WINDOW + 64, reals="luck leeway draw log_draw")
    slowness = records(skills, reals="slowness last final")
    return Cut(state, slots, lanes, menu.options, noise, slowness, np.zeros(_MAX_WINDOW, np.int64))


@inlined
def exp(x: float) -> float:
    """Within 0.1% up to 50. Unlike the library's, it gives the same bits on every processor."""
    x *= 1 / 256
    x = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))))
    for _ in range(8):
        x *= x
    return x


@inlined
def advance(lanes: np.ndarray, job: int, use: Any, dual: bool) -> None:
    """Takes the heads across an operation. `use` is a slot or an option: anything with a machine and a worker."""
    heads = lanes[job].head + lanes[use.machine].head
    head = lanes[job].head = lanes[use.machine].head = use.weight * (heads + lanes[use.worker].head if dual else heads)
    if dual:
        lanes[use.worker].head = head


@inlined
def prepend(lanes: np.ndarray, slot: Any, dual: bool) -> None:
    """Takes the tails across an operation."""
    job, machine, worker = lanes[slot.job], lanes[slot.machine], lanes[slot.worker]
    slot.job_tail, slot.machine_tail = job.tail, machine.tail
    tails = job.tail + machine.tail
    job.tail = machine.tail = slot.weight * (tails + worker.tail if dual else tails)
    if dual:
        slot.worker_tail, worker.tail = worker.tail, job.tail


@inlined
def lift(lanes: np.ndarray, slot: Any, dual: bool) -> None:
    """Undoes `prepend`. No other operation behind the cut may come before this one on its resources."""
    lanes[slot.job].tail, lanes[slot.machine].tail = slot.job_tail, slot.machine_tail
    if dual:
        lanes[slot.worker].tail = slot.worker_tail


@inlined
def gain(lanes: np.ndarray, job: int, use: Any, dual: bool) -> float:
    """What an operation at the cut adds to `paths`: those through it, less those that it interrupts."""
    own, machine, worker = lanes[job], lanes[use.machine], lanes[use.worker]
    heads, tails = own.head + machine.head, own.tail + machine.tail
    interrupted = own.head * own.tail + machine.head * machine.tail
    if dual:
        heads, tails, interrupted = heads + worker.head, tails + worker.tail, interrupted + worker.head * worker.tail
    return use.weight * heads * tails - interrupted


@inlined
def price_with_learning(state: Any, option: Any, duration: float, marginal: float) -> None:
    """`marginal` is what the operation adds to all durations together, since those after it gain its experience."""
    option.weight = exp(state.sharpness * duration)
    option.price = exp(state.load_price * marginal + state.foresight * (marginal - duration))


@inlined
def quote(state: Any, skill: Any, option: Any, slot: Any) -> None:
    """With learning, brings an option of the slot's operation up to date."""
    if option.skill == slot.skill:
        option.weight, option.price = slot.weight, slot.price
    else:
        price_with_learning(state, option, option.time * skill.slowness, option.time * skill.final)


@inlined
def take(slot: Any, option: Any, index: int) -> None:
    slot.option, slot.machine, slot.worker, slot.skill = index, option.machine, option.worker, option.skill
    slot.weight, slot.price = option.weight, option.price
