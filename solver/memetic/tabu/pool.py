"""Workers as a pool: after each move of the tabu search, every operation is given its worker anew.

Where workers are alike, a named worker blocks moves that any idle colleague would allow. So the search moves operations
only on their machines and in time, and `restaff` then finds workers for the new order. It goes by the true durations,
so the workers need not be equal.
"""

import math

import numpy as np

from solver.compiler.compiling import inlined, kernel
from solver.compiler.records import Struct, records
from solver.kernels.decoder import later
from solver.kernels.shop import Shop
from solver.memetic.plans import Plan, Routing
from solver.memetic.tabu.graph import Graph
from solver.memetic.tabu.setups import MaybeSetups, present_setup

_ALIKE = 1.12  # the mean duration over a machine's workers, relative to the shortest
_SLACK_SHARE = 0.15  # of an operation's slack, which it gives up to keep the worker at its machine
_MOST_OPERATIONS = 5000  # beyond that, a tabu search from a random plan gets nowhere, and sorting it takes long


class Pool(Struct):
    """The arrays that `restaff` works in."""

    workers: np.ndarray  # by resource: the last operation so far, and its end
    tails: np.ndarray  # by position


def new_pool(routing: Routing) -> Pool:
    return Pool(records(routing.resource_count, ids="last", reals="free"), np.zeros(len(routing.job)))


def has_alike_workers(shop: Shop) -> bool:
    """Whether a pool is worth a trial. Where workers differ more, or learn, it matters most who does what."""
    if not shop.crews or shop.learns or len(shop.choice_start) > _MOST_OPERATIONS:
        return False
    mean = np.add.reduceat(shop.skill_cost, shop.skill_start) / (shop.skill_end - shop.skill_start)
    return math.fsum(mean) <= _ALIKE * math.fsum(shop.choice_time)


@kernel
def restaff(routing: Routing, plan: Plan, graph: Graph, pool: Pool, makespan: float, setups: MaybeSetups) -> None:
    """Staffs the operations in the order of their latest starts, and measures the paths before them.

    With equal workers, that cannot lengthen the plan: by its latest start, each operation finds one of them free.
    The paths after the operations must be measured. `makespan` is about the plan's.
    """
    before = graph.before
    after = graph.after
    none = np.uint32(len(plan.order))
    workers = pool.workers
    _sort_by_tails(plan.order, graph, pool.tails)
    for index in range(routing.first_worker, len(workers)):
        workers[index].last = none
        workers[index].free = 0.0
    for position in range(len(plan.order)):
        operation = plan.order[position]
        graph.position[operation] = position
        machine_free = before.length[before.machine[operation]] + present_setup(setups, operation, False)
        ready = later(before.length[before.job[operation]], machine_free)
        slack = later(0.0, makespan - after.length[operation] - ready)
        _staff(routing, plan, graph, workers, operation, ready, slack)
        worker = workers[routing.options[plan.option[operation]].worker]
        worker.free = before.length[operation] = later(ready, worker.free) + graph.duration[operation]
        before.worker[operation] = worker.last
        after.worker[worker.last] = operation
        after.worker[operation] = none
        worker.last = operation
    for index in range(routing.first_worker, len(workers)):
        graph.near[index] = workers[index].last


@inlined
def _sort_by_tails(order: np.ndarray, graph: Graph, tails: np.ndarray) -> None:
    """The longest first. An insertion sort, since the order is nearly sorted; ties keep it topological."""
    for position in range(len(order)):
        operation = order[position]
        tail = graph.after.length[operation]
        free = np.uint64(position)
        while free > 0 and tails[free - np.uint64(1)] < tail:
            order[free] = order[free - np.uint64(1)]
            tails[free] = tails[free - np.uint64(1)]
            free -= np.uint64(1)
        order[free] = operation
        tails[free] = tail


@inlined
def _staff(
    routing: Routing,
    plan: Plan,
    graph: Graph,
    workers: np.ndarray,
    operation: int,
    ready: float,
    slack: float,
) -> None:
    """Gives the operation the worker who ends it first; or else the one who is still at its machine.

    That one adds no arc to the graph, and so is in the way of no later move.
    """
    options = routing.options
    own = options[plan.option[operation]]
    first = routing.first_option[operation]
    end = routing.first_option[operation + 1]
    previous = graph.before.machine[operation]
    chosen = plan.option[operation]
    lowest = np.inf
    if previous < len(plan.order) and workers[options[plan.option[previous]].worker].last == previous:
        staying = options[plan.option[previous]].worker
        for index in range(first, end):
            if options[index].worker == staying and options[index].machine == own.machine:
                chosen = index
                lowest = ready + options[index].time - _SLACK_SHARE * slack
                break
    for index in range(first, end):
        option = options[index]
        if ready + option.time >= lowest:  # the shortest options come first
            break
        ends = later(ready, workers[option.worker].free) + option.time
        if ends < lowest and option.machine == own.machine:
            lowest = ends
            chosen = index
    plan.option[operation] = chosen
    graph.duration[operation] = options[chosen].time
