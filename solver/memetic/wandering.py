"""Annealing in which the exact decoder judges every move. It needs no critical path, so it suits any objective."""

import math
from typing import Any, NamedTuple

import numpy as np

from solver.compiled_search import run_metered, start_search
from solver.interface import Task
from solver.kernels.compiling import entry, inlined
from solver.kernels.loading import compile_together
from solver.kernels.meter import STEPS, end_generation, spent, stopped
from solver.kernels.randomness import Random, below, uniform
from solver.kernels.records import records
from solver.kernels.search import Search, evaluate
from solver.kernels.shop import GENE, Genes, new_genes
from solver.memetic.descent import shift
from solver.memetic.plans import Menu, Plan, copy_plan, new_menu, write_genes
from solver.memetic.population import Population
from solver.schedule import Schedule

_UPHILL = 0.25, 0.002  # the share of worse moves that is taken, at the start and at the end
_STEPS_A_PAIR = 400  # of operations; beyond that, several annealings do better than one
_GENERATION = 1500  # steps


class Wanderer(NamedTuple):
    state: Any  # one record
    plan: Plan
    trial: Plan
    genes: Genes


def pursue(task: Task) -> Schedule:
    search = start_search(task, enough=0.0)
    menu, meter = new_menu(search.shop, dual=task.instance.workers > 0), search.meter
    population = Population(menu, 1, np.random.Generator(np.random.PCG64(task.seed % 2**64)))
    plans = (Plan(*np.zeros((2, len(menu.job)), GENE)) for _ in range(2))
    wanderer = Wanderer(records(1, reals="temperature")[0], *plans, new_genes(search.shop))
    compile_together([(wander, search, menu, wanderer, 0.0, 0), *population.calls()])
    longest, (hot, cold) = _STEPS_A_PAIR * len(menu.job) ** 2, _UPHILL

    def run() -> None:
        while not meter.state["stopped"]:
            first, began, steps, part = population.stranger(), spent(meter), 0, 0.0
            wanderer.plan.order[:], wanderer.plan.option[:], wanderer.state["temperature"] = *first, 0
            while part < 1 and not meter.state["stopped"]:
                wander(search, menu, wanderer, round(hot * (cold / hot) ** part, 7), _GENERATION)
                steps += _GENERATION
                part = max(steps / max(longest, STEPS * _GENERATION), (spent(meter) - began) / (1.001 - began))

    return run_metered(task, meter, run)


@entry
def wander(search: Search, menu: Menu, wanderer: Wanderer, uphill: float, steps: int) -> None:
    """The temperature is steered so that this share of the worse moves is taken, whatever the objective's scale."""
    state, plan, trial = wanderer.state, wanderer.plan, wanderer.trial
    write_genes(menu, plan, wanderer.genes)
    value = evaluate(search, wanderer.genes)
    for _ in range(steps):
        if stopped(search.meter):
            break
        copy_plan(plan, trial)
        _move(menu, trial, search.random)
        write_genes(menu, trial, wanderer.genes)
        loss = evaluate(search, wanderer.genes) - value
        taken = loss <= 1e-12 * value
        if not taken:
            state.temperature = state.temperature or loss
            taken = uniform(search.random) < math.exp(-loss / state.temperature)
            state.temperature *= 1 - 0.02 * (taken - uphill)
        if taken:
            copy_plan(trial, plan)
            value += loss
    end_generation(search.meter)


@inlined
def _move(menu: Menu, plan: Plan, random: Random) -> None:
    """An operation takes another place, another option, or both; sometimes a second one takes another option too."""
    position, kind = below(random, len(plan.order)), below(random, 8)
    operation = plan.order[position]
    if kind < 5:
        _another_option(menu, plan, operation, random)
    if kind == 0:
        _another_option(menu, plan, plan.order[below(random, len(plan.order))], random)
    if kind >= 3 or menu.first[operation + 1] == menu.first[operation] + 1:
        step, last = 2 * below(random, 2) - 1, position
        while 0 <= last + step < len(plan.order) and menu.job[plan.order[last + step]] != menu.job[operation]:
            last += step
        if last != position:
            shift(plan.order, position, position + step * (1 + below(random, abs(last - position))), step)


@inlined
def _another_option(menu: Menu, plan: Plan, operation: int, random: Random) -> None:
    first, end = np.int64(menu.first[operation]), np.int64(menu.first[operation + 1])
    plan.option[operation] = first + below(random, end - first)  # type: ignore[arg-type]
