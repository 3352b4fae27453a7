"""One sweep of the annealing: the cut passes through the order, and each operation that it meets may move.

A move's score is `paths` times the prices of the options in it. A price grows with duration, which favours less work.
"""

from typing import Any, NamedTuple

import numpy as np

from solver.kernels.compiling import inlined, kernel
from solver.kernels.decoder import fill, later
from solver.kernels.memetic.cut import NOISE, Cut, extend, gain, lift, prepend, quote, take
from solver.kernels.memetic.plans import Menu
from solver.kernels.randomness import Random, bits

_CRITICAL = 0.1  # an operation with a smaller share of `paths` is visited only in every fourth sweep
_SHORTEST, _SAMPLED = 4, 10  # options of one visit: the shortest, and a random stretch of the rest up to this many
_REVISITS = 2  # of one position, whose operations keep moving away
_RIVALS = 2  # tried in one visit
_FEW_JOBS = 256


class Move(NamedTuple):
    score: float
    paths: float
    option: int
    position: int  # -1 for staying as it is


class Sample(NamedTuple):
    first: int
    size: int
    skipped: int  # after the shortest


@kernel
def sweep(menu: Menu, cut: Cut, random: Random) -> None:
    """Rearranges the slots. The graph is symmetric in time, so they may hold the order or its reverse."""
    if menu.dual:
        _sweep(menu, cut, random, True)
    else:
        _sweep(menu, cut, random, False)


@inlined
def _sweep(menu: Menu, cut: Cut, random: Random, dual: bool) -> None:
    state, slots, operations = cut.state, cut.slots, len(menu.job)
    fill(cut.head, state.origin)
    fill(cut.tail, state.origin)
    for position in range(operations - 1, -1, -1):
        prepend(cut.tail, slots[position], dual)
    state.paths = 0.0
    for resource in range(menu.resources):
        state.paths += cut.head[resource] * cut.tail[resource]
    position, visits = 0, 0
    while position < operations:
        slot, luck = slots[position], np.int64(bits(random) >> np.uint64(1))
        lift(cut.tail, slot, dual)
        own = gain(cut, slot.job, slot, dual)
        wanted = visits < _REVISITS and (own > _CRITICAL * state.paths or luck >> 10 & 3 == 0)
        if wanted and _visit(menu, cut, position, own, luck, dual):  # type: ignore[arg-type]
            visits += 1
            continue
        extend(cut.head, slot.job, slot, dual)
        if menu.learns:
            cut.slowness[slot.hand] = cut.slowness_beyond[slot.operation]
        position, visits = position + 1, 0


@inlined
def _visit(menu: Menu, cut: Cut, position: int, own: float, luck: int, dual: bool) -> bool:
    """Returns whether the operation has left for a later position. If not, it stays lifted from the tails."""
    state, slot = cut.state, cut.slots[position]
    first, end = np.int64(menu.first[slot.operation]), np.int64(menu.first[slot.operation + 1])
    size = min(end - first, _SAMPLED)
    sample = Sample(first, size, (luck >> 40) * (end - first - size + 1) >> 23)  # type: ignore[arg-type]
    rest, score, noise = later(state.paths - own, 0.0), state.paths * slot.price, luck & NOISE - 1
    best = _at_the_cut(menu, cut, slot, sample, rest, noise, dual)
    if not dual or cut.offers[slot.machine].score == np.inf or luck >> 12 & 1:
        _post(cut, slot, slot.option, -np.inf, dual)
    best, rivals = _further_on(cut, position, rest, noise + _SAMPLED + 1, best, dual)
    critical, machine, worker, rise = own > _CRITICAL * state.paths, slot.machine, slot.worker, 0.0
    if best.position >= 0:
        _adopt(menu, cut, slot, best.option)
        state.paths = best.paths
        rise = best.paths * slot.price / score if best.position > position or slot.machine != machine else 0.0
    else:
        for turn in range(min(rivals, _RIVALS)):
            index = ((luck >> 14 & 255) * rivals >> 8) + turn
            rival, leeway = cut.rivals[index if index < rivals else index - rivals], cut.leeway[(luck >> 22 & NOISE - 1) + turn]
            rise = _eject(menu, cut, position, rival, sample, rest, leeway, dual)
            if rise > 0:
                break
    state.visits += critical
    state.uphill += critical & (rise > state.uphill_from)
    for turn in range(sample.size):
        option = menu.options[_sampled(sample, turn)]
        _withdraw(cut, option.machine, option.worker)
    _withdraw(cut, machine, worker)
    if best.position > position:
        _carry(cut, position, best.position, dual)
    return best.position > position


