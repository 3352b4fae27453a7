"""Tabu search: again and again, the best allowed move of an operation on a critical path."""

import numpy as np

from solver.compiler.compiling import entry, inlined, kernel
from solver.compiler.records import Struct
from solver.kernels.decoder import time_operations
from solver.kernels.meter import count, end_generation, progress, stopped
from solver.kernels.randomness import Random, below, uniform
from solver.kernels.search import Search
from solver.kernels.shop import GENE, Genes, Shop, new_genes
from solver.memetic.plans import Plan, Routing, copy_plan, new_plan, write_genes
from solver.memetic.tabu.graph import Graph, Insertion, beyond, build, measure, move, new_graph
from solver.memetic.tabu.moves import ORDERS_ONLY, POOLED, Selection, new_selection, offer_options, offer_shifts, pair
from solver.memetic.tabu.pool import Pool, new_pool, restaff
from solver.memetic.tabu.setups import MaybeSetups, present_setup

_PATH_SHARE = 0.1  # of the critical path's length, added to `order_tenure`
_WORKER_TENURES = 4  # a change of worker alone costs so little that such moves would crowd out all others


class Walk(Struct):
    """A tabu search's present plan, its settings, and the arrays that it works in."""

    plan: Plan
    genes: Genes
    graph: Graph
    selection: Selection
    pool: Pool
    path: np.ndarray
    middles: np.ndarray  # by operation, in the best plan: halfway between its earliest and latest place in time
    patience: int  # iterations without a new best
    tenure: float  # of an option, as a share of the path's length
    order_tenure: float  # of two operations' order, in iterations


def new_walk(shop: Shop, routing: Routing, patience: int, tenure: float, order_tenure: float) -> Walk:
    operations = len(routing.job)
    return Walk(
        plan=new_plan(routing),
        genes=new_genes(shop),
        graph=new_graph(routing, shop.release),
        selection=new_selection(operations, len(shop.curves)),
        pool=new_pool(routing),
        path=np.zeros(operations, GENE),
        middles=np.zeros(operations),
        patience=patience,
        tenure=tenure,
        order_tenure=order_tenure,
    )


@entry
def tabu_search(
    search: Search, routing: Routing, walk: Walk, best: Plan, weight: float, until: float, setups: MaybeSetups
) -> float:
    """Improves `best` and returns its makespan. `weight` prices duration; `until` is a share of the budget."""
    plan = walk.plan
    graph = walk.graph
    terms = walk.selection.terms
    meter = search.meter
    copy_plan(best, plan)
    build(routing, plan, graph, setups)
    terms.best = np.inf
    terms.weight = weight
    low = 0
    high = len(plan.order) - 1
    idle = 0
    while True:
        if routing.learns:
            write_genes(routing, plan, walk.genes)
            time_operations(search.shop, search.decoding, walk.genes, graph.duration, graph.before.length)
            _learn(routing, plan, graph, walk.selection.slowness, search.shop.skill_cost)
            low = len(plan.order)
            high = len(plan.order) - 1
        makespan, length = _critical_path(routing, walk, search.shop.job_start, search.random, low, high, setups)
        idle += 1
        if makespan < terms.best:
            terms.best = makespan
            idle = 0
            _keep(routing, walk, best)
        count(meter, walk.genes, makespan)
        if idle >= walk.patience or stopped(meter) or progress(meter) >= until:
            break
        terms.now = meter.state.evaluations
        terms.makespan = makespan
        terms.tie = 1e-9 * makespan
        low, high = _step(routing, walk, search.random, length, setups)
        if low > high:
            break
        if terms.moves == POOLED:
            measure(graph, plan.order, len(plan.order), high, True, setups)
            restaff(routing, plan, graph, walk.pool, makespan, setups)
            low = len(plan.order)
            high = len(plan.order) - 1
    end_generation(meter)
    return terms.best


@inlined
def _learn(routing: Routing, plan: Plan, graph: Graph, slowness: np.ndarray, initial: np.ndarray) -> None:
    """Turns the starts that the decoder left in `duration` into durations.

    One more operation on a skill adds about what its last one takes, since the others then gain experience.
    """
    for skill in range(len(slowness)):
        slowness[skill] = initial[skill]
    for position in range(len(plan.order)):
        operation = plan.order[position]
        option = routing.options[plan.option[operation]]
        graph.duration[operation] = graph.before.length[operation] - graph.duration[operation]
        if option.time > 0:
            slowness[option.skill] = graph.duration[operation] / option.time


@inlined
def _keep(routing: Routing, walk: Walk, best: Plan) -> None:
    copy_plan(walk.plan, best)
    write_genes(routing, best, walk.genes)
    for operation in range(len(best.order)):
        walk.middles[operation] = walk.graph.before.length[operation] - walk.graph.after.length[operation]


