"""The moves of one critical operation, each scored without being made. None of them can close a cycle."""

from typing import Any

import numpy as np

from solver.compiler.compiling import inlined
from solver.compiler.records import Struct, records
from solver.kernels.decoder import later
from solver.kernels.randomness import Random, uniform
from solver.memetic.plans import Routing
from solver.memetic.tabu.graph import Graph, Side
from solver.memetic.tabu.setups import MaybeSetups, machine_of, present_setup, setup_between, setup_towards

_MEMORY = 2**14  # entries; two pairs that share one only forbid a little too much
# The moves that a search makes.
ALL_MOVES = 0
POOLED = 1  # none that changes only a worker, since workers are a pool
ORDERS_ONLY = 2  # each operation keeps its option


class Selection(Struct):
    """What an iteration chooses its move by: the tabu lists, and the best candidates so far."""

    # One record: the iteration, the kinds of move, the makespan, the search's best, the width of a tie, and
    # the price of duration.
    terms: Any
    moves: np.ndarray  # the best allowed move so far, and a random one of the forbidden
    forbidden: np.ndarray  # by pair of operations: the iteration from which the first may again come before the second
    settled: np.ndarray  # by operation: the iteration from which it may again change its option
    slowness: np.ndarray  # with learning, by skill: 1 / the efficiency to expect


def new_selection(operations: int, skills: int) -> Selection:
    terms = records(1, counts="now moves", reals="makespan best tie weight")[0]
    moves = records(2, reals="score", ids="operation option machine_before machine_after worker_before worker_after")
    return Selection(terms, moves, np.zeros(_MEMORY, np.int64), np.zeros(operations, np.int64), np.zeros(skills))


@inlined
def pair(first: int, second: int) -> int:
    return (np.int64(first) * 181 + np.int64(second) * 40503) & (_MEMORY - 1)  # type: ignore[return-value]


@inlined
def _offer(
    selection: Selection, random: Random, estimate: float, extra: float, tabu: bool, move: tuple[int, ...]
) -> None:
    """A forbidden move is allowed if it promises a new best. Ties fall at random."""
    terms = selection.terms
    barred = tabu and estimate >= terms.best - terms.tie
    if selection.moves[0].score < (np.inf if barred else estimate + extra):
        return
    score = uniform(random) if barred else estimate + extra + terms.tie * uniform(random)
    kept = selection.moves[np.uint64(barred)]
    if score < kept.score:
        kept.score = score
        kept.operation = move[0]
        kept.option = move[1]
        kept.machine_before, kept.machine_after, kept.worker_before, kept.worker_after = move[2:]


@inlined
def offer_shifts(
    graph: Graph,
    selection: Selection,
    random: Random,
    operation: int,
    option: int,
    goal: int,
    forward: bool,
    setups: MaybeSetups,
) -> None:
    """Carries the operation past its neighbours on its machine and worker, and offers the places past `goal`.

    The estimate and the test for cycles are those of Balas and Vazacopoulos (1998), here for two resources.
    """
    back, ahead = (graph.before, graph.after) if forward else (graph.after, graph.before)
    terms = selection.terms
    next_of_job = ahead.job[operation]
    last_machine = back.machine[operation]
    next_machine = ahead.machine[operation]
    last_worker = back.worker[operation]
    next_worker = ahead.worker[operation]
    machine_free = back.length[last_machine]
    worker_free = back.length[last_worker]
    ready = back.length[back.job[operation]]
    rest = ahead.length[next_of_job]
    safe = rest - graph.duration[next_of_job] + terms.tie  # no operation with a longer path can follow from its job
    longest_passed = 0.0
    tabu = False
    arrived = False
    machine = machine_of(setups, operation)
    saved = _setups_saved(graph, setups, machine, operation)
    while ahead.length[goal] > safe:
        other = _first_met(graph, ahead, next_machine, next_worker, forward)
        if other == next_of_job or ahead.length[other] <= safe:
            return
        end = back.length[back.job[other]]
        onward = ahead.length[ahead.job[other]]
        if other == next_machine:
            end = later(end, machine_free + setup_towards(setups, machine, last_machine, other, forward))
        else:
            end = later(end, back.length[back.machine[other]] + present_setup(setups, other, not forward))
        end = later(end, worker_free if other == next_worker else back.length[back.worker[other]])
        end += graph.duration[other]
        if other == next_machine:
            machine_free = end
            last_machine = other
            next_machine = ahead.machine[other]
        else:
            onward = later(onward, ahead.length[ahead.machine[other]] + present_setup(setups, other, forward))
        if other == next_worker:
            worker_free = end
            last_worker = other
            next_worker = ahead.worker[other]
        else:
            onward = later(onward, ahead.length[ahead.worker[other]])
        longest_passed = later(longest_passed, end + onward)
        if longest_passed > selection.moves[0].score:
            return
        tabu |= selection.forbidden[pair(other, operation) if forward else pair(operation, other)] > terms.now
        arrived |= other == goal
        into = setup_towards(setups, machine, last_machine, operation, forward)
        out_of = setup_towards(setups, machine, operation, next_machine, forward)
        path = later(ready, later(machine_free + into, worker_free)) + graph.duration[operation]
        path += later(rest, later(ahead.length[next_machine] + out_of, ahead.length[next_worker]))
        if arrived and abs(path - terms.makespan) > terms.tie:
            extra = 0.0
            if setups is not None:
                across = setup_towards(setups, machine, last_machine, next_machine, forward)
                extra = terms.weight * (into + out_of - across - saved)
            move = operation, option, last_machine, next_machine, last_worker, next_worker
            mirrored = operation, option, next_machine, last_machine, next_worker, last_worker
            _offer(selection, random, later(path, longest_passed), extra, tabu, move if forward else mirrored)


