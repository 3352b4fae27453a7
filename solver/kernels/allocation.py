"""Finding the machines of an operation and the workers of a machine."""

import numpy as np

from solver.compiler.compiling import inlined
from solver.kernels.randomness import Random, below
from solver.kernels.shop import MACHINES, Genes, Shop

NONE = -1
ANOTHER_MACHINE = 1
ANOTHER_WORKER = 2
ANOTHER_OF_EITHER = 3


@inlined
def index_of(ids: np.ndarray, first: int, end: int, wanted: int) -> int:
    """Bisects a rising run of ids, without a branch that depends on the data."""
    size = end - first
    while size > 1:
        half = size >> 1
        first += half * (ids[np.uint64(first + half)] <= wanted)
        size -= half
    return first if ids[np.uint64(first)] == wanted else NONE


@inlined
def _first_but(pairs: np.ndarray, row: int, skip: int) -> int:
    first = pairs[np.uint64(row), 0]
    second = pairs[np.uint64(row), 1]
    return second if first == skip else first


@inlined
def choice_on(shop: Shop, operation: int, machine: int) -> int:
    """The operation's choice on that machine, or NONE."""
    return index_of(shop.choice_machine, shop.choice_start[operation], shop.choice_start[operation + 1], machine)


@inlined
def skill_of(shop: Shop, choice: int, worker: int) -> int:
    """That worker's skill for the choice, or NONE."""
    return index_of(shop.skill_worker, shop.skill_start[choice], shop.skill_end[choice], worker)


@inlined
def shortest_choice(shop: Shop, operation: int, skip: int) -> int:
    return _first_but(shop.shortest_choices, operation, skip)


@inlined
def best_skill(shop: Shop, choice: int, skip: int) -> int:
    return _first_but(shop.best_skills, choice, skip)


@inlined
def random_skill(shop: Shop, choice: int, random: Random) -> int:
    return shop.skill_start[choice] + below(random, shop.skill_end[choice] - shop.skill_start[choice])


@inlined
def skill_or_random(shop: Shop, choice: int, worker: int, random: Random) -> int:
    """The repair of a worker gene: the worker stays if legal, else a legal one is drawn."""
    skill = skill_of(shop, choice, worker)
    return skill if skill != NONE else random_skill(shop, choice, random)


@inlined
def _offers(shop: Shop, genes: Genes, operation: int, wanted: int) -> bool:
    choice = genes[MACHINES, operation]
    machines = shop.choice_start[operation + 1] - shop.choice_start[operation] > 1
    workers = shop.skill_end[choice] - shop.skill_start[choice] > 1
    return (machines * ANOTHER_MACHINE + workers * ANOTHER_WORKER) & wanted != 0


@inlined
def operation_offering(shop: Shop, genes: Genes, wanted: int, random: Random) -> int:
    """A uniformly drawn operation that could take another machine or worker, or NONE if there is none."""
    if wanted == ANOTHER_WORKER and not shop.crews:
        return NONE
    operations = genes.shape[1]
    for _ in range(8):
        operation = below(random, operations)
        if _offers(shop, genes, operation, wanted):
            return operation
    found = NONE
    seen = 0
    for operation in range(operations):
        if _offers(shop, genes, operation, wanted):
            seen += 1
            if below(random, seen) == 0:
                found = operation
    return found
