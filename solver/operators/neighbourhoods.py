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
from solver.kernels.randomness import Random, below, other_than
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, Shop

EXCHANGE = 0
REPLACE = 1
CHANGE = 2
NEIGHBOURHOODS = 3


class Move(NamedTuple):
    """What it takes to undo a move: two positions, or an operation with its old choice and skill."""

    place: int  # NONE if the neighbourhood is empty
    first: int
    second: int


@inlined
def draw_neighbour(shop: Shop, genes: Genes, neighbourhood: int, random: Random) -> Move:
    if neighbourhood == EXCHANGE:
        return exchange(shop, genes, random)
    if neighbourhood == REPLACE:
        return replace(shop, genes, random)
    return change(shop, genes, random)


@inlined
def undo(genes: Genes, neighbourhood: int, move: Move) -> None:
    if neighbourhood == EXCHANGE:
        _swap(genes, move.place, move.first)
    else:
        genes[MACHINES, move.place] = move.first
        genes[WORKERS, move.place] = move.second


@inlined
def exchange(shop: Shop, genes: Genes, random: Random) -> Move:
    """Swaps two sequence genes of different jobs. Every operation keeps its machine and worker."""
    operations = genes.shape[1]
    first = below(random, operations)
    job = genes[SEQUENCE, first]
    others = operations - (shop.job_start[job + 1] - shop.job_start[job])
    if others == 0:
        return Move(NONE, 0, 0)
    second = below(random, operations)
    while genes[SEQUENCE, second] == job:  # another job exists, so this ends
        second = below(random, operations)
    _swap(genes, first, second)
    return Move(first, second, 0)


@inlined
def replace(shop: Shop, genes: Genes, random: Random) -> Move:
    """Moves an operation to the quickest of its other machines, with a random worker.

    An operation with one machine keeps it, and takes another worker.
    """
    operation = operation_offering(shop, genes, ANOTHER_OF_EITHER, random)
    if operation == NONE:
        return Move(NONE, 0, 0)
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
        return Move(NONE, 0, 0)
    move = _allocation(genes, operation)
    genes[WORKERS, operation] = best_skill(shop, move.first, move.second)
    return move


@inlined
def _allocation(genes: Genes, operation: int) -> Move:
    return Move(operation, np.int64(genes[MACHINES, operation]), np.int64(genes[WORKERS, operation]))  # type: ignore[arg-type]


@inlined
def _swap(genes: Genes, first: int, second: int) -> None:
    genes[SEQUENCE, first], genes[SEQUENCE, second] = genes[SEQUENCE, second], genes[SEQUENCE, first]
