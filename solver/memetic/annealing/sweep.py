"""One sweep of the annealing: the cut passes through the order, and each operation that it meets may move."""

from typing import Any

import numpy as np

from solver.compiler.compiling import inlined, kernel
from solver.kernels.decoder import later
from solver.kernels.randomness import Random, bits
from solver.memetic.annealing.cut import NOISE, Cut, advance, gain, lift, prepend, quote, take
from solver.memetic.annealing.offers import (
    SAMPLED,
    Move,
    Sample,
    best_at_the_cut,
    best_further_on,
    post,
    sampled,
    withdraw,
)

_CRITICAL = 0.07  # an operation with a smaller share of `paths` is visited only in every eighth sweep
_REVISITS = 2  # of one position, whose operations keep moving away
_RIVALS = 2  # tried in one visit


@inlined
def sweep(cut: Cut, random: Random, dual: bool) -> None:
    """Rearranges the slots. The graph is symmetric in time, so they may hold the order or its reverse."""
    state, slots, lanes, operations = cut.state, cut.slots, cut.lanes, len(cut.slots) - 1
    for resource in range(len(lanes)):
        lanes[resource].head = lanes[resource].tail = state.origin
    for position in range(operations - 1, -1, -1):
        prepend(lanes, slots[position], dual)
    state.paths = 0.0
    for resource in range(len(lanes)):
        state.paths += lanes[resource].head * lanes[resource].tail
    position, visits = 0, 0
    while position < operations:
        slot, luck = slots[position], np.int64(bits(random) >> np.uint64(1))
        lift(lanes, slot, dual)
        own = gain(lanes, slot.job, slot, dual)
        wanted = visits < _REVISITS and (own > _CRITICAL * state.paths or luck >> 10 & 7 == 0)
        if wanted and _visit(cut, position, own, luck, dual):  # type: ignore[arg-type]
            visits += 1
            continue
        advance(lanes, slot.job, slot, dual)
        if state.learns:
            cut.skills[slot.skill].slowness = slot.slowness_beyond
        position, visits = position + 1, 0


@inlined
def _visit(cut: Cut, position: int, own: float, luck: int, dual: bool) -> bool:
    """Returns whether the operation has left for a later position. Each choice takes other bits of `luck`."""
    state, slot, lanes = cut.state, cut.slots[position], cut.lanes
    state.visit += 1
    size = min(np.int64(slot.options), SAMPLED)
    sample = Sample(np.int64(slot.first_option), size, (luck >> 40) * (slot.options - size + 1) >> 23)  # type: ignore[arg-type]
    rest, score, noise = later(state.paths - own, 0.0), state.paths * slot.price, luck & NOISE - 1
    best = best_at_the_cut(cut, slot, sample, rest, noise, dual)
    if not dual or lanes[slot.machine].score == np.inf or luck >> 13 & 1:
        post(lanes, slot, slot.option, -np.inf, dual)
    best, rivals = best_further_on(cut, position, rest, noise + SAMPLED + 1, best, dual)
    critical, machine, worker, rise = own > _CRITICAL * state.paths, slot.machine, slot.worker, 0.0
    if best.position >= 0:
        _adopt(slot, best.option, cut.options, cut.skills)
        state.paths = best.paths
        rise = best.paths * slot.price / score if best.position > position or slot.machine != machine else 0.0
    for turn in range(min(rivals, _RIVALS) if best.position < 0 else 0):
        index = ((luck >> 14 & 255) * rivals >> 8) + turn
        at, leeway = cut.rivals[index if index < rivals else 0], cut.noise[(luck >> 22 & NOISE - 1) + turn].leeway
        rise = _eject(cut, position, at, sample, rest, leeway, dual)
        if rise > 0:
            break
    state.critical += critical
    state.uphill += critical & (rise > state.uphill_from)
    for turn in range(sample.size):
        option = cut.options[sampled(sample, turn)]
        withdraw(lanes[option.machine], lanes[option.worker])
    withdraw(lanes[machine], lanes[worker])
    if best.position > position:
        _rotate(cut.slots, position, best.position)
        for between in range(position, best.position):
            lift(lanes, cut.slots[between], dual)
        for between in range(best.position, position - 1, -1):
            prepend(lanes, cut.slots[between], dual)
    return best.position > position


@inlined
def _adopt(slot: Any, index: int, options: np.ndarray, skills: np.ndarray) -> None:
    if index != slot.option:
        take(slot, options[index], index)
        if len(skills):
            slot.slowness_beyond = skills[slot.skill].slowness


@kernel
def _rotate(slots: np.ndarray, source: int, target: int) -> None:
    spare, step = len(slots) - 1, 1 if source < target else -1
    slots[spare] = slots[source]
    while source != target:
        slots[source] = slots[source + step]
        source += step
    slots[target] = slots[spare]


@inlined
def _eject(cut: Cut, position: int, at: int, sample: Sample, rest: float, leeway: float, dual: bool) -> float:
    """The operation takes a resource of a rival, which takes its own best option then.

    Where machines are full, no operation can change machines alone. Returns the factor on the score; 0 if refused.
    """
    state, lanes, slot, rival = cut.state, cut.lanes, cut.slots[position], cut.slots[at]
    lift(lanes, rival, dual)
    rest = later(rest - gain(lanes, rival.job, rival, dual), 0.0)
    index = _best_sharing(lanes, cut.options, slot.job, rival, sample, rest) if dual else lanes[rival.machine].option
    option = cut.options[index]
    rest += gain(lanes, slot.job, option, dual)
    heads = lanes[slot.job].head, lanes[option.machine].head, lanes[option.worker].head
    advance(lanes, slot.job, option, dual)
    before = state.paths * slot.price * rival.price / option.price
    best = Move(before * leeway, 0.0, rival.option, np.int64(-1))  # type: ignore[arg-type]
    for turn in range(min(rival.options, SAMPLED)):
        candidate = np.uint32(rival.first_option + turn)
        refuge = cut.options[candidate]
        if state.learns:
            quote(state, cut.skills[refuge.skill], refuge, rival)
        paths = rest + gain(lanes, rival.job, refuge, dual)
        if paths * refuge.price < best.score:
            best = Move(paths * refuge.price, paths, candidate, at)  # type: ignore[arg-type]
    lanes[slot.job].head, lanes[option.machine].head, lanes[option.worker].head = heads
    if best.position < 0:
        prepend(lanes, rival, dual)
        return 0.0
    _adopt(slot, index, cut.options, cut.skills)
    _adopt(rival, best.option, cut.options, cut.skills)
    prepend(lanes, rival, dual)
    _rotate(cut.slots, at, position + 1)
    state.paths = best.paths
    return later(best.score / before, 1e-300)


@inlined
def _best_sharing(lanes: np.ndarray, options: np.ndarray, job: int, rival: Any, sample: Sample, rest: float) -> int:
    """The best sampled option that needs the rival's machine or worker; failing that, the shortest."""
    best, lowest = sampled(sample, 0), np.inf
    for turn in range(sample.size):
        option = options[sampled(sample, turn)]
        shares = (option.machine == rival.machine) | (option.worker == rival.worker)
        score = (rest + gain(lanes, job, option, True)) * option.price if shares else np.inf
        if score < lowest:
            best, lowest = sampled(sample, turn), score
    return best
