"""Where else the operation at the cut could go: with another option, and behind operations further on.

A move's score is `paths` times the prices of the options in it. A price grows with duration, which favours less work.
"""

from typing import Any, NamedTuple

import numpy as np

from solver.compiler.compiling import inlined
from solver.memetic.annealing.cut import Cut, gain, quote

SAMPLED = 10  # options in one visit
_SHORTEST = 4  # of them; the rest are a random stretch of the others


class Move(NamedTuple):
    score: float
    paths: float
    option: int
    position: int  # 0 for the operation's own, and -1 for no move at all


class Sample(NamedTuple):
    first: int
    size: int
    skipped: int  # after the shortest


@inlined
def sampled(sample: Sample, turn: int) -> int:
    return np.uint32(sample.first + turn + (sample.skipped if turn >= _SHORTEST else 0))  # type: ignore[return-value]


@inlined
def post(lanes: np.ndarray, use: Any, option: int, score: float, dual: bool) -> None:
    """Makes an option the offer for its machine and for its worker, unless they have a better one."""
    for side in range(1 + dual):
        lane = lanes[use.worker if side else use.machine]
        if not dual or score < lane.score:
            lane.score, lane.weight, lane.price, lane.option = score, use.weight, use.price, option
            lane.other = use.machine if side else use.worker


@inlined
def withdraw(machine: Any, worker: Any) -> None:
    """A price that is not a number loses every comparison, so the look ahead needs no test for an offer."""
    machine.score = worker.score = np.inf
    machine.price = worker.price = np.nan


@inlined
def best_at_the_cut(cut: Cut, slot: Any, sample: Sample, rest: float, noise: int, dual: bool) -> Move:
    """`rest` is `paths` without the operation. Also posts the offers."""
    state = cut.state
    best = Move(state.paths * slot.price * cut.noise[noise].luck, state.paths, slot.option, np.int64(-1))  # type: ignore[arg-type]
    for turn in range(sample.size):
        index = sampled(sample, turn)
        option = cut.options[index]
        if state.learns:
            quote(state, cut.skills[option.skill], option, slot)
        paths = rest + gain(cut.lanes, slot.job, option, dual)
        score = paths * option.price * cut.noise[np.uint64(noise + 1 + turn)].luck
        if score < best.score and index != slot.option:
            best = Move(score, paths, index, np.int64(0))  # type: ignore[arg-type]
        post(cut.lanes, option, index, score, dual)
    return best


@inlined
def _head_ahead(lane: Any, visit: float) -> float:
    head, ahead = lane.head, lane.head_ahead  # both are read, so that the choice needs no branch
    return ahead if lane.passed_in == visit else head


@inlined
def _tail_ahead(lane: Any, visit: float) -> float:
    tail, ahead = lane.tail, lane.tail_ahead
    return ahead if lane.passed_in == visit else tail


@inlined
def best_further_on(cut: Cut, position: int, rest: float, noise: int, best: Move, dual: bool) -> tuple[Move, int]:
    """Tries the place behind each operation up to the job's next. Also lists the rivals, and returns their number."""
    slots, lanes, visit, rivals = cut.slots, cut.lanes, cut.state.visit, 0
    own_job, own_machine = slots[position].job, slots[position].machine
    job_head, job_tail = lanes[own_job].head, lanes[own_job].tail
    rest -= job_head * job_tail
    for ahead in range(position + 1, min(len(slots) - 1, position + cut.state.window)):
        other = slots[np.uint64(ahead)]
        if other.job == own_job:
            break
        job, machine, worker = lanes[other.job], lanes[other.machine], lanes[other.worker]
        heads = _head_ahead(job, visit) + _head_ahead(machine, visit)
        at_the_cut, wanted = (job.passed_in != visit) & (machine.passed_in != visit), machine.score < np.inf
        passed = other.weight * (heads + _head_ahead(worker, visit) if dual else heads)
        job.head_ahead = machine.head_ahead = passed
        job.passed_in = machine.passed_in = visit
        if dual:
            at_the_cut, wanted = at_the_cut & (worker.passed_in != visit), wanted | (worker.score < np.inf)
            worker.head_ahead, worker.passed_in = passed, visit
            machine.tail_ahead, worker.tail_ahead = other.machine_tail, other.worker_tail
        cut.rivals[np.uint64(rivals)] = ahead
        rivals += at_the_cut & wanted & (dual | (other.machine != own_machine))
        for side in range(1 + dual):
            offer, behind = (worker, other.worker_tail) if side else (machine, other.machine_tail)
            heads, tails, paths = job_head + passed, job_tail + behind, rest - passed * behind
            if dual:
                head, tail = _head_ahead(lanes[offer.other], visit), _tail_ahead(lanes[offer.other], visit)
                heads, tails, paths = heads + head, tails + tail, paths - head * tail
            paths += offer.weight * heads * tails
            score = paths * offer.price * cut.noise[np.uint64(noise)].luck
            noise += 1
            if score < best.score:
                best = Move(score, paths, offer.option, ahead)
    return best, rivals