@inlined
def _setups_saved(graph: Graph, setups: MaybeSetups, machine: int, operation: int) -> float:
    """By how much the setups of its `machine` would be shorter without the operation."""
    if setups is None:
        return 0.0
    across = setup_between(setups, machine, graph.before.machine[operation], graph.after.machine[operation])
    return setups.before[operation] + setups.after[operation] - across


@inlined
def _first_met(graph: Graph, ahead: Side, one: int, other: int, forward: bool) -> int:
    """Of two operations, one that does not lie beyond the other."""
    if ahead.length[one] != ahead.length[other]:
        return one if ahead.length[one] > ahead.length[other] else other
    return one if (graph.position[one] < graph.position[other]) == forward else other


@inlined
def _around(graph: Graph, before: np.ndarray, after: np.ndarray, resource: int, time: float) -> tuple[int, int]:
    """The resource's last operation that has ended by `time`, and its next."""
    none = np.uint32(len(graph.followers))
    previous = graph.near[resource]
    end = graph.before.length
    if previous == none:
        return none, none  # type: ignore[return-value]
    following = after[previous]
    while end[previous] > time:
        previous, following = before[previous], previous
    while following != none and end[following] <= time:
        previous = following
        following = after[following]
    graph.near[resource] = min(previous, following)  # the next question will be about a place close by
    return previous, following


@inlined
def offer_options(
    routing: Routing,
    graph: Graph,
    selection: Selection,
    random: Random,
    operation: int,
    current: int,
    setups: MaybeSetups,
) -> None:
    """Each other option at its best place, among those that Mastrolilli and Gambardella (2000) show to be safe."""
    before = graph.before
    after = graph.after
    terms = selection.terms
    own = routing.options[current]
    end = before.length
    tail = after.length
    duration = graph.duration[operation]
    own_time = own.time * selection.slowness[own.skill] if routing.learns else duration
    tabu = selection.settled[operation] > terms.now
    bar = terms.best if tabu else np.inf
    saved = _setups_saved(graph, setups, own.machine, operation)
    for index in range(routing.first_option[operation], routing.first_option[operation + 1]):
        option = routing.options[index]
        if terms.moves == POOLED and option.machine == own.machine:
            continue
        change = (option.time * selection.slowness[option.skill] if routing.learns else option.time) - own_time
        ready = end[before.job[operation]]
        rest = tail[after.job[operation]]
        extra = terms.weight * (change - saved)
        limit = min(bar, selection.moves[0].score - extra) - duration - change
        if ready + rest > limit and not routing.learns:
            return
        machine_before = before.machine[operation]
        machine_after = after.machine[operation]
        worker_before = before.worker[operation]
        worker_after = after.worker[operation]
        if option.machine == own.machine:
            ready = later(ready, end[machine_before] + present_setup(setups, operation, False))
            rest = later(rest, tail[machine_after] + present_setup(setups, operation, True))
        if option.worker == own.worker:
            ready = later(ready, end[worker_before])
            rest = later(rest, tail[worker_after])
        if index == current or ready + rest > limit:
            continue
        if option.machine != own.machine:
            machine_before, machine_after = _around(graph, before.machine, after.machine, option.machine, ready)
        if option.worker != own.worker:
            worker_before, worker_after = _around(graph, before.worker, after.worker, option.worker, ready)
        place = machine_before, machine_after, worker_before, worker_after
        path, added, place = _best_place(graph, ready, rest, place, operation, option.machine, terms.weight, setups)
        path += duration + change
        if setups is not None:
            extra += terms.weight * added
        if abs(path - terms.makespan) > terms.tie:
            _offer(selection, random, path, extra, tabu, (operation, np.uint32(index), *place))  # type: ignore[arg-type]


@inlined
def _best_place(
    graph: Graph,
    ready: float,
    rest: float,
    first: tuple[int, ...],
    operation: int,
    machine: int,
    weight: float,
    setups: MaybeSetups,
) -> tuple[float, float, Any]:
    """From the `first` place on, while there are operations in the way. `weight` is the price of setups.

    Returns the path through the best place without the duration, the setup time that is added there, and the place.
    """
    end = graph.before.length
    tail = graph.after.length
    lowest = np.inf
    best = (np.inf, 0.0, first)
    machine_before, machine_after, worker_before, worker_after = first
    while True:
        into = setup_between(setups, machine, machine_before, operation)
        out_of = setup_between(setups, machine, operation, machine_after)
        start = later(ready, later(end[machine_before] + into, end[worker_before]))
        path = start + later(rest, later(tail[machine_after] + out_of, tail[worker_after]))
        added = 0.0
        score = path
        if setups is not None:
            added = into + out_of - setup_between(setups, machine, machine_before, machine_after)
            score += weight * added
        if score < lowest:
            lowest = score
            best = (path, added, (machine_before, machine_after, worker_before, worker_after))
        if later(tail[machine_after], tail[worker_after]) <= rest:
            return best
        passed = _first_met(graph, graph.after, machine_after, worker_after, True)
        if passed == machine_after:
            machine_before = passed
            machine_after = graph.after.machine[passed]
        if passed == worker_after:
            worker_before = passed
            worker_after = graph.after.worker[passed]
