"""The way into the article's operators, which have no Python wrappers."""

import numba
import numpy as np

from instances.generator import generate
from solver.compiler.linking import EntryCompiler
from solver.compiler.loading import compile_together
from solver.decoding import decode_genes
from solver.hdpso import swarm
from solver.kernels.decoder import makespan, timing_calls
from solver.kernels.incremental.trace import new_trace
from solver.kernels.meter import new_meter
from solver.kernels.objectives import scoring_calls
from solver.kernels.scoring import new_scoring
from solver.kernels.search import new_search
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, new_genes
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.operators import crossover, initialisation, mutation, neighbourhoods
from solver.operators.lineup import NOTHING
from solver.operators.local_search import local_search_calls
from solver.operators.names import OF_GA_VNS, OF_HDPSO
from solver.operators.running import BuiltIn
from solver.schedules.checker import violations
from solver.schedules.objectives import MAKESPAN

OPERATORS = range(12)
CREATE, POX, CROSS_MACHINES, CROSS_WORKERS, CROSS, SWAP, MACHINE, WORKER, MUTATE, NEIGHBOUR, UNDONE, FOLLOW = OPERATORS

compiled = numba.njit(_nrt=False, no_cfunc_wrapper=True, pipeline_class=EntryCompiler)


LINEUP, _ = BuiltIn(OF_GA_VNS).lineup(None, None)
HDPSO_LINEUP, _ = BuiltIn(OF_HDPSO).lineup(None, None)


def ready(search):
    """With all shared entries that the built-in operators call."""
    scoring = scoring_calls(search.shop, search.decoding, search.scoring)
    local = local_search_calls(search, new_trace(search, moves=0))
    timing = timing_calls(search.shop, search.decoding)
    compile_together([*scoring, *local, *timing, initialisation.initialisation_call(search, LINEUP)])
    return search


@compiled
def apply(search, lineup, operator, one, two, detail):
    """One function compiles much faster than twelve."""
    shop, random = search.shop, search.random
    crossover.note_orders(search, one, two)
    if operator == CREATE:
        initialisation.create(search, one, detail % 3, detail // 3 % 2 == 1, detail // 6 % 2 == 1)
    elif operator == POX:
        crossover.cross_sequences(search, one, two)
    elif operator == CROSS_MACHINES:
        crossover.cross_machines(search, one, two)
    elif operator == CROSS_WORKERS:
        crossover.cross_workers(search, one, two)
    elif operator == CROSS:
        crossover.cross(search, lineup, one, two)
    elif operator == MUTATE:
        mutation.mutate(search, lineup, one)
    elif operator == SWAP:
        mutation.mutate_sequence(one, random)
    elif operator == MACHINE:
        mutation.mutate_machine(shop, one, random)
    elif operator == WORKER:
        mutation.mutate_worker(shop, one, random)
    elif operator == FOLLOW:
        swarm.follow(search, one, two, search.meter.best)
    else:
        move = neighbourhoods.draw_neighbour(search, lineup, one, detail % 3)
        if operator == UNDONE and move.kind != NOTHING:
            neighbourhoods.undo(lineup, one, move)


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
        ready(self.search)
        self.trace = new_trace(self.search, moves=100)
        self.one, self.two = self.create(0), self.create(0)

    def create(self, detail):
        genes = new_genes(self.shop)
        genes[SEQUENCE] = np.repeat(np.arange(self.instance.jobs), self.instance.job_lengths)
        apply(self.search, LINEUP, CREATE, genes, genes, detail)
        return genes

    def applied(self, operator, detail=0):
        one, two = self.one.copy(), self.two.copy()
        apply(self.search, LINEUP, operator, one, two, detail)
        return one, two

    def assert_legal(self, genes):
        shop, choices, skills = self.shop, genes[MACHINES], genes[WORKERS]
        assert tuple(np.bincount(genes[SEQUENCE])) == self.instance.job_lengths
        assert ((shop.choice_start[:-1] <= choices) & (choices < shop.choice_start[1:])).all()
        assert ((shop.skill_start[choices] <= skills) & (skills < shop.skill_end[choices])).all()
        assert violations(self.instance, decode_genes(self.instance, self.search, genes)) == []

    def by_position(self, genes, row):
        operations = np.argsort(np.argsort(genes[SEQUENCE], kind="stable"))
        return operations, (self.shop.choice_machine if row == MACHINES else self.shop.skill_worker)[
            genes[row, operations]
        ]

    def makespan(self, genes):
        return makespan(self.shop, self.search.decoding, genes)

    def choices(self, operation):
        return range(*self.shop.choice_start[operation : operation + 2])

    def skills(self, choice):
        return range(self.shop.skill_start[choice], self.shop.skill_end[choice])


def flexible_bench(seed):
    return Bench(generate(8, 6, seed=seed, flexibility=(2, 4)), seed)
