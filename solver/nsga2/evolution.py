"""NSGA-II's generations. With one objective, it is a genetic algorithm in which the better half survives."""

from typing import NamedTuple

import numpy as np

from solver.compiler.compiling import entry, inlined, kernel
from solver.compiler.records import Struct
from solver.fronts import chosen_rows
from solver.kernels.incremental.trace import Trace
from solver.kernels.meter import begin, end_generation, stopped
from solver.kernels.objectives import note_values, objective_value
from solver.kernels.randomness import uniform
from solver.kernels.search import Search, evaluate
from solver.kernels.shop import Genes, Shop, copy_genes, new_genes
from solver.nsga2.ranking import Ranking, new_ranking, rank
from solver.operators.crossover import cross
from solver.operators.initialisation import initialise
from solver.operators.lineup import Lineup
from solver.operators.mutation import mutate
from solver.operators.selection import select, show_values


class Settings(NamedTuple):
    crossover_rate: float
    mutation_rate: float
    tournament_size: int


class Population(Struct):
    """Parents and offspring. Nobody is moved: the first half of the ranking's `order` names the parents."""

    genes: Genes
    values: np.ndarray  # by individual and objective; infinite for one that is yet to be evaluated
    ranking: Ranking
    merits: np.ndarray  # of the parents, in their order: what a selection goes by
    numbers: np.ndarray  # of the front's objectives
    spare: Genes  # the mate of an odd one out

    def front(self) -> Genes:
        evaluated = np.flatnonzero(np.isfinite(self.values[:, 0]))
        return self.genes[evaluated[chosen_rows(self.values[evaluated])]]


def new_population(shop: Shop, size: int, numbers: np.ndarray) -> Population:
    values = np.full((2 * size, max(1, len(numbers))), np.inf)
    merits = np.full(size, np.inf)
    return Population(new_genes(shop, 2 * size), values, new_ranking(2 * size), merits, numbers, new_genes(shop))


@entry
def evolve(search: Search, lineup: Lineup, trace: Trace, population: Population, settings: Settings) -> None:
    begin(search.meter)
    merits = population.merits
    ranking = population.ranking
    size = len(merits)
    initialise(search, lineup, population.genes[:size], merits)
    for index in range(size):
        if merits[index] < np.inf:  # its evaluation has been counted, but gave only the sum
            total = objective_value(search.shop, search.decoding, search.scoring, population.genes[index])
            _note(search, population, index, total)
    count = size
    while not stopped(search.meter):
        rank(population.values, ranking, count, size)
        for place in range(size):
            merits[place] = ranking.merits[ranking.order[place]]
        _breed(search, lineup, population, settings)
        count = 2 * size
        end_generation(search.meter)


@kernel
def _note(search: Search, population: Population, index: int, total: float) -> None:
    """Keeps the values of the individual that was scored last. Without a front, the `total` is its only one."""
    population.values[index, 0] = total
    note_values(search.scoring, population.numbers, population.values[index])


@inlined
def _breed(search: Search, lineup: Lineup, population: Population, settings: Settings) -> None:
    """Selected parents, crossed in pairs and mutated, take the places of the worse half."""
    genes = population.genes
    merits = population.merits
    order = population.ranking.order
    size = len(merits)
    show_values(lineup, merits)
    for place in range(size, 2 * size):
        population.values[order[place], 0] = np.inf
    for first in range(size, 2 * size, 2):
        one = genes[order[first]]
        two = genes[order[first + 1]] if first + 1 < 2 * size else population.spare
        copy_genes(genes[order[select(search, lineup, merits, settings.tournament_size)]], one)
        copy_genes(genes[order[select(search, lineup, merits, settings.tournament_size)]], two)
        is_crossed = uniform(search.random) < settings.crossover_rate
        if is_crossed:
            cross(search, lineup, one, two)
        for place in range(first, min(first + 2, 2 * size)):
            child = order[place]
            if uniform(search.random) < settings.mutation_rate or not is_crossed:  # a mere copy would add nothing
                mutate(search, lineup, genes[child])
            if stopped(search.meter):
                return
            _note(search, population, child, evaluate(search, genes[child]))
