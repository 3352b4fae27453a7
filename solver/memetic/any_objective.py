"""Annealing in which the exact decoder judges every move. It needs no critical path, so it suits any objective."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from solver.compiled_search import run_metered, start_search
from solver.compiler.compiling import entry, inlined
from solver.compiler.loading import compile_together
from solver.compiler.records import Struct, records
from solver.decoding import genes_of
from solver.interface import Task
from solver.kernels.allocation import NONE
from solver.kernels.meter import end_generation, spent, stopped
from solver.kernels.objectives import scoring_calls
from solver.kernels.randomness import Random, below, uniform
from solver.kernels.search import Search, evaluate
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, new_genes
from solver.memetic.archive import MaybeArchive, admit, is_news, judged
from solver.memetic.descent import shift
from solver.memetic.plans import Plan, Routing, copy_plan, new_plan, new_routing, plan_of, write_genes
from solver.memetic.population import Population
from solver.schedules.front import Front
from solver.schedules.schedule import Schedule

# The share of worse moves that is taken, at the start and when the quench begins. Jobs' ends make a rougher landscape.
_UPHILL = (0.07, 0.002)
_ROUGH_UPHILL = (0.22, 0.006)
_ROUGH = {"makespan", "tardiness", "earliness_tardiness"}
_ON_LOADS, _ON_ENDS = 3.0, 1.0  # the guidance for each unit of the largest load's weight, and of the makespan's
_ON_WORK, _ON_LATE_WORK = 2.0, 1.0  # the price of a machine's mean work, for the makespan and for each job's lateness
_QUENCH = 0.8  # of an annealing; from there on the temperature falls by `_QUENCHED`
_QUENCHED = 1e-4
_FADE = 3  # the guidance fades in this last part of the time before the quench: a third
_STEPS_A_PAIR = 100  # of operations; beyond that, several annealings do better than one
_FEWEST_STEPS = 4000  # of an annealing
_FROM_START = 0.25  # of the budget, at most, for improving a given start
_GENERATION = 200  # steps


class Chain(Struct):
    """The annealing's Markov chain."""

    state: Any  # one record
    plan: Plan
    best: Plan  # of this annealing
    genes: Genes


def new_chain(search: Search, routing: Routing) -> Chain:
    search.scoring.weights["sums"] = 1  # the guidance needs the loads
    state = records(1, reals="temperature best guided on_work on_loads on_ends")[0]
    return Chain(state, new_plan(routing), new_plan(routing), new_genes(search.shop))


def guide(search: Search, chain: Chain, given: Mapping[str, float]) -> None:
    """Sets the chain's guidance for objectives with the `given` weights."""
    weights = defaultdict(float, given)
    at_once = min(len(search.shop.machine_ids), len(search.shop.worker_ids))
    lateness = (weights["tardiness"] + weights["earliness_tardiness"]) * search.scoring.jobs["weight"].sum()
    chain.state["on_loads"] = _ON_LOADS * weights["max_load"]
    chain.state["on_ends"] = _ON_ENDS * weights["makespan"]
    chain.state["on_work"] = (_ON_WORK * weights["makespan"] + _ON_LATE_WORK * lateness) / at_once


