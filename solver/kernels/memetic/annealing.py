"""Sweeps at one temperature, back and forth, each judged by the exact decoder."""

from typing import Any, NamedTuple

import numpy as np

from solver.kernels.compiling import entry, inlined, kernel
from solver.kernels.decoder import fill, hand_efficiency, later, time_operations
from solver.kernels.memetic.cut import Cut, exp, new_cut, price_with_learning, take
from solver.kernels.memetic.plans import Menu, Plan, copy_plan, write_genes
from solver.kernels.memetic.sweep import sweep
from solver.kernels.meter import count, stopped
from solver.kernels.randomness import Random, uniform
from solver.kernels.search import Search
from solver.kernels.shop import GENE, Genes, Shop, new_genes

SWEEP_EVALUATIONS = 16  # what a sweep is charged: it takes about as long as that many iterations of tabu search
_REORDER_EVERY = 3  # sweeps
_WINDOW = 3  # positions for each machine
_MOST_EXPONENT = 1100.0  # of a path's weight; heads and tails share it, and a float ends at e**709

_STATE = np.dtype([("sweeps", np.int64), ("makespan", np.float64), ("best", np.float64)])


class Chain(NamedTuple):
    state: Any  # one record
    plan: Plan
    genes: Genes
    cut: Cut
    start: np.ndarray  # by operation
    end: np.ndarray
    keys: np.ndarray
    draws: np.ndarray  # exponentially distributed
    log_draws: np.ndarray
    last_slowness: np.ndarray  # with learning, by hand: that of its last operation


class Heat(NamedTuple):
    temperature: float  # in units of time
    sharpness: float  # in their inverse
    load_weight: float  # what a unit of any operation's duration counts, beside a unit of makespan
    foresight: float  # and a unit that the operations after it save through its experience


def new_chain(shop: Shop, menu: Menu, random: np.random.Generator) -> Chain:
    operations, hands = len(menu.job), len(shop.curves)
    cut = new_cut(menu, hands, max(8, _WINDOW * len(shop.machine_ids)))
    draws = -np.log((np.argsort(random.random(len(cut.noise))) + 0.5) / len(cut.noise))
    tables = draws.round(6), np.log(draws).round(6)  # rounded, since processors differ in the last bit
    plan, times = Plan(*np.zeros((2, operations), GENE)), np.zeros((3, operations))
    return Chain(np.zeros(1, _STATE)[0], plan, new_genes(shop), cut, *times, *tables, np.zeros(hands))


@entry
def anneal(search: Search, menu: Menu, chain: Chain, best: Plan, heat: Heat, sweeps: int) -> None:
    """Goes on from the chain's plan. Whenever that beats the chain's best makespan, it is copied to `best`."""
    state, plan, shop = chain.state, chain.plan, search.shop
    for done in range(sweeps + 1):
        write_genes(menu, plan, chain.genes)
        state.makespan = time_operations(shop, search.floor, chain.genes, chain.start, chain.end)
        if state.makespan < state.best:
            state.best = state.makespan
            copy_plan(plan, best)
        for _ in range(SWEEP_EVALUATIONS if done else 1):
            if not stopped(search.meter):
                count(search.meter, chain.genes, state.makespan)
        if done == sweeps or stopped(search.meter):
            return
        if menu.learns:
            _final_slowness(shop, menu, plan, chain.cut)
        _advance(menu, chain, search.random, heat, done == 0)


@kernel
def _advance(menu: Menu, chain: Chain, random: Random, heat: Heat, reheat: bool) -> None:
    plan, slots, operations = chain.plan, chain.cut.slots, len(menu.job)
    if reheat:
        _heat(menu, chain, heat)
    chain.state.sweeps += 1
    if chain.state.sweeps % _REORDER_EVERY == 0:
        _reorder(menu, chain, uniform(random), uniform(random))
    backward = chain.state.sweeps % 2 == 0
    if menu.learns:
        _learn(menu, chain, backward)
    for position in range(operations):
        slot, operation = slots[operations - 1 - position if backward else position], plan.order[position]
        slot.operation, slot.job = operation, menu.job[operation]
        take(slot, menu.options, plan.option[operation])
    sweep(menu, chain.cut, random)
    for position in range(operations):
        slot = slots[operations - 1 - position if backward else position]
        plan.order[position], plan.option[slot.operation] = slot.operation, slot.option


