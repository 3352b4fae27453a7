"""The memetic search: a small population of tabu search's results, with new starts on the paths between them."""

from typing import NamedTuple

import numpy as np

from solver.kernels.compiling import entry, inlined, kernel
from solver.kernels.decoder import fill
from solver.kernels.graph import sort_order
from solver.kernels.initialisation import create
from solver.kernels.meter import begin, end_generation, stopped
from solver.kernels.randomness import below, other_than, uniform
from solver.kernels.search import Search
from solver.kernels.shop import MACHINES, WORKERS, Genes, Shop, copy_genes, new_genes, operations_by_position
from solver.kernels.tabu import Walk, tabu_search

_IDLE_ROUNDS = 8  # of the population, without a new best, before it starts anew
_TWINS = 0.02  # solutions nearer than this count as one; see `_distance`


class Population(NamedTuple):
    genes: Genes
    makespans: np.ndarray
    positions: np.ndarray  # by member and operation; one more row for the child
    child: Genes


def new_population(shop: Shop, size: int) -> Population:
    child = new_genes(shop)
    return Population(
        new_genes(shop, size), np.full(size, np.inf), np.zeros((size + 1, child.shape[1]), np.int64), child
    )


@entry
def relink(search: Search, population: Population, walk: Walk) -> None:
    """A generation is one tabu search."""
    begin(search.meter)
    size = len(population.makespans)
    age, best, idle = 0, np.inf, 0
    while not stopped(search.meter):
        if idle > _IDLE_ROUNDS * size:
            fill(population.makespans, np.inf)
            age, best, idle = 0, np.inf, 0
        one = below(search.random, size)
        _start(search, population, walk, one, one if age < size else other_than(search.random, 0, size, one))
        makespan = tabu_search(search, walk, population.child)
        _admit(search, population, makespan)
        age, best, idle = age + 1, min(best, makespan), 0 if makespan < best else idle + 1
        end_generation(search.meter)


@kernel
def _start(search: Search, population: Population, walk: Walk, one: int, two: int) -> None:
    """A point between two members: a blend of their orders keeps all that they agree on, the jobs' order included."""
    order, makespans = walk.graph.order, population.makespans
    if one == two or max(makespans[one], makespans[two]) == np.inf:
        create(search, walk.genes, below(search.random, 3), True, True)
        operations_by_position(search.shop.job_start, walk.genes, search.floor.upcoming, order)
        return
    share = 0.3 + 0.4 * uniform(search.random)
    for operation in range(len(order)):
        order[population.positions[one, operation]] = operation
        walk.keys[operation] = (1 - share) * population.positions[one, operation] + share * population.positions[
            two, operation
        ]
        parent = two if uniform(search.random) < share else one
        for row in (MACHINES, WORKERS):
            walk.genes[row, operation] = population.genes[parent, row, operation]
    sort_order(order, walk.keys)


@kernel
def _admit(search: Search, population: Population, makespan: float) -> None:
    """The child takes the place of its twin, if it has one, or else of the worst member; unless it is worse."""
    size, order = len(population.makespans), search.scratch.own_order
    operations_by_position(search.shop.job_start, population.child, search.floor.upcoming, order)
    for position in range(population.child.shape[1]):
        population.positions[size, order[position]] = position
    rival, nearest = 0, _TWINS
    for member in range(size):
        if population.makespans[member] > population.makespans[rival]:
            rival = member
    for member in range(size):
        distance = _distance(population, member, len(search.floor.upcoming))
        if population.makespans[member] < np.inf and distance < nearest:
            rival, nearest = member, distance
    if makespan <= population.makespans[rival]:
        population.makespans[rival] = makespan
        copy_genes(population.child, population.genes[rival])
        for operation in range(population.child.shape[1]):
            population.positions[rival, operation] = population.positions[size, operation]


@inlined
def _distance(population: Population, member: int, jobs: int) -> float:
    """From the child: the share of operations on another machine, or further off in the order than there are jobs."""
    child, different = len(population.makespans), 0
    for operation in range(population.child.shape[1]):
        moved = abs(population.positions[member, operation] - population.positions[child, operation]) > jobs
        different += moved | (population.genes[member, MACHINES, operation] != population.child[MACHINES, operation])
    return different / population.child.shape[1]
