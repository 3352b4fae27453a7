"""Tabu search: again and again, the best move of an operation on a critical path that has not moved lately."""

from typing import NamedTuple

import numpy as np

from solver.kernels.allocation import NONE
from solver.kernels.compiling import inlined, kernel
from solver.kernels.decoder import fill
from solver.kernels.graph import Graph, rebuild, sort_order
from solver.kernels.insertion import Insertion, Options, expect_efficiencies, improve_on, insert
from solver.kernels.meter import stopped
from solver.kernels.randomness import Random, below, uniform
from solver.kernels.search import Search
from solver.kernels.shop import Genes, Shop, copy_genes, new_genes

_REORDER_EVERY = 16  # iterations


class Walk(NamedTuple):
    genes: Genes
    graph: Graph
    options: Options
    path: np.ndarray
    tabu_until: np.ndarray
    keys: np.ndarray
    patience: int  # iterations without a new best
    tenure: float  # as a share of the path's length
    duration_weight: float


def new_walk(shop: Shop, graph: Graph, options: Options, patience: int, tenure: float, duration_weight: float) -> Walk:
    operations = len(graph.order)
    scratch = np.zeros_like(graph.order), np.zeros(operations, np.int64), np.zeros(operations)
    return Walk(new_genes(shop), graph, options, *scratch, patience, tenure, duration_weight)


@kernel
def tabu_search(search: Search, walk: Walk, result: Genes) -> float:
    """Starts from the walk's order and allocations. Puts the best solution in `result`; returns its makespan."""
    graph, genes, random = walk.graph, walk.genes, search.random
    fill(walk.tabu_until, 0)
    weight = 2 * walk.duration_weight * uniform(random)  # no one weight suits all instances
    best, iteration, deadline = np.inf, 0, walk.patience
    while iteration <= deadline and not stopped(search.meter):
        makespan = rebuild(search, graph, genes)
        if makespan < best:
            best, deadline = makespan, iteration + walk.patience
            copy_genes(genes, result)
        if iteration % _REORDER_EVERY == 0:
            _reorder(graph, walk.keys, uniform(random))
        if search.shop.learns:
            expect_efficiencies(search.shop, graph, walk.options, genes)
        iteration += 1
        length = _critical_path(graph, makespan, walk.path, random)
        move = _choose(search, walk, length, makespan, weight, iteration)
        if move.operation == NONE:
            break
        insert(graph, walk.options, genes, move)
        walk.tabu_until[move.operation] = iteration + 1 + int(walk.tenure * length * (0.5 + uniform(random)))
    return best


@inlined
def _choose(search: Search, walk: Walk, length: int, makespan: float, weight: float, iteration: int) -> Insertion:
    """If no free operation can move, a tabu one does, drawn at random."""
    move, offset = Insertion(np.inf, NONE, 0, 0), below(search.random, length)
    for turn in range(2 * length):
        if turn >= length and move.operation != NONE:
            break
        operation = walk.path[turn if turn < length else (turn + offset) % length]
        if (walk.tabu_until[operation] < iteration) == (turn < length):
            move = improve_on(search, walk.graph, walk.options, walk.genes, operation, makespan, weight, move)
    return move


@kernel
def _critical_path(graph: Graph, makespan: float, path: np.ndarray, random: Random) -> int:
    """Walks back from an operation that ends last, drawing among the predecessors that hold each one up."""
    none = len(graph.order)
    current, seen, length = none, 0, 0
    for operation in range(none):
        if graph.end[operation] == makespan:
            seen += 1
            if below(random, seen) == 0:
                current = operation
    while current != none:
        path[length] = current
        length += 1
        holder, seen = none, 0
        for arc in range(3):
            previous = np.int64(graph.before[current, arc])
            if previous != none and graph.end[previous] == graph.start[current]:
                seen += 1
                if seen == 1 or below(random, seen) == 0:
                    holder = previous  # type: ignore[assignment]
        current = holder
    return length


@inlined
def _reorder(graph: Graph, keys: np.ndarray, lateness: float) -> None:
    """Another order of the same graph, between earliest and latest starts. Each order offers other moves."""
    for operation in range(len(graph.order)):
        keys[operation] = (1 - lateness) * graph.start[operation] - lateness * graph.tail[operation]
    sort_order(graph.order, keys)
    for position in range(len(graph.order)):
        graph.position[graph.order[position]] = position
