"""GA-VNS. GA is the same search with no individual given to VNS."""

from typing import NamedTuple

import numpy as np

from solver.compiler.compiling import entry, inlined, kernel
from solver.compiler.records import Struct
from solver.kernels.incremental.trace import Trace
from solver.kernels.meter import begin, end_generation, stopped
from solver.kernels.randomness import uniform
from solver.kernels.search import Search, evaluate
from solver.kernels.shop import Genes, Shop, copy_genes, new_genes
from solver.operators.crossover import cross
from solver.operators.initialisation import initialise
from solver.operators.lineup import NOTHING, Lineup
from solver.operators.local_search import drop, evaluate_move, keep, start_from
from solver.operators.mutation import mutate
from solver.operators.neighbourhoods import draw_neighbour
from solver.operators.selection import rank_best, select, show_values


@kernel
def vns(search: Search, lineup: Lineup, trace: Trace, genes: Genes, makespan: float, rounds: int) -> float:
    """Improves a solution in place and returns its makespan.

    A round draws one neighbour from each neighbourhood in turn. A better one is kept and starts the round again,
    an equal one is kept, a worse one is dropped.
    """
    start_from(search, trace, genes)
    for _ in range(rounds):
        turn = 0
        while turn < len(lineup.neighbourhoods):
            if stopped(search.meter):
                return makespan
            move = draw_neighbour(search, lineup, genes, lineup.neighbourhoods[turn])
            if move.kind == NOTHING:
                turn += 1
                continue
            value = evaluate_move(search, trace, genes, move, makespan)
            if value > makespan:
                drop(search, lineup, trace, genes, move)
            else:
                keep(search, trace, genes, move)
            turn = 0 if value < makespan else turn + 1
            makespan = min(makespan, value)
    return makespan


class Settings(NamedTuple):
    crossover_rate: float
    mutation_rate: float
    elites: int  # fewer than the population, so that every generation spends budget
    tournament_size: int
    vns_individuals: int
    vns_iterations: int


class Populations(Struct):
    """Two generations, which take turns as parents and offspring."""

    genes: Genes
    makespans: np.ndarray
    ranking: np.ndarray
    spare: Genes  # the mate of an odd one out


def new_populations(shop: Shop, size: int) -> Populations:
    return Populations(new_genes(shop, 2, size), np.zeros((2, size)), np.zeros(size, np.int64), new_genes(shop))


@entry
def evolve(search: Search, lineup: Lineup, trace: Trace, populations: Populations, settings: Settings) -> None:
    begin(search.meter)
    current = 0
    initialise(search, lineup, populations.genes[current], populations.makespans[current])
    while not stopped(search.meter):
        _breed(search, lineup, populations, current, settings)
        current = 1 - current
        genes = populations.genes[current]
        makespans = populations.makespans[current]
        rank_best(makespans, settings.vns_individuals, populations.ranking)
        for rank in range(settings.vns_individuals):
            index = populations.ranking[rank]
            makespans[index] = vns(search, lineup, trace, genes[index], makespans[index], settings.vns_iterations)
        end_generation(search.meter)


@inlined
def _breed(search: Search, lineup: Lineup, populations: Populations, current: int, settings: Settings) -> None:
    """The elites pass unchanged; selected parents, crossed in pairs and mutated, fill the other places."""
    parents = populations.genes[current]
    fitness = populations.makespans[current]
    offspring = populations.genes[1 - current]
    makespans = populations.makespans[1 - current]
    size = len(makespans)
    show_values(lineup, fitness)
    rank_best(fitness, settings.elites, populations.ranking)
    for rank in range(settings.elites):
        copy_genes(parents[populations.ranking[rank]], offspring[rank])
        makespans[rank] = fitness[populations.ranking[rank]]
    for first in range(settings.elites, size, 2):
        one = offspring[first]
        two = offspring[first + 1] if first + 1 < size else populations.spare
        copy_genes(parents[select(search, lineup, fitness, settings.tournament_size)], one)
        copy_genes(parents[select(search, lineup, fitness, settings.tournament_size)], two)
        if uniform(search.random) < settings.crossover_rate:
            cross(search, lineup, one, two)
        for index in range(first, min(first + 2, size)):
            if uniform(search.random) < settings.mutation_rate:
                mutate(search, lineup, offspring[index])
            if stopped(search.meter):
                return
            makespans[index] = evaluate(search, offspring[index])