def anneal_objective(task: Task) -> Schedule | Front:
    """Minimises the task's objective by one annealing after another, each from a random plan."""
    search = start_search(task, enough=0.0)
    routing = new_routing(search.shop, dual=task.instance.workers > 0)
    meter = search.meter
    population = Population(routing, 1, np.random.Generator(np.random.PCG64(task.seed % 2**64)))
    chain = new_chain(search, routing)
    state, plan, best = chain.state, chain.plan, chain.best
    guide(search, chain, dict(task.objective.weights))
    scoring = scoring_calls(search.shop, search.decoding, search.scoring)
    compile_together([*scoring, (metropolis, search, routing, chain, 0.0, 0, None), *population.calls()])
    longest = max(_FEWEST_STEPS, _STEPS_A_PAIR * len(routing.job) ** 2)
    hot, cold = _ROUGH_UPHILL if _ROUGH & dict(task.objective.weights).keys() else _UPHILL

    def anneal(guided: float) -> None:
        """The guidance fades, since its optimum is not the objective's."""
        began = spent(meter)
        steps = 0
        part = 0.0
        frozen = None
        copy_plan(population.random_plan(), plan)
        state["temperature"] = 0.0
        state["best"] = np.inf
        while part < 1 and not meter.state["stopped"]:
            uphill = round(hot * (cold / hot) ** (part / _QUENCH), 7)  # processors differ in a power's last bit
            if part >= _QUENCH:
                if frozen is None:
                    copy_plan(best, plan)
                    frozen = float(state["temperature"])
                state["temperature"] = frozen * round(_QUENCHED ** ((part - _QUENCH) / (1 - _QUENCH)), 9)
                uphill = 0.0
            state["guided"] = guided * min(1.0, max(0.0, _FADE * (1 - part / _QUENCH)))
            metropolis(search, routing, chain, uphill, _GENERATION, None)
            steps += _GENERATION
            part = max(steps / longest, (spent(meter) - began) / (1.001 - began))

    def descend_from(start: Schedule) -> None:
        """Heat would melt it, so it gets only moves that are no worse."""
        copy_plan(plan_of(routing, genes_of(task.instance, start)), plan)
        for _ in range(longest // _GENERATION):
            if not meter.state["stopped"] and spent(meter) < _FROM_START:
                metropolis(search, routing, chain, 0.0, _GENERATION, None)

    def run() -> None:
        if task.start:
            descend_from(task.start)
        for guided in itertools.cycle((1.0, 0.3, 0.0)):
            if meter.state["stopped"]:
                return
            anneal(guided)

    return run_metered(task, search, run)


@entry
def metropolis(
    search: Search, routing: Routing, chain: Chain, uphill: float, steps: int, archive: MaybeArchive
) -> None:
    """An operation takes another place, another option, or both; and may push another one off that option.

    Unless `uphill` is 0, the temperature is steered so that this share of the worse moves is taken, whatever the
    objective's scale. Where there are options, only their changes count: one of place may alter a value by a hair.
    An `archive` is offered every plan, and its aims take the place of the objective.
    """
    state = chain.state
    plan = chain.plan
    genes = chain.genes
    random = search.random
    order = plan.order
    has_options = len(routing.options) > len(plan.order)
    write_genes(routing, plan, genes)
    current = np.inf  # so the first step makes no move
    for _ in range(steps):
        source = below(random, len(order))
        kind = below(random, 8) if current < np.inf else NONE
        one = other = order[source]
        was = other_was = plan.option[one]
        target = source
        direction = 2 * below(random, 2) - 1
        if 0 <= kind < 5:
            _assign(routing, plan, genes, one, _drawn_option(routing, one, was, random))
        if 0 <= kind < 2:
            other = _rival(routing, plan, one, random)
            other_was = was if other == one else plan.option[other]
            _assign(routing, plan, genes, other, _drawn_option(routing, other, other_was, random))
        if kind >= 3 or (kind >= 0 and plan.option[one] == was):
            target = _drawn_place(genes, source, direction, random)
            shift(genes[SEQUENCE], source, target, direction)
        true = judged(search, archive, evaluate(search, genes))
        if archive is not None and is_news(archive):
            shift(order, source, target, direction)
            admit(archive, plan)
            shift(order, target, source, -direction)
        value = true + _guidance(search, state)
        loss = value - current
        taken = loss <= 1e-12 * value
        if not taken:
            steers = uphill > 0 and (plan.option[one] != was or not has_options)
            state.temperature = state.temperature or (loss if steers else 0.0)
            taken = uniform(random) < math.exp(-loss / state.temperature)
            state.temperature *= 1 - 0.02 * steers * (taken - uphill)
        if taken:
            shift(order, source, target, direction)
            current = value
            if true < state.best:
                state.best = true
                copy_plan(plan, chain.best)
        else:
            shift(genes[SEQUENCE], target, source, -direction)
            _assign(routing, plan, genes, other, other_was)
            _assign(routing, plan, genes, one, was)
        if stopped(search.meter):
            break
    end_generation(search.meter)


@inlined
def _guidance(search: Search, state: Any) -> float:
    """What a move brings before the objective shows it: less work, and relief for the second largest load or end."""
    scoring = search.scoring
    work = 0.0
    loads = 0.0
    ends = 0.0
    for machine in range(len(scoring.machines)):
        work += scoring.machines[machine].load
        loads += scoring.machines[machine].load ** 4
    for job in range(len(scoring.jobs) if state.on_ends else 0):
        ends += scoring.ends[search.shop.job_start[job + 1] - 1] ** 4
    loads = math.sqrt(math.sqrt(loads / len(scoring.machines)))
    ends = math.sqrt(math.sqrt(ends / len(scoring.jobs)))
    return state.guided * (state.on_work * work + state.on_loads * loads + state.on_ends * ends)


@inlined
def _assign(routing: Routing, plan: Plan, genes: Genes, operation: int, index: int) -> None:
    plan.option[operation] = index
    genes[MACHINES, operation] = routing.options[index].choice
    genes[WORKERS, operation] = routing.options[index].skill


@inlined
def _drawn_option(routing: Routing, operation: int, current: int, random: Random) -> int:
    """Another one, if there is; short ones more often."""
    first = np.int64(routing.first_option[operation])
    count = np.int64(routing.first_option[operation + 1] - routing.first_option[operation])
    if count == 1:
        return first  # type: ignore[return-value]
    drawn = first + min(below(random, count - 1), below(random, 2 * count))  # type: ignore[arg-type]
    return drawn + (drawn >= current)


@inlined
def _rival(routing: Routing, plan: Plan, operation: int, random: Random) -> int:
    """Some other operation on its machine, or with its worker; or else itself."""
    own = routing.options[plan.option[operation]]
    count = len(plan.order)
    by_worker = routing.dual and below(random, 2) == 0
    first = below(random, count)
    for step in range(count):
        other = np.uint32(first + step - count * (first + step >= count))
        theirs = routing.options[plan.option[other]]
        if other != operation and (theirs.worker == own.worker if by_worker else theirs.machine == own.machine):
            return other  # type: ignore[return-value]
    return operation


@inlined
def _drawn_place(genes: Genes, source: int, direction: int, random: Random) -> int:
    """Before it would pass another operation of its job."""
    last = source
    while 0 <= last + direction < genes.shape[1] and genes[SEQUENCE, last + direction] != genes[SEQUENCE, source]:
        last += direction
    return source if last == source else source + direction * (1 + below(random, abs(last - source)))
