"""Exchange, Replace and Change. A move alters two genes in place and is undone if rejected, so nothing is copied."""

from typing import NamedTuple

import numpy as np

from solver.compiler.compiling import inlined
from solver.kernels.allocation import (
    ANOTHER_OF_EITHER,
    ANOTHER_WORKER,
    NONE,
    best_skill,
    operation_offering,
    random_skill,
    shortest_choice,
)
from solver.kernels.meter import stopped
from solver.kernels.randomness import Random, below, other_than
from solver.kernels.search import Search
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, Shop, copy_genes
from solver.operators.lineup import NOTHING, REALLOCATED, SWAPPED, Lineup, move_by_own

EXCHANGE = 0
REPLACE = 1
CHANGE = 2


class Move(NamedTuple):
    """What it takes to undo a move: two positions, or an operation with its old choice and skill."""

    kind: int  # NOTHING if the neighbourhood is empty; for ANYTHING, the bench has the old genes
    place: int
    first: int
    second: int


@inlined
def draw_neighbour(search: Search, lineup: Lineup, genes: Genes, neighbourhood: int) -> Move:
    """Makes a move of the neighbourhood with that number."""
    if neighbourhood == EXCHANGE:
        return exchange(search.shop, genes, search.random)
    if neighbourhood == REPLACE:
        return replace(search.shop, genes, search.random)
    if neighbourhood == CHANGE:
        return change(search.shop, genes, search.random)
    kind = move_by_own(search, lineup, neighbourhood, genes)
    state = lineup.bench.state
    move = Move(kind, state.move_place, state.move_first, state.move_second)
    if kind != NOTHING and stopped(search.meter):  # the operator has spent the last of the budget
        undo(lineup, genes, move)
        return Move(NOTHING, 0, 0, 0)
    return move


@inlined
def undo(lineup: Lineup, genes: Genes, move: Move) -> None:
    if move.kind == SWAPPED:
        _swap(genes, move.place, move.first)
    elif move.kind == REALLOCATED:
        genes[MACHINES, move.place] = move.first
        genes[WORKERS, move.place] = move.second
    else:
        copy_genes(lineup.bench.backup, genes)


@inlined
def exchange(shop: Shop, genes: Genes, random: Random) -> Move:
    """Swaps two sequence genes of different jobs. Every operation keeps its machine and worker."""
    operations = genes.shape[1]
    first = below(random, operations)
    job = genes[SEQUENCE, first]
    others = operations - (shop.job_start[job + 1] - shop.job_start[job])
    if others == 0:
        return Move(NOTHING, 0, 0, 0)
    second = below(random, operations)
    while genes[SEQUENCE, second] == job:  # another job exists, so this ends
        second = below(random, operations)
    _swap(genes, first, second)
    return Move(SWAPPED, first, second, 0)


@inlined
def replace(shop: Shop, genes: Genes, random: Random) -> Move:
    """Moves an operation to the quickest of its other machines, with a random worker.

    An operation with one machine keeps it, and takes another worker.
    """
    operation = operation_offering(shop, genes, ANOTHER_OF_EITHER, random)
    if operation == NONE:
        return Move(NOTHING, 0, 0, 0)
    move = _allocation(genes, operation)
    choice = shortest_choice(shop, operation, move.first)
    if choice == NONE:
        first = shop.skill_start[move.first]
        end = shop.skill_end[move.first]
        genes[WORKERS, operation] = other_than(random, first, end, move.second)
    else:
        genes[MACHINES, operation] = choice
        genes[WORKERS, operation] = random_skill(shop, choice, random)
    return move


@inlined
def change(shop: Shop, genes: Genes, random: Random) -> Move:
    """Gives an operation the most efficient of its machine's other workers."""
    operation = operation_offering(shop, genes, ANOTHER_WORKER, random)
    if operation == NONE:
        return Move(NOTHING, 0, 0, 0)
    move = _allocation(genes, operation)
    genes[WORKERS, operation] = best_skill(shop, move.first, move.second)
    return move


@inlined
def _allocation(genes: Genes, operation: int) -> Move:
    choice = np.int64(genes[MACHINES, operation])
    skill = np.int64(genes[WORKERS, operation])
    return Move(REALLOCATED, operation, choice, skill)  # type: ignore[arg-type]


@inlined
def _swap(genes: Genes, first: int, second: int) -> None:
    genes[SEQUENCE, first], genes[SEQUENCE, second] = genes[SEQUENCE, second], genes[SEQUENCE, first]
