"""The way into the article's operators, which have no Python wrappers."""

import numba
import numpy as np

from instances.generator import generate
from solver.compiler.linking import EntryCompiler
from solver.decoding import decode_genes
from solver.hdpso import swarm
from solver.kernels.decoder import makespans
from solver.kernels.incremental.trace import new_trace
from solver.kernels.meter import new_meter
from solver.kernels.scoring import new_scoring
from solver.kernels.search import new_search
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, new_genes, operations_by_position
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.operators import crossover, initialisation, mutation, neighbourhoods
from solver.schedules.checker import violations
from solver.schedules.objectives import MAKESPAN

OPERATORS = range(12)
CREATE, POX, CROSS_MACHINES, CROSS_WORKERS, CROSS, SWAP, MACHINE, WORKER, MUTATE, NEIGHBOUR, UNDONE, FOLLOW = OPERATORS

compiled = numba.njit(_nrt=False, no_cfunc_wrapper=True, pipeline_class=EntryCompiler)


@compiled
def apply(search, operator, one, two, detail):
    """One function compiles much faster than twelve."""
    shop, random = search.shop, search.random
    operations_by_position(shop.job_start, one, search.decoding.upcoming, search.scratch.own_order)
    operations_by_position(shop.job_start, two, search.decoding.upcoming, search.scratch.other_order)
    if operator == CREATE:
        initialisation.create(search, one, detail % 3, detail // 3 % 2 == 1, detail // 6 % 2 == 1)
    elif operator == POX:
        crossover.cross_sequences(search, one, two)
    elif operator == CROSS_MACHINES:
        crossover.cross_machines(search, one, two)
    elif operator == CROSS_WORKERS:
        crossover.cross_workers(search, one, two)
    elif operator == CROSS:
        crossover.cross(search, one, two)
    elif operator == MUTATE:
        mutation.mutate(search, one)
    elif operator == SWAP:
        mutation.mutate_sequence(one, random)
    elif operator == MACHINE:
        mutation.mutate_machine(shop, one, random)
    elif operator == WORKER:
        mutation.mutate_worker(shop, one, random)
    elif operator == FOLLOW:
        swarm.follow(search, one, two, search.meter.best)
    else:
        move = neighbourhoods.draw_neighbour(shop, one, detail % 3, random)
        if operator == UNDONE and move.place >= 0:
            neighbourhoods.undo(one, detail % 3, move)


class Bench:
    def __init__(self, instance, seed):
        self.instance, self.shop = instance, shop_of(instance)
        self.search = new_search(
            self.shop,
            decoder_state_of(instance),
            new_scoring(instance, self.shop, MAKESPAN),
            new_meter(self.shop, 1, None, None),
            seed,
        )
        self.trace = new_trace(self.search, moves=100)
        self.one, self.two = self.create(0), self.create(0)

    def create(self, detail):
        genes = new_genes(self.shop)
        genes[SEQUENCE] = np.repeat(np.arange(self.instance.jobs), self.instance.job_lengths)
        apply(self.search, CREATE, genes, genes, detail)
        return genes

    def applied(self, operator, detail=0):
        one, two = self.one.copy(), self.two.copy()
        apply(self.search, operator, one, two, detail)
        return one, two

    def assert_legal(self, genes):
        shop, choices, skills = self.shop, genes[MACHINES], genes[WORKERS]
        assert tuple(np.bincount(genes[SEQUENCE])) == self.instance.job_lengths
        assert ((shop.choice_start[:-1] <= choices) & (choices < shop.choice_start[1:])).all()
        assert ((shop.skill_start[choices] <= skills) & (skills < shop.skill_end[choices])).all()
        assert violations(self.instance, decode_genes(self.instance, genes)) == []

    def by_position(self, genes, row):
        operations = np.argsort(np.argsort(genes[SEQUENCE], kind="stable"))
        return operations, (self.shop.choice_machine if row == MACHINES else self.shop.skill_worker)[
            genes[row, operations]
        ]

    def makespan(self, genes):
        makespans(self.shop, self.search.decoding, genes[None], result := np.zeros(1))
        return result[0]

    def choices(self, operation):
        return range(*self.shop.choice_start[operation : operation + 2])

    def skills(self, choice):
        return range(self.shop.skill_start[choice], self.shop.skill_end[choice])


def flexible_bench(seed):
    return Bench(generate(8, 6, seed=seed, flexibility=(2, 4)), seed)
