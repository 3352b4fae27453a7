"""Sweeps at one temperature, back and forth, each judged by the exact decoder."""

from typing import Any, NamedTuple

import numpy as np

from solver.compiler.compiling import entry, kernel
from solver.compiler.records import records
from solver.kernels.curves import skill_efficiency
from solver.kernels.decoder import fill, later, time_operations
from solver.kernels.meter import count, stopped
from solver.kernels.randomness import uniform
from solver.kernels.search import Search
from solver.kernels.shop import GENE, Genes, Shop, new_genes
from solver.memetic.annealing.cut import Cut, exp, new_cut, price_with_learning, take
from solver.memetic.annealing.sweep import sweep
from solver.memetic.plans import Menu, Plan, copy_plan, write_genes

SWEEP_EVALUATIONS = 16  # what a sweep is charged: it takes about as long as that many iterations of tabu search
_REORDER_EVERY = 3  # sweeps
_WINDOW = 3  # positions for each machine
_MOST_EXPONENT = 1100.0  # of a path's weight; heads and tails share it, and a float ends at e**709


class Chain(NamedTuple):
    state: Any  # one record
    plan: Plan
    genes: Genes
    cut: Cut
    start: np.ndarray  # by operation
    end: np.ndarray
    keys: np.ndarray
    tail: np.ndarray  # by resource


class Heat(NamedTuple):
    temperature: float  # in units of time
    sharpness: float  # in their inverse
    load_weight: float  # what a unit of any operation's duration counts, beside a unit of makespan
    foresight: float  # and a unit that the operations after it save through its experience


def new_chain(shop: Shop, menu: Menu, random: np.random.Generator) -> Chain:
    operations = len(menu.job)
    cut = new_cut(menu, len(shop.curves), max(8, _WINDOW * len(shop.machine_ids)))
    draws = -np.log((np.argsort(random.random(len(cut.noise))) + 0.5) / len(cut.noise))
    cut.noise["draw"], cut.noise["log_draw"] = draws.round(6), np.log(draws).round(6)  # processors differ in a last bit
    state = records(1, counts="sweeps", reals="makespan best")[0]
    plan, (start, end, keys) = Plan(*np.zeros((2, operations), GENE)), np.zeros((3, operations))
    return Chain(state, plan, new_genes(shop), cut, start, end, keys, np.zeros(menu.resources))


@entry
def anneal(search: Search, menu: Menu, chain: Chain, best: Plan, heat: Heat, sweeps: int) -> None:
    """Goes on from the chain's plan. Whenever that beats the chain's best makespan, it is copied to `best`."""
    state, plan, shop = chain.state, chain.plan, search.shop
    for done in range(sweeps + 1):
        write_genes(menu, plan, chain.genes)
        state.makespan = time_operations(shop, search.decoding, chain.genes, chain.start, chain.end)
        if state.makespan < state.best:
            state.best = state.makespan
            copy_plan(plan, best)
        for _ in range(SWEEP_EVALUATIONS if done else 1):
            if not stopped(search.meter):
                count(search.meter, chain.genes, state.makespan)
        if done == sweeps or stopped(search.meter):
            return
        if done == 0:
            _heat(chain.cut, heat, state.makespan)
        state.sweeps += 1
        if state.sweeps % _REORDER_EVERY == 0:
            _reorder(menu, chain, uniform(search.random), uniform(search.random))
        backward = state.sweeps % 2 == 0
        if menu.learns:
            _final_slowness(shop, menu, plan, chain.cut.skills)
        _load(menu, chain, backward)
        if menu.dual:  # with a constant, each of the two is compiled for its own case
            sweep(chain.cut, search.random, True)
        else:
            sweep(chain.cut, search.random, False)
        for position in range(len(plan.order)):
            slot = chain.cut.slots[len(plan.order) - 1 - position if backward else position]
            plan.order[position], plan.option[slot.operation] = slot.operation, slot.option


@kernel
def _heat(cut: Cut, heat: Heat, makespan: float) -> None:
    state = cut.state
    sharpness = state.sharpness = min(heat.sharpness, _MOST_EXPONENT / makespan)
    state.load_price, state.foresight = sharpness * heat.load_weight, sharpness * heat.foresight
    state.origin = exp(-sharpness * makespan / 32) ** 16
    warmth = sharpness * heat.temperature
    state.uphill_from = exp(warmth / 2)
    for index in range(len(cut.noise)):
        noise = cut.noise[index]
        noise.luck, noise.leeway = exp(warmth * noise.log_draw), exp(warmth * noise.draw)
    for index in range(0 if state.learns else len(cut.options)):
        option = cut.options[index]
        option.weight, option.price = exp(sharpness * option.time), exp(state.load_price * option.time)


@kernel
def _final_slowness(shop: Shop, menu: Menu, plan: Plan, skills: np.ndarray) -> None:
    for index in range(len(skills)):
        skills[index].final = skills[index].last = 0.0
    for operation in range(len(plan.option)):
        option = menu.options[plan.option[operation]]
        skills[option.skill].final += 1.0 if shop.curve.by_count else option.time  # its experience, for a moment
    for index in range(len(skills)):
        skill = skills[index]
        skill.final = 1 / skill_efficiency(shop, index, skill.final) if skill.final else shop.skill_cost[index]
        skill.slowness = skill.final


@kernel
def _load(menu: Menu, chain: Chain, backward: bool) -> None:
    """Fills the slots. With learning, they take the decoder's durations, which others' moves then leave as they are."""
    cut, plan, operations = chain.cut, chain.plan, len(menu.job)
    for position in range(operations - 1, -1, -1):
        slot, operation = cut.slots[operations - 1 - position if backward else position], plan.order[position]
        slot.operation, slot.job = operation, menu.job[operation]
        slot.first_option, slot.options = menu.first[operation], menu.first[operation + 1] - menu.first[operation]
        option = menu.options[plan.option[operation]]
        if menu.learns:
            skill, duration = cut.skills[option.skill], chain.end[operation] - chain.start[operation]
            following, skill.slowness = skill.slowness, duration / option.time if option.time > 0 else skill.slowness
            slot.slowness_beyond = skill.slowness if backward else following
            skill.last = skill.last or skill.slowness
            price_with_learning(cut.state, option, duration, option.time * skill.last)
        take(slot, option, plan.option[operation])
    for index in range(len(cut.skills) if backward else 0):
        cut.skills[index].slowness = cut.skills[index].final


@kernel
def _reorder(menu: Menu, chain: Chain, lateness: float, share: float) -> None:
    """Another order of the same graph, by a time between earliest and latest. Each order offers other moves."""
    order, keys, tail = chain.plan.order, chain.keys, chain.tail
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
