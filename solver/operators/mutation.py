"""The article's three mutations, in place."""

from solver.compiler.compiling import inlined, kernel
from solver.kernels.allocation import ANOTHER_MACHINE, ANOTHER_WORKER, NONE, operation_offering, skill_or_random
from solver.kernels.randomness import Random, below, other_than
from solver.kernels.search import Search
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, Shop
from solver.operators.lineup import Lineup, apply_own

_OF_SEQUENCE = 0
_OF_MACHINE = 1
_OF_WORKER = 2


@kernel
def mutate(search: Search, lineup: Lineup, genes: Genes) -> None:
    """All of the lineup's mutations in turn."""
    for step in range(len(lineup.mutations)):
        number = lineup.mutations[step]
        if number == _OF_SEQUENCE:
            mutate_sequence(genes, search.random)
        elif number == _OF_MACHINE:
            mutate_machine(search.shop, genes, search.random)
        elif number == _OF_WORKER:
            mutate_worker(search.shop, genes, search.random)
        else:
            apply_own(search, lineup, number, genes, genes, 1)


@inlined
def mutate_sequence(genes: Genes, random: Random) -> None:
    """Swaps the genes at two positions. Every operation keeps its machine and worker."""
    if genes.shape[1] > 1:
        first = below(random, genes.shape[1])
        second = other_than(random, 0, genes.shape[1], first)
        genes[SEQUENCE, first], genes[SEQUENCE, second] = genes[SEQUENCE, second], genes[SEQUENCE, first]


@inlined
def mutate_machine(shop: Shop, genes: Genes, random: Random) -> None:
    """Gives one operation another machine, and a random worker if its own cannot run that."""
    operation = operation_offering(shop, genes, ANOTHER_MACHINE, random)
    if operation != NONE:
        first = shop.choice_start[operation]
        end = shop.choice_start[operation + 1]
        choice = other_than(random, first, end, genes[MACHINES, operation])
        genes[MACHINES, operation] = choice
        genes[WORKERS, operation] = skill_or_random(shop, choice, shop.skill_worker[genes[WORKERS, operation]], random)


@inlined
def mutate_worker(shop: Shop, genes: Genes, random: Random) -> None:
    """Gives one operation another worker."""
    operation = operation_offering(shop, genes, ANOTHER_WORKER, random)
    if operation != NONE:
        choice = genes[MACHINES, operation]
        first = shop.skill_start[choice]
        end = shop.skill_end[choice]
        genes[WORKERS, operation] = other_than(random, first, end, genes[WORKERS, operation])
