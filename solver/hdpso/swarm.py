"""HDPSO: a discrete particle swarm whose best particles are annealed."""

import math
from typing import NamedTuple

import numpy as np

from solver.compiler.compiling import entry, inlined, kernel
from solver.compiler.records import Struct
from solver.kernels.incremental.trace import Trace
from solver.kernels.meter import begin, end_generation, progress, stopped
from solver.kernels.randomness import Random, bits, next_uniform, uniform
from solver.kernels.search import Search, evaluate
from solver.kernels.shop import MACHINES, WORKERS, Genes, Shop, copy_genes, new_genes
from solver.operators.crossover import cross_sequences
from solver.operators.initialisation import initialise
from solver.operators.lineup import FIRST_OWN, NOTHING, Lineup, apply_own
from solver.operators.local_search import drop, evaluate_move, keep, start_from
from solver.operators.mutation import mutate
from solver.operators.neighbourhoods import draw_neighbour
from solver.operators.selection import rank_best


class Settings(NamedTuple):
    inertia: float
    cognitive: float
    social: float
    annealed_particles: int
    annealing_steps: int
    first_temperature: float  # in units of time
    cooling: float  # the last temperature as a share of the first


class Swarm(Struct):
    genes: Genes
    makespans: np.ndarray
    own_best: Genes
    own_best_makespans: np.ndarray
    ranking: np.ndarray
    spare: Genes


def new_swarm(shop: Shop, size: int) -> Swarm:
    return Swarm(
        genes=new_genes(shop, size),
        makespans=np.zeros(size),
        own_best=new_genes(shop, size),
        own_best_makespans=np.zeros(size),
        ranking=np.zeros(size, np.int64),
        spare=new_genes(shop),
    )


@entry
def fly(search: Search, lineup: Lineup, trace: Trace, swarm: Swarm, settings: Settings) -> None:
    begin(search.meter)
    initialise(search, lineup, swarm.genes, swarm.makespans)
    for particle in range(len(swarm.genes)):
        swarm.own_best_makespans[particle] = np.inf
        _remember(swarm, particle)
    while not stopped(search.meter):
        for particle in range(len(swarm.genes)):
            if not stopped(search.meter):
                _move(search, lineup, swarm, particle, settings)
        rank_best(swarm.makespans, settings.annealed_particles, swarm.ranking)
        for rank in range(settings.annealed_particles):
            anneal(search, lineup, trace, swarm, swarm.ranking[rank], settings)
        end_generation(search.meter)


@inlined
def _move(search: Search, lineup: Lineup, swarm: Swarm, particle: int, settings: Settings) -> None:
    genes = swarm.genes[particle]
    if uniform(search.random) < settings.inertia:
        mutate(search, lineup, genes)
    if uniform(search.random) < settings.cognitive:
        _cross(search, lineup, genes, swarm.own_best[particle], swarm.spare)
    if uniform(search.random) < settings.social:
        _cross(search, lineup, genes, search.meter.best, swarm.spare)
    if not stopped(search.meter):  # a user's operator may have spent the last of the budget
        swarm.makespans[particle] = evaluate(search, genes)
        _remember(swarm, particle)


@kernel
def _cross(search: Search, lineup: Lineup, genes: Genes, guide: Genes, spare: Genes) -> None:
    """All of the lineup's crossovers in turn. A user's gets a copy of the guide as the mate."""
    for step in range(len(lineup.crossovers)):
        number = lineup.crossovers[step]
        if number >= FIRST_OWN:
            copy_genes(guide, spare)
            apply_own(search, lineup, number, genes, spare, 2)
        else:
            follow(search, genes, guide, spare)


@inlined
def follow(search: Search, genes: Genes, guide: Genes, spare: Genes) -> None:
    """Crosses a particle with a guide: POX on the sequence, and half of the operations take the guide's allocation.

    Machine and worker move together and stay with their operation, so the result is legal without repair.
    """
    copy_genes(guide, spare)
    cross_sequences(search, genes, spare)
    for block in range(0, genes.shape[1], 64):
        vector = bits(search.random)
        for operation in range(block, min(block + 64, genes.shape[1])):
            taken = (vector >> np.uint64(operation - block)) & np.uint64(1)
            for row in (MACHINES, WORKERS):
                genes[row, operation] ^= (genes[row, operation] ^ guide[row, operation]) * taken


@kernel
def anneal(search: Search, lineup: Lineup, trace: Trace, swarm: Swarm, particle: int, settings: Settings) -> None:
    """Simulated annealing that cycles through the neighbourhoods."""
    genes = swarm.genes[particle]
    temperature = settings.first_temperature * settings.cooling ** progress(search.meter)
    start_from(search, trace, genes)
    neighbourhoods = len(lineup.neighbourhoods)
    turn = 0
    for _ in range(settings.annealing_steps if neighbourhoods else 0):
        if stopped(search.meter):
            return
        move = draw_neighbour(search, lineup, genes, lineup.neighbourhoods[turn])
        turn = turn + 1 if turn + 1 < neighbourhoods else 0
        if move.kind == NOTHING:
            continue
        limit = swarm.makespans[particle]
        if trace.state.in_use:
            limit += _tolerated_loss(temperature, search.random)
        value = evaluate_move(search, trace, genes, move, limit)
        loss = value - swarm.makespans[particle]
        if loss <= 0 or (temperature > 0 and uniform(search.random) < math.exp(-loss / temperature)):
            keep(search, trace, genes, move)
            swarm.makespans[particle] = value
            _remember(swarm, particle)
        else:
            drop(search, lineup, trace, genes, move)


@inlined
def _tolerated_loss(temperature: float, random: Random) -> float:
    """The largest that the next random number would accept. That number is drawn only if there is a loss."""
    return -temperature * math.log(next_uniform(random)) if temperature > 0 else 0.0


@inlined
def _remember(swarm: Swarm, particle: int) -> None:
    if swarm.makespans[particle] < swarm.own_best_makespans[particle]:
        swarm.own_best_makespans[particle] = swarm.makespans[particle]
        copy_genes(swarm.genes[particle], swarm.own_best[particle])