@kernel
def _critical_path(
    routing: Routing, walk: Walk, job_start: np.ndarray, random: Random, low: int, high: int, setups: MaybeSetups
) -> tuple[float, int]:
    """Measures the graph, then walks back from an operation that ends last. Returns the makespan and the length."""
    measure(walk.graph, walk.plan.order, low, high, routing.dual, setups)
    before = walk.graph.before
    none = np.uint32(len(walk.path))
    current = none
    makespan = -1.0
    seen = 0
    length = 0
    for job in range(1, len(job_start)):
        last = np.uint32(job_start[job] - 1)
        if before.length[last] >= makespan:
            seen = seen + 1 if before.length[last] == makespan else 1
            makespan = before.length[last]
            current = last if below(random, seen) == 0 else current
    while current < none:
        walk.path[length] = current
        length += 1
        setup = present_setup(setups, current, False)  # type: ignore[arg-type]
        start = beyond(before, current, setup, True)  # type: ignore[arg-type]
        holder = none
        seen = 0
        arcs = (before.job[current], -0.0), (before.machine[current], setup), (before.worker[current], -0.0)
        for previous, arc in arcs:
            if before.length[previous] + arc == start:
                seen += 1
                holder = previous if seen == 1 or below(random, seen) == 0 else holder
        current = holder
    return makespan, length


@kernel
def _step(routing: Routing, walk: Walk, random: Random, length: int, setups: MaybeSetups) -> tuple[int, int]:
    """Makes one move. Returns the first and last position that changed; none did if no operation can move."""
    plan = walk.plan
    graph = walk.graph
    selection = walk.selection
    path = walk.path
    selection.moves[0].score = selection.moves[1].score = np.inf
    first = 0
    while first + 1 < length:
        last = _block_end(graph, path, first, length)
        _offer_block(graph, selection, random, plan.option, path, first, last, setups)
        first = max(last, first + 1)
    for index in range(0 if selection.terms.moves == ORDERS_ONLY else length):
        operation = path[index]
        if (
            routing.first_option[operation + 1] > routing.first_option[operation] + 1
            and graph.duration[operation] > selection.terms.tie
        ):
            offer_options(routing, graph, selection, random, operation, plan.option[operation], setups)
    chosen = selection.moves[0 if selection.moves[0].score < np.inf else 1]
    if chosen.score == np.inf:
        return 1, 0
    operation = chosen.operation
    jitter = 0.5 + uniform(random)  # a factor on the tenure, since a fixed one lets the search cycle
    place = Insertion(chosen.machine_before, chosen.machine_after, chosen.worker_before, chosen.worker_after)
    if chosen.option == plan.option[operation]:
        until = selection.terms.now + 1 + int(jitter * (walk.order_tenure + _PATH_SHARE * length))
        _forbid(graph, selection, graph.before.machine, graph.after.machine, operation, place[:2], until, False)
        may_return = (
            selection.terms.moves == POOLED
        )  # `restaff` may undo the move, which must not be made again at once
        _forbid(graph, selection, graph.before.worker, graph.after.worker, operation, place[2:], until, may_return)
    else:
        stays = routing.options[chosen.option].machine == routing.options[plan.option[operation]].machine
        tenure = walk.order_tenure + walk.tenure * length * (_WORKER_TENURES if stays else 1)
        selection.settled[operation] = selection.terms.now + 1 + int(jitter * tenure)
    return move(routing, plan, graph, operation, chosen.option, place, setups)


@inlined
def _block_end(graph: Graph, path: np.ndarray, first: int, length: int) -> int:
    """A block is a stretch of the path on one machine or one worker. The path runs backwards in time."""
    before = graph.before
    last = first
    arcs = before.machine if before.machine[path[first]] == path[first + 1] else before.worker
    while last + 1 < length and arcs[path[last]] == path[last + 1] != before.job[path[last]]:
        last += 1
    return last


@inlined
def _offer_block(
    graph: Graph,
    selection: Selection,
    random: Random,
    options: np.ndarray,
    path: np.ndarray,
    first: int,
    last: int,
    setups: MaybeSetups,
) -> None:
    """Only a change at an end can shorten a block: an end moves in, or another operation moves out past it.

    With setups, any new order can.
    """
    for index in range(first, last + 1):
        operation = path[index]
        if graph.duration[operation] > selection.terms.tie:
            if index > first:
                goal = path[index - 1 if index == last or setups is not None else first]
                offer_shifts(graph, selection, random, operation, options[operation], goal, True, setups)
            if index < last:
                goal = path[index + 1 if index == first or setups is not None else last]
                offer_shifts(graph, selection, random, operation, options[operation], goal, False, setups)


@inlined
def _forbid(
    graph: Graph,
    selection: Selection,
    before: np.ndarray,
    after: np.ndarray,
    moved: int,
    between: tuple[int, ...],
    until: int,
    both_ways: bool,
) -> None:
    """The operations that are passed on one resource may not be passed back for a while; nor again, if `both_ways`."""
    previous, following = between
    other = after[moved]
    while graph.position[other] < graph.position[following]:
        selection.forbidden[pair(moved, other)] = until
        if both_ways:
            selection.forbidden[pair(other, moved)] = until
        other = after[other]
    other = before[moved]
    while other != previous and graph.position[following] < graph.position[moved]:
        selection.forbidden[pair(other, moved)] = until
        if both_ways:
            selection.forbidden[pair(moved, other)] = until
        other = before[other]
