"""A solution as a graph of job, machine and worker arcs, kept in one topological order.

Arrays by operation have one more entry, for "no operation", whose end and tail are 0. Machines and workers are both
*resources* here, the workers numbered after the machines; FJSP has no workers.
"""

from typing import NamedTuple

import numpy as np

from solver.kernels.compiling import inlined, kernel
from solver.kernels.decoder import fill, later, time_operations
from solver.kernels.meter import count
from solver.kernels.search import Search
from solver.kernels.shop import GENE, MACHINES, SEQUENCE, WORKERS, Genes, Shop

JOB, MACHINE, WORKER = 0, 1, 2


class Graph(NamedTuple):
    order: np.ndarray  # operations by position
    position: np.ndarray
    job: np.ndarray
    before: np.ndarray  # by operation and kind of arc
    after: np.ndarray
    start: np.ndarray
    end: np.ndarray
    tail: np.ndarray  # the longest path from an operation's start to the finish
    duration: np.ndarray
    near: np.ndarray  # by resource: any one of its operations
    dual: bool  # whether workers bind


def new_graph(shop: Shop, dual: bool) -> Graph:
    none = len(shop.choice_start) - 1
    job = np.repeat(np.arange(len(shop.job_start) - 1), np.diff(shop.job_start)).astype(GENE)
    before, after = np.full((none + 1, 4), none, GENE), np.full((none + 1, 4), none, GENE)
    chained = np.flatnonzero(job[1:] == job[:-1])
    before[chained + 1, JOB], after[chained, JOB] = chained, chained + 1
    start, end, tail, duration = np.zeros((4, none + 1))
    near = np.zeros(len(shop.machine_ids) + len(shop.worker_ids), GENE)
    return Graph(
        np.zeros(none, GENE), np.full(none + 1, none), job, before, after, start, end, tail, duration, near, dual
    )


@inlined
def earliest(graph: Graph, operation: int) -> float:
    end, before = graph.end, graph.before
    return later(end[before[operation, JOB]], later(end[before[operation, MACHINE]], end[before[operation, WORKER]]))


@inlined
def longest_after(graph: Graph, operation: int) -> float:
    tail, after = graph.tail, graph.after
    return later(tail[after[operation, JOB]], later(tail[after[operation, MACHINE]], tail[after[operation, WORKER]]))


@inlined
def _prepend(graph: Graph, operation: int, arc: int, resource: int) -> None:
    following = graph.near[resource]
    graph.after[operation, arc], graph.before[operation, arc] = following, len(graph.order)
    graph.before[following, arc] = graph.near[resource] = operation


@kernel
def rebuild(search: Search, graph: Graph, genes: Genes) -> float:
    """Spends an evaluation: the exact decoder times the order, and arcs and tails follow. Returns the makespan."""
    shop, operations = search.shop, len(graph.order)
    for position in range(operations):
        genes[SEQUENCE, position] = graph.job[graph.order[position]]
    makespan = time_operations(shop, search.floor, genes, graph.start, graph.end)
    count(search.meter, genes, makespan)
    fill(graph.near, operations)
    for position in range(operations - 1, -1, -1):
        operation = graph.order[np.uint64(position)]
        graph.position[operation] = position
        _prepend(graph, operation, MACHINE, shop.choice_machine[genes[MACHINES, operation]])
        if graph.dual:
            _prepend(
                graph,
                operation,
                WORKER,
                np.uint32(len(shop.machine_ids) + shop.hand_worker[genes[WORKERS, operation]]),  # type: ignore[arg-type]
            )
        graph.duration[operation] = graph.end[operation] - graph.start[operation]
        graph.tail[operation] = graph.duration[operation] + longest_after(graph, operation)
    return makespan


@kernel
def sort_order(order: np.ndarray, keys: np.ndarray) -> None:
    """A stable insertion sort, quick on an order that is nearly right. Keys must not fall along any arc to be kept."""
    for position in range(1, len(order)):
        operation, slot = order[position], position
        while slot > 0 and keys[order[np.uint64(slot - 1)]] > keys[operation]:
            order[np.uint64(slot)] = order[np.uint64(slot - 1)]
            slot -= 1
        order[slot] = operation