@inlined
def _sampled(sample: Sample, turn: int) -> int:
    return np.uint32(sample.first + turn + (sample.skipped if turn >= _SHORTEST else 0))  # type: ignore[return-value]


@inlined
def _post(cut: Cut, use: Any, option: int, score: float, dual: bool) -> None:
    """Makes an option the offer for its machine and for its worker, unless they have a better one."""
    offer = cut.offers[use.machine]
    if not dual or score < offer.score:
        offer.score, offer.weight, offer.price, offer.option, offer.other = score, use.weight, use.price, option, use.worker
    offer = cut.offers[use.worker]
    if dual and score < offer.score:
        offer.score, offer.weight, offer.price, offer.option, offer.other = score, use.weight, use.price, option, use.machine


@inlined
def _withdraw(cut: Cut, machine: int, worker: int) -> None:
    """A price that is not a number loses every comparison, so the look ahead needs no test for an offer."""
    cut.offers[machine].score = cut.offers[worker].score = np.inf
    cut.offers[machine].price = cut.offers[worker].price = np.nan


@inlined
def _adopt(menu: Menu, cut: Cut, slot: Any, option: int) -> None:
    if option != slot.option:
        take(slot, menu.options, option)
        if menu.learns:
            cut.slowness_beyond[slot.operation] = cut.slowness[slot.hand]


@inlined
def _at_the_cut(menu: Menu, cut: Cut, slot: Any, sample: Sample, rest: float, noise: int, dual: bool) -> Move:
    """Staying, or another option at the same position, here returned as position 0."""
    best = Move(cut.state.paths * slot.price * cut.noise[noise], cut.state.paths, slot.option, -1)
    for turn in range(sample.size):
        index = _sampled(sample, turn)
        option = menu.options[index]
        if menu.learns:
            quote(cut, option, slot)
        paths = rest + gain(cut, slot.job, option, dual)
        score = paths * option.price * cut.noise[noise + 1 + turn]
        if score < best.score and index != slot.option:
            best = Move(score, paths, index, np.int64(0))  # type: ignore[arg-type]
        _post(cut, option, index, score, dual)
    return best


@inlined
def _further_on(cut: Cut, position: int, rest: float, noise: int, best: Move, dual: bool) -> tuple[Move, int]:
    """Tries the place behind each operation up to the job's next. Also lists the rivals, and returns their number."""
    slots, head, tail, job = cut.slots, cut.head_ahead, cut.tail_ahead, cut.slots[position].job
    end, rivals = min(len(slots) - 1, position + cut.window), 0
    _copy_ahead(cut, position, end, dual)
    job_head, job_tail, own_machine = cut.head[job], cut.tail[job], slots[position].machine
    rest -= job_head * job_tail
    for ahead in range(position + 1, end):
        other = slots[np.uint64(ahead)]
        if other.job == job:
            break
        at_the_cut = (head[other.job] == cut.head[other.job]) & (head[other.machine] == cut.head[other.machine])
        wanted = cut.offers[other.machine].score < np.inf
        if dual:
            at_the_cut &= head[other.worker] == cut.head[other.worker]
            wanted |= cut.offers[other.worker].score < np.inf
            lift(tail, other, dual)
        cut.rivals[np.uint64(rivals)] = ahead
        rivals += at_the_cut & wanted & (dual | (other.machine != own_machine))
        passed = extend(head, other.job, other, dual)
        for side in range(1 + dual):
            offer = cut.offers[other.worker if side else other.machine]
            behind = other.worker_tail if side else other.machine_tail
            heads, tails, paths = job_head + passed, job_tail + behind, rest - passed * behind
            if dual:
                heads, tails = heads + head[offer.other], tails + tail[offer.other]
                paths -= head[offer.other] * tail[offer.other]
            paths += offer.weight * heads * tails
            score = paths * offer.price * cut.noise[np.uint64(noise)]
            noise += 1
            if score < best.score:
                best = Move(score, paths, offer.option, ahead)
    return best, rivals


