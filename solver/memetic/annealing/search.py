"""Sweeps at one temperature, back and forth. After each, the exact decoder gives the plan's true makespan."""

from typing import Any

import numpy as np

from solver.compiler.compiling import entry, kernel
from solver.compiler.records import Struct, records
from solver.kernels.decoder import fill, later, time_operations
from solver.kernels.meter import count, stopped
from solver.kernels.randomness import uniform
from solver.kernels.search import Search
from solver.kernels.shop import Genes, Shop, new_genes
from solver.memetic.annealing.cut import Cut, new_cut
from solver.memetic.annealing.prices import Heat, reset_skills, set_heat, set_setup_heat, weigh_releases
from solver.memetic.annealing.setups import MaybeSetups
from solver.memetic.annealing.slots import load_families, load_slots, store_slots
from solver.memetic.annealing.sweep import sweep
from solver.memetic.plans import Plan, Routing, copy_plan, new_plan, write_genes

SWEEP_EVALUATIONS = 16  # what a sweep is charged: it takes about as long as that many iterations of tabu search
_REORDER_EVERY = 3  # sweeps
_WINDOW_PER_MACHINE = 3  # positions by which an operation may move at once
_WINDOW_WITH_SETUPS = 20  # for each machine: the next operation of the same family can be far away
_LEAST_WINDOW = 8


class Chain(Struct):
    """The annealing's Markov chain: its present plan, and the arrays that it works in."""

    state: Any  # one record: the sweeps so far, the plan's makespan, and the best makespan
    plan: Plan
    genes: Genes  # the plan, as the decoder reads it
    cut: Cut
    start: np.ndarray  # by operation
    end: np.ndarray
    keys: np.ndarray  # scratch, by position
    tail: np.ndarray  # scratch, by resource


def new_chain(shop: Shop, routing: Routing, random: np.random.Generator) -> Chain:
    """A chain whose plan is yet to be filled in. `random` shuffles its noise."""
    operations = len(routing.job)
    per_machine = _WINDOW_WITH_SETUPS if shop.has_setups else _WINDOW_PER_MACHINE
    window = max(_LEAST_WINDOW, per_machine * len(shop.machine_ids))
    return Chain(
        state=records(1, counts="sweeps", reals="makespan best")[0],
        plan=new_plan(routing),
        genes=new_genes(shop),
        cut=new_cut(routing, len(shop.curves), window, random),
        start=np.zeros(operations),
        end=np.zeros(operations),
        keys=np.zeros(operations),
        tail=np.zeros(routing.resource_count),
    )


@entry
def anneal(
    search: Search, routing: Routing, chain: Chain, best: Plan, heat: Heat, sweeps: int, setups: MaybeSetups
) -> None:
    """Makes that many sweeps from the chain's plan. A plan that beats the chain's best makespan is copied to `best`."""
    state = chain.state
    plan = chain.plan
    for done in range(sweeps + 1):
        write_genes(routing, plan, chain.genes)
        state.makespan = time_operations(search.shop, search.decoding, chain.genes, chain.start, chain.end)
        if state.makespan < state.best:
            state.best = state.makespan
            copy_plan(plan, best)
        charged = SWEEP_EVALUATIONS if done else 1
        for _ in range(charged):
            if not stopped(search.meter):
                count(search.meter, chain.genes, state.makespan)
        if done == sweeps or stopped(search.meter):
            return

        if done == 0:
            set_heat(chain.cut, heat, state.makespan)
            if setups is not None:
                set_setup_heat(setups, chain.cut.state.sharpness, heat)
        state.sweeps += 1
        if state.sweeps % _REORDER_EVERY == 0:
            _reorder(routing, chain, uniform(search.random), uniform(search.random))
        if routing.learns:
            reset_skills(search.shop, routing, plan, chain.cut.skills)

        backward = state.sweeps % 2 == 0
        load_slots(chain.cut, routing, plan, chain.start, chain.end, backward)
        weigh_releases(chain.cut, search.shop.release, backward)
        if setups is not None:
            load_families(chain.cut, setups, backward)
        if routing.dual:  # with a constant, each of the two is compiled for its own case
            sweep(chain.cut, search.random, True, setups)
        else:
            sweep(chain.cut, search.random, False, setups)
        store_slots(chain.cut.slots, plan, backward)


@kernel
def _reorder(routing: Routing, chain: Chain, lateness: float, duration_share: float) -> None:
    """Sorts the plan into another topological order of the same graph, since each order offers other moves.

    An operation's key is a time: `lateness` of the way from its earliest start to its latest, plus `duration_share`
    of its duration.
    """
    order = chain.plan.order
    keys = chain.keys
    tail = chain.tail
    fill(tail, 0.0)
    for position in range(len(order) - 1, -1, -1):
        operation = order[position]
        option = routing.options[chain.plan.option[operation]]
        job = routing.job[operation]
        duration = chain.end[operation] - chain.start[operation]
        to_the_end = duration + later(tail[job], later(tail[option.machine], tail[option.worker]))
        tail[job] = tail[option.machine] = to_the_end
        tail[option.worker] = to_the_end if routing.dual else 0.0
        # The latest start is the makespan less `to_the_end`, and the makespan is the same for all.
        keys[position] = (1 - lateness) * chain.start[operation] - lateness * to_the_end + duration_share * duration

    # An insertion sort, since the order is nearly sorted. Rounding must not take an operation past its job's previous.
    for position in range(1, len(order)):
        operation = order[position]
        key = keys[position]
        free = position
        while free > 0 and keys[free - 1] > key and order[free - 1] != operation - 1:
            order[free] = order[free - 1]
            keys[free] = keys[free - 1]
            free -= 1
        order[free] = operation
        keys[free] = key