@inlined
def _heat(menu: Menu, chain: Chain, heat: Heat) -> None:
    cut, state = chain.cut, chain.cut.state
    sharpness = state.sharpness = min(heat.sharpness, _MOST_EXPONENT / chain.state.makespan)
    state.load_price, state.foresight = sharpness * heat.load_weight, sharpness * heat.foresight
    state.origin = exp(-sharpness * chain.state.makespan / 32)
    for _ in range(4):
        state.origin *= state.origin
    state.uphill_from = exp(sharpness * heat.temperature / 2)
    for index in range(len(cut.noise)):
        cut.noise[index] = exp(sharpness * heat.temperature * chain.log_draws[index])
        cut.leeway[index] = exp(sharpness * heat.temperature * chain.draws[index])
    for index in range(0 if menu.learns else len(menu.options)):
        option = menu.options[index]
        option.weight, option.price = exp(sharpness * option.time), exp(state.load_price * option.time)


@inlined
def _final_slowness(shop: Shop, menu: Menu, plan: Plan, cut: Cut) -> None:
    experience = cut.final_slowness
    fill(experience, 0.0)
    for operation in range(len(plan.option)):
        option = menu.options[plan.option[operation]]
        experience[option.hand] += option.time
    for hand in range(len(experience)):
        used = experience[hand] > 0
        cut.final_slowness[hand] = 1 / hand_efficiency(shop, hand, experience[hand]) if used else shop.hand_cost[hand]


@inlined
def _learn(menu: Menu, chain: Chain, backward: bool) -> None:
    """Prices the options in use at the decoder's durations. Within the sweep, other operations keep theirs."""
    cut, plan = chain.cut, chain.plan
    for hand in range(len(cut.slowness)):
        cut.slowness[hand], chain.last_slowness[hand] = cut.final_slowness[hand], 0.0
    for position in range(len(plan.order) - 1, -1, -1):
        operation = plan.order[position]
        option, duration = menu.options[plan.option[operation]], chain.end[operation] - chain.start[operation]
        following = cut.slowness[option.hand]
        own = cut.slowness[option.hand] = duration / option.time if option.time > 0 else following
        cut.slowness_beyond[operation] = own if backward else following
        if chain.last_slowness[option.hand] == 0:
            chain.last_slowness[option.hand] = own
        price_with_learning(cut.state, option, duration, option.time * chain.last_slowness[option.hand])
    for hand in range(len(cut.slowness) if backward else 0):
        cut.slowness[hand] = cut.final_slowness[hand]


@inlined
def _reorder(menu: Menu, chain: Chain, lateness: float, share: float) -> None:
    """Another order of the same graph, by a time between earliest and latest. Each order offers other moves."""
    order, keys, tail = chain.plan.order, chain.keys, chain.cut.tail
    fill(tail, 0.0)
    for position in range(len(order) - 1, -1, -1):
        operation = order[position]
        option, job = menu.options[chain.plan.option[operation]], menu.job[operation]
        duration = chain.end[operation] - chain.start[operation]
        length = duration + later(tail[job], later(tail[option.machine], tail[option.worker]))
        tail[job], tail[option.machine], tail[option.worker] = length, length, length if menu.dual else 0.0
        keys[position] = (1 - lateness) * chain.start[operation] - lateness * length + share * duration
    for position in range(1, len(order)):
        operation, key, free = order[position], keys[position], position
        while free > 0 and keys[free - 1] > key and order[free - 1] != operation - 1:  # rounding must not turn a job
            order[free], keys[free] = order[free - 1], keys[free - 1]
            free -= 1
        order[free], keys[free] = operation, key