@inlined
def _copy_ahead(cut: Cut, position: int, end: int, dual: bool) -> None:
    few = cut.jobs <= _FEW_JOBS
    for resource in range(0 if few else cut.jobs, len(cut.head)):
        cut.head_ahead[np.uint64(resource)] = cut.head[np.uint64(resource)]
    for ahead in range(position, position if few else end):
        cut.head_ahead[cut.slots[ahead].job] = cut.head[cut.slots[ahead].job]
    for resource in range(cut.jobs, len(cut.head) if dual else 0):
        cut.tail_ahead[np.uint64(resource)] = cut.tail[np.uint64(resource)]


@inlined
def _carry(cut: Cut, position: int, target: int, dual: bool) -> None:
    slots, spare = cut.slots, len(cut.slots) - 1
    slots[spare] = slots[position]
    for between in range(position, target):
        slots[between] = slots[between + 1]
        lift(cut.tail, slots[between], dual)
    slots[target] = slots[spare]
    for between in range(target, position - 1, -1):
        prepend(cut.tail, slots[between], dual)


@inlined
def _eject(
    menu: Menu, cut: Cut, position: int, at: int, sample: Sample, rest: float, leeway: float, dual: bool
) -> float:
    """The operation takes a resource of a rival, which takes its own best option then.

    Where machines are full, no operation can change machines alone. Returns the factor on the score; 0 if refused.
    """
    slots, head, tail = cut.slots, cut.head, cut.tail
    slot, rival = slots[position], slots[at]
    tails = tail[rival.job], tail[rival.machine], tail[rival.worker]
    lift(tail, rival, dual)
    rest = later(rest - gain(cut, rival.job, rival, dual), 0.0)
    index = _best_sharing(menu, cut, slot.job, rival, sample, rest) if dual else cut.offers[rival.machine].option
    option = menu.options[index]
    rest += gain(cut, slot.job, option, dual)
    heads = head[slot.job], head[option.machine], head[option.worker]
    extend(head, slot.job, option, dual)
    before = cut.state.paths * slot.price * rival.price / option.price
    best, first = Move(before * leeway, 0.0, rival.option, -1), menu.first[rival.operation]
    for candidate in range(first, min(menu.first[rival.operation + 1], first + _SAMPLED)):
        refuge = menu.options[candidate]
        if menu.learns:
            quote(cut, refuge, rival)
        paths = rest + gain(cut, rival.job, refuge, dual)
        if paths * refuge.price < best.score:
            best = Move(paths * refuge.price, paths, np.uint32(candidate), at)  # type: ignore[arg-type]
    head[slot.job], head[option.machine], head[option.worker] = heads
    if best.position < 0:
        tail[rival.job], tail[rival.machine], tail[rival.worker] = tails
        return 0.0
    _adopt(menu, cut, slot, index)
    _adopt(menu, cut, rival, best.option)
    slots[len(slots) - 1] = rival
    for between in range(at, position + 1, -1):
        slots[between] = slots[between - 1]
    slots[position + 1] = slots[len(slots) - 1]
    prepend(tail, slots[position + 1], dual)
    cut.state.paths = best.paths
    return later(best.score / before, 1e-300)


@inlined
def _best_sharing(menu: Menu, cut: Cut, job: int, rival: Any, sample: Sample, rest: float) -> int:
    """The best sampled option that needs the rival's machine or worker; failing that, the shortest."""
    best, lowest = _sampled(sample, 0), np.inf
    for turn in range(sample.size):
        option = menu.options[_sampled(sample, turn)]
        shares = (option.machine == rival.machine) | (option.worker == rival.worker)
        score = (rest + gain(cut, job, option, True)) * option.price if shares else np.inf
        if score < lowest:
            best, lowest = _sampled(sample, turn), score
    return best
