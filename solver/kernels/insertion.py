"""The best new place for one operation: any option, at any position between its neighbours in the job.

Such a move keeps the order topological, so it can never make a cycle. It is scored by the longest path through the
operation in its new place, from ends and tails recomputed without it. Only those between the two neighbours can matter.
"""

from typing import NamedTuple

import numpy as np

from solver.kernels.compiling import inlined, kernel
from solver.kernels.decoder import later
from solver.kernels.graph import JOB, MACHINE, WORKER, Graph, earliest, longest_after
from solver.kernels.randomness import uniform
from solver.kernels.search import Search
from solver.kernels.shop import MACHINES, WORKERS, Genes, Shop

_MOST_OPTIONS = 96  # of one operation, the shortest


class Options(NamedTuple):
    """Each operation's (machine, worker) options, by rising duration."""

    start: np.ndarray
    choice: np.ndarray
    hand: np.ndarray
    least: np.ndarray  # the duration; with learning, at the highest efficiency
    slowness: np.ndarray  # with learning, by hand: 1 / the efficiency to expect
    saved: np.ndarray  # scratch, by position


class Insertion(NamedTuple):
    score: float
    operation: int
    option: int
    position: int  # it goes before the operation that is there now


def new_options(shop: Shop) -> Options:
    crews = shop.hand_end - shop.hand_start
    choice = np.repeat(np.arange(len(crews)), crews)
    hand = np.arange(len(choice)) + np.repeat(shop.hand_start - (np.cumsum(crews) - crews), crews)
    operations = len(shop.choice_start) - 1
    operation = np.repeat(np.arange(operations), np.diff(shop.choice_start))[choice]
    least = shop.choice_time[choice] / shop.max_efficiency if shop.learns else shop.hand_cost[hand]
    # Ties are spread by a hash, or the options that are kept would all be on the first machines and workers.
    order = np.lexsort((np.arange(len(hand)) * 2654435761 % 2**32, least, operation))
    kept = order[np.arange(len(order)) - np.searchsorted(operation, operation) < _MOST_OPTIONS]
    start = np.searchsorted(operation[kept], np.arange(operations + 1))
    return Options(start, choice[kept], hand[kept], least[kept], np.zeros(len(shop.curves)), np.zeros(operations))


@kernel
def expect_efficiencies(shop: Shop, graph: Graph, options: Options, genes: Genes) -> None:
    """One more operation on a hand adds about what its last one takes, since the others then gain experience."""
    for hand in range(len(options.slowness)):
        options.slowness[hand] = shop.hand_cost[hand]
    for position in range(len(graph.order)):
        operation = graph.order[position]
        basic = shop.choice_time[genes[MACHINES, operation]]
        if basic > 0:
            options.slowness[genes[WORKERS, operation]] = graph.duration[operation] / basic


@inlined
def _link(graph: Graph, operation: int, present: bool) -> None:
    for arc in range(3):
        previous, following = graph.before[operation, arc], graph.after[operation, arc]
        graph.after[previous, arc] = operation if present else following
        graph.before[following, arc] = operation if present else previous


@inlined
def _around(graph: Graph, resource: int, arc: int, operation: int, low: int) -> tuple[int, int]:
    """The resource's last operation before position `low`, and its next, with `operation` taken out."""
    none, near = np.uint32(len(graph.order)), graph.near[resource]
    if near == none:
        return none, none  # type: ignore[return-value]
    previous, following = graph.before[near, arc] if near == operation else near, graph.after[near, arc]
    while previous != none and graph.position[previous] >= low:
        previous, following = graph.before[previous, arc], previous
    while graph.position[following] < low:
        previous, following = following, graph.after[following, arc]
    if previous != none:
        graph.near[resource] = previous  # the next question will be about a place close by
    return previous, following


@kernel
def improve_on(
    search: Search,
    graph: Graph,
    options: Options,
    genes: Genes,
    operation: int,
    makespan: float,
    weight: float,
    best: Insertion,
) -> Insertion:
    """The better of `best` and this operation's best move. `weight` is the price of a longer duration."""
    shop, order, none = search.shop, graph.order, np.uint32(len(graph.order))
    previous, following = graph.before[operation, JOB], graph.after[operation, JOB]
    low = 0 if previous == none else graph.position[previous] + 1
    here, high = graph.position[operation], graph.position[following]
    _link(graph, operation, False)
    for position in range(here + 1, high):
        other = order[np.uint64(position)]
        options.saved[np.uint64(position)] = graph.end[other]
        graph.end[other] = earliest(graph, other) + graph.duration[other]
    for position in range(here - 1, low - 1, -1):
        other = order[np.uint64(position)]
        options.saved[np.uint64(position)] = graph.tail[other]
        graph.tail[other] = graph.duration[other] + longest_after(graph, other)

    ready, rest, tie = graph.end[previous], graph.tail[following], 1e-9 * makespan
    own_choice, own_hand = genes[MACHINES, operation], genes[WORKERS, operation]
    own = shop.choice_time[own_choice] * options.slowness[own_hand] if shop.learns else graph.duration[operation]
    for option in range(options.start[operation], options.start[operation + 1]):
        choice, hand, duration = options.choice[option], options.hand[option], options.least[option]
        if ready + rest + graph.duration[operation] + (1 + weight) * (duration - own) > best.score:
            break
        change = (shop.choice_time[choice] * options.slowness[hand] if shop.learns else duration) - own
        machine_before, machine_after = _around(graph, shop.choice_machine[choice], MACHINE, operation, low)
        worker_before, worker_after = none, none
        if graph.dual:
            worker_before, worker_after = _around(  # type: ignore[assignment]
                graph, len(shop.machine_ids) + shop.hand_worker[hand], WORKER, operation, low
            )
        while True:
            start = later(ready, later(graph.end[machine_before], graph.end[worker_before]))
            remaining = later(rest, later(graph.tail[machine_after], graph.tail[worker_after]))
            path = start + graph.duration[operation] + change + remaining
            position = min(high, min(graph.position[machine_after], graph.position[worker_after]))
            if path + weight * change < best.score and abs(path - makespan) > tie:
                score = path + weight * change + tie * uniform(search.random)  # so that ties fall at random
                if score < best.score:
                    best = Insertion(score, np.int64(operation), option, position)  # type: ignore[arg-type]
            if position == high:
                break
            passed = order[position]
            if passed == machine_after:
                machine_before, machine_after = passed, graph.after[passed, MACHINE]
            if passed == worker_after:
                worker_before, worker_after = passed, graph.after[passed, WORKER]

    for position in range(here + 1, high):
        graph.end[order[np.uint64(position)]] = options.saved[np.uint64(position)]
    for position in range(low, here):
        graph.tail[order[np.uint64(position)]] = options.saved[np.uint64(position)]
    _link(graph, operation, True)
    return best


@inlined
def insert(graph: Graph, options: Options, genes: Genes, move: Insertion) -> None:
    order, operation, position = graph.order, move.operation, graph.position[move.operation]
    genes[MACHINES, operation], genes[WORKERS, operation] = options.choice[move.option], options.hand[move.option]
    while position + 1 < move.position:
        order[position] = order[position + 1]
        position += 1
    while position > move.position:
        order[position] = order[position - 1]
        position -= 1
    order[position] = operation
