"""A solution as the memetic solver holds it, and the options that it is made of.

Jobs, machines and workers are all *resources* here, numbered in that order. In FJSP every option has the same worker,
whom the kernels skip.
"""

from itertools import pairwise

import numpy as np

from solver.compiler.compiling import entry, inlined
from solver.compiler.records import Struct, records
from solver.kernels.decoder import fill, later
from solver.kernels.shop import GENE, MACHINES, SEQUENCE, WORKERS, Genes, Shop

_MOST_OPTIONS = 64  # of one operation
# How much longer an option counts for each shorter one on its machine, so that many machines are kept.
_CROWDING = 0.015


class Routing(Struct):
    """The ways to do each operation: its options, shortest first. With learning, `time` is the basic time.

    `weight` and `price` are for the annealing to fill in.
    """

    options: np.ndarray
    first_option: np.ndarray  # by operation
    job: np.ndarray  # by operation
    first_worker: int  # among the resources
    resource_count: int
    dual: bool  # whether the shop is dual-resource constrained: an operation needs a worker as well as a machine
    learns: bool


class Plan(Struct):
    order: np.ndarray  # operations by position; each job's in their own order
    option: np.ndarray  # by operation


def new_plan(routing: Routing) -> Plan:
    """A plan that is yet to be filled in."""
    operations = len(routing.job)
    return Plan(order=np.zeros(operations, GENE), option=np.zeros(operations, GENE))


def plan_of(routing: Routing, genes: Genes) -> Plan:
    """An operation whose option is not among the routing's takes the shortest on its machine, or else of all."""
    plan = new_plan(routing)
    plan.order[np.argsort(genes[SEQUENCE], kind="stable")] = np.arange(len(plan.order))
    for operation, (first, end) in enumerate(pairwise(routing.first_option.tolist())):
        options = routing.options[first:end]
        on_machine = options["choice"] == genes[MACHINES, operation]
        is_same = on_machine & (options["skill"] == genes[WORKERS, operation])
        plan.option[operation] = first + np.argmax(is_same if is_same.any() else on_machine)
    return plan


def new_routing(shop: Shop, dual: bool) -> Routing:
    jobs = len(shop.job_start) - 1
    operations = len(shop.choice_start) - 1
    machines = len(shop.machine_ids)
    crews = shop.skill_end - shop.skill_start
    choice = np.repeat(np.arange(len(crews)), crews)
    rank = np.arange(len(choice)) - (np.cumsum(crews) - crews)[choice]
    skill = shop.skill_start[choice] + rank
    operation = np.repeat(np.arange(operations), np.diff(shop.choice_start))[choice]
    time = shop.choice_time[choice] if shop.learns else shop.skill_cost[skill]
    duration = time * shop.skill_cost[skill] if shop.learns else time
    # Ties are spread by a hash, or the options that are kept would all be on the first machines and workers.
    spread = np.arange(len(skill)) * 2654435761 % 2**32
    by_machine = np.lexsort((spread, duration, choice))
    by_worth = by_machine[np.lexsort((spread, duration[by_machine] * (1 + _CROWDING * rank), operation))]
    kept = by_worth[np.arange(len(skill)) - np.searchsorted(operation, operation) < _MOST_OPTIONS]
    kept = kept[np.lexsort((duration[kept], operation[kept]))]
    options = records(len(kept), ids="machine worker choice skill", reals="time weight price")
    options["machine"] = jobs + shop.choice_machine[choice[kept]]
    options["worker"] = jobs + machines + dual * shop.skill_worker[skill[kept]]
    options["choice"] = choice[kept]
    options["skill"] = skill[kept]
    options["time"] = time[kept]
    first = np.searchsorted(operation[kept], np.arange(operations + 1)).astype(GENE)
    job = np.repeat(np.arange(jobs), np.diff(shop.job_start)).astype(GENE)
    return Routing(options, first, job, jobs + machines, int(options["worker"].max()) + 1, dual, shop.learns)


@inlined
def copy_plan(source: Plan, target: Plan) -> None:
    for index in range(len(source.order)):
        target.order[index] = source.order[index]
        target.option[index] = source.option[index]


@inlined
def write_genes(routing: Routing, plan: Plan, genes: Genes) -> None:
    for index in range(len(plan.order)):
        option = routing.options[plan.option[index]]
        genes[SEQUENCE, index] = routing.job[plan.order[index]]
        genes[MACHINES, index] = option.choice
        genes[WORKERS, index] = option.skill


@entry
def balance(routing: Routing, plan: Plan, free: np.ndarray) -> None:
    """Gives each operation in turn the option that ends it first, durations counting double. `free` is by resource."""
    fill(free, 0.0)
    for position in range(len(plan.order)):
        operation = plan.order[position]
        lowest = np.inf
        job = routing.job[operation]
        for index in range(routing.first_option[operation], routing.first_option[operation + 1]):
            option = routing.options[index]
            cost = later(free[job], later(free[option.machine], free[option.worker])) + 2 * option.time
            if cost < lowest:
                lowest = cost
                plan.option[operation] = index
        option = routing.options[plan.option[operation]]
        free[job] = free[option.machine] = lowest - option.time
        free[option.worker] = free[job] if routing.dual else 0.0


@entry
def distance(routing: Routing, one: Plan, other: Plan, counts: np.ndarray, places: np.ndarray) -> float:
    """Operations on different machines, plus half the places by which the rest are shifted on theirs.

    `counts` is scratch by resource, and `places` by operation.
    """
    total = 0.0
    for turn in range(2):
        order = other.order if turn else one.order
        fill(counts, 0.0)
        for position in range(len(order)):
            operation = order[position]
            machine = routing.options[one.option[operation]].machine
            if machine != routing.options[other.option[operation]].machine:
                total += 1
                continue
            total += turn * abs(counts[machine] - places[operation])
            places[operation] = counts[machine]
            counts[machine] += 1
    return total / 2
