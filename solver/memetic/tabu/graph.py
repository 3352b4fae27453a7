"""A plan as a graph of job, machine and worker arcs. The plan's order is kept topological.

Arrays by operation have one more entry, for "no operation", whose paths have length 0. Behind it comes one for each
job's release: that precedes the job's first operation, and its path is as long as the release date.
"""

from typing import NamedTuple

import numpy as np

from solver.compiler.compiling import inlined, kernel
from solver.compiler.records import Struct
from solver.kernels.decoder import fill, later
from solver.kernels.shop import GENE
from solver.memetic.plans import Plan, Routing
from solver.memetic.tabu.setups import MaybeSetups, note_neighbours, present_setup


class Side(Struct):
    """Each operation's neighbours in one direction of time, and its longest path that way, itself included."""

    job: np.ndarray
    machine: np.ndarray
    worker: np.ndarray
    length: np.ndarray


class Graph(Struct):
    before: Side
    after: Side
    duration: np.ndarray
    position: np.ndarray
    near: np.ndarray  # by resource: any one of its operations
    follows: np.ndarray  # scratch, by operation
    followers: np.ndarray  # scratch


class Insertion(NamedTuple):
    """Where an operation is put in: between these neighbours on its machine, and these with its worker."""

    machine_before: int
    machine_after: int
    worker_before: int
    worker_after: int


def _new_side(size: int, none: int) -> Side:
    job, machine, worker = np.full((3, size), none, GENE)
    return Side(job, machine, worker, np.zeros(size))


def new_graph(routing: Routing, release: np.ndarray) -> Graph:
    """A graph that has only its job arcs. `release` is by job."""
    none = len(routing.job)
    size = none + 1 + len(release)
    before = _new_side(size, none)
    after = _new_side(size, none)
    released = np.flatnonzero(release)
    before.job[np.searchsorted(routing.job, released)] = none + 1 + released
    before.length[none + 1 :] = release
    chained = np.flatnonzero(routing.job[1:] == routing.job[:-1])
    before.job[chained + 1] = chained
    after.job[chained] = chained + 1
    return Graph(
        before=before,
        after=after,
        duration=np.zeros(size),
        position=np.full(none + 1, none),
        near=np.zeros(routing.resource_count, GENE),
        follows=np.zeros(size, np.bool_),
        followers=np.zeros(none, GENE),
    )


@inlined
def beyond(side: Side, operation: int, setup: float, dual: bool) -> float:
    """The longest path on one side of an operation, without it. `setup` is the length of its machine arc there."""
    by_job = side.length[side.job[operation]]
    by_resources = side.length[side.machine[operation]] + setup
    if dual:
        by_resources = later(by_resources, side.length[side.worker[operation]])
    return later(by_job, by_resources)


@inlined
def measure(graph: Graph, order: np.ndarray, low: int, high: int, dual: bool, setups: MaybeSetups) -> None:
    """Updates the paths before the positions from `low` on, and those after the positions up to `high`."""
    for position in range(low, len(order)):
        operation = order[np.uint64(position)]
        setup = present_setup(setups, operation, False)
        graph.before.length[operation] = beyond(graph.before, operation, setup, dual) + graph.duration[operation]
    for position in range(high, -1, -1):
        operation = order[np.uint64(position)]
        setup = present_setup(setups, operation, True)
        graph.after.length[operation] = beyond(graph.after, operation, setup, dual) + graph.duration[operation]


@inlined
def _link(before: np.ndarray, after: np.ndarray, previous: int, operation: int, following: int) -> None:
    before[operation] = previous
    after[operation] = following
    after[previous] = before[following] = operation


@inlined
def _unlink(before: np.ndarray, after: np.ndarray, operation: int) -> int:
    """Returns one of its neighbours."""
    previous = before[operation]
    following = after[operation]
    after[previous] = following
    before[following] = previous
    return min(previous, following)


@kernel
def build(routing: Routing, plan: Plan, graph: Graph, setups: MaybeSetups) -> None:
    """Links the plan's operations. Their paths are yet to be measured."""
    before = graph.before
    after = graph.after
    none = len(plan.order)
    fill(graph.near, none)
    for position in range(none):
        operation = plan.order[position]
        option = routing.options[plan.option[operation]]
        graph.position[operation] = position
        graph.duration[operation] = option.time
        _link(before.machine, after.machine, graph.near[option.machine], operation, none)
        note_neighbours(setups, option.machine, graph.near[option.machine], operation)
        note_neighbours(setups, option.machine, operation, none)
        graph.near[option.machine] = operation
        if routing.dual:
            _link(before.worker, after.worker, graph.near[option.worker], operation, none)
            graph.near[option.worker] = operation


@inlined
def move(
    routing: Routing, plan: Plan, graph: Graph, operation: int, option: int, place: Insertion, setups: MaybeSetups
) -> tuple[int, int]:
    """The place must not close a cycle. Returns the first and last position that changed."""
    before = graph.before
    after = graph.after
    old = routing.options[plan.option[operation]]
    new = routing.options[option]
    plan.option[operation] = option
    graph.duration[operation] = new.time
    note_neighbours(setups, old.machine, before.machine[operation], after.machine[operation])
    note_neighbours(setups, new.machine, place.machine_before, operation)
    note_neighbours(setups, new.machine, operation, place.machine_after)
    graph.near[old.machine] = _unlink(before.machine, after.machine, operation)
    _link(before.machine, after.machine, place.machine_before, operation, place.machine_after)
    graph.near[new.machine] = operation
    if routing.dual:
        graph.near[old.worker] = _unlink(before.worker, after.worker, operation)
        _link(before.worker, after.worker, place.worker_before, operation, place.worker_after)
        graph.near[new.worker] = operation
    position = graph.position
    none = len(plan.order)
    low = min(position[operation], min(position[place.machine_after], position[place.worker_after]))
    high = max(position[operation], max(position[place.machine_before] % none, position[place.worker_before] % none))
    _reorder(plan.order, graph, operation, low, high)
    return low, high


@inlined
def _reorder(order: np.ndarray, graph: Graph, moved: int, low: int, high: int) -> None:
    """Between two positions, puts the moved operation and all that now follows from it behind the rest."""
    before = graph.before
    follows = graph.follows
    count = 1
    free = low
    follows[moved] = True
    graph.followers[0] = moved
    for position in range(low, high + 1):
        other = order[position]
        if other == moved:
            continue
        if follows[before.job[other]] | follows[before.machine[other]] | follows[before.worker[other]]:
            follows[other] = True
            graph.followers[count] = other
            count += 1
        else:
            order[free] = other
            graph.position[other] = free
            free += 1
    for index in range(count):
        other = graph.followers[index]
        order[free + index] = other
        graph.position[other] = free + index
        follows[other] = False
