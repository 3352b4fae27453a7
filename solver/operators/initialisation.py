"""The article's mixed initial population."""

import numpy as np

from solver.compiler.compiling import inlined, kernel, shared
from solver.compiler.loading import Call
from solver.kernels.allocation import NONE, random_skill, shortest_choice
from solver.kernels.decoder import fill, later
from solver.kernels.meter import stopped
from solver.kernels.randomness import below, uniform
from solver.kernels.search import Search, evaluate
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, Shop, copy_genes, operations_by_position
from solver.operators.lineup import FIRST_OWN, Lineup, apply_own

_MIXED_RULES = 0

RANDOM_JOB = 0
MOST_WORK_LEFT = 1
MOST_OPERATIONS_LEFT = 2
# Any ten individuals in a row hold the three rules as 30, 30 and 40 per cent.
_RULE_CYCLE = (2, 1, 0, 2, 1, 0, 2, 1, 0, 2)


def initialisation_call(search: Search, lineup: Lineup) -> Call:
    """What readies `initialise`."""
    return initialise, search, lineup, lineup.starts, lineup.bench.values


@shared
def initialise(search: Search, lineup: Lineup, population: Genes, makespans: np.ndarray) -> None:
    """The lineup's initialisations take turns. A user's is handed a random individual, and without any all are so.

    By the mixed rules, half of the machine rows and half of the worker rows balance load; the mixes are independent.
    """
    kinds = len(lineup.initialisations)
    for index in range(len(population)):
        genes = population[index]
        number = lineup.initialisations[index % kinds] if kinds else NONE
        if index < len(lineup.starts):
            copy_genes(lineup.starts[index], genes)
        elif not _has_ended(search):
            own_index = index // max(1, kinds)
            # It is shifted every ten, so that each sequence rule meets every allocation rule.
            turn = own_index + own_index // 10
            is_mixed = number == _MIXED_RULES
            rule = _RULE_CYCLE[own_index % 10] if is_mixed else RANDOM_JOB
            balance_machines = is_mixed and turn % 2 == 0
            balance_workers = is_mixed and (own_index // 2 + own_index // 20 + turn) % 2 == 0
            create(search, genes, rule, balance_machines, balance_workers)
            if number >= FIRST_OWN:
                apply_own(search, lineup, number, genes, genes, 1)
        if _has_ended(search):
            return
        makespans[index] = evaluate(search, genes)


@inlined
def _has_ended(search: Search) -> bool:
    """A user's operator may spend the whole budget on partial solutions, and a run needs a whole one."""
    return stopped(search.meter) and search.meter.state.best < np.inf


@inlined
def create(search: Search, genes: Genes, rule: int, balance_machines: bool, balance_workers: bool) -> None:
    shop = search.shop
    decoding = search.decoding
    order = search.scratch.own_order
    _draw_sequence(search, genes, rule)
    operations_by_position(shop.job_start, genes[SEQUENCE], decoding.upcoming, order)
    machine_load = decoding.machine_free
    worker_load = decoding.worker_free
    fill(machine_load, 0.0)
    fill(worker_load, 0.0)
    for position in range(genes.shape[1]):
        operation = order[position]
        first = shop.choice_start[operation]
        end = shop.choice_start[operation + 1]
        if balance_machines:
            choice = _least_loaded(search, first, end, shop.choice_machine, shop.choice_time, machine_load)
        else:
            choice = first + below(search.random, end - first)
        if balance_workers:
            first = shop.skill_start[choice]
            end = shop.skill_end[choice]
            skill = _least_loaded(search, first, end, shop.skill_worker, shop.skill_cost, worker_load)
        else:
            skill = random_skill(shop, choice, search.random)
        genes[MACHINES, operation] = choice
        genes[WORKERS, operation] = skill


@inlined
def _least_loaded(search: Search, first: int, end: int, ids: np.ndarray, costs: np.ndarray, loads: np.ndarray) -> int:
    """Kacem's rule: the least cost plus load so far, ties drawn at random. The cost joins the load."""
    best = NONE
    lowest = np.inf
    ties = 0
    for index in range(first, end):
        total = loads[ids[index]] + costs[index]
        if total < lowest:
            best = index
            lowest = total
            ties = 1
        elif total == lowest:
            ties += 1
            if below(search.random, ties) == 0:
                best = index
    loads[ids[best]] = lowest
    return best


@inlined
def _priority(shop: Shop, operation: int, rule: int) -> float:
    """What an operation adds to its job's priority. No machine is chosen yet, so work is the shortest basic time."""
    return shop.choice_time[shortest_choice(shop, operation, NONE)] if rule == MOST_WORK_LEFT else 1.0


@kernel
def _draw_sequence(search: Search, genes: Genes, rule: int) -> None:
    """A job takes part once the work placed so far could last until its release. Sooner, it would hold up the rest."""
    shop = search.shop
    upcoming = search.decoding.upcoming
    waiting = search.scratch.job_heap
    keys = search.scratch.job_keys
    jobs = len(waiting)
    at_once = min(len(shop.machine_ids), len(shop.worker_ids))
    clock = shop.release[shop.arrivals[0]]
    size = 0
    for job in range(jobs):
        size += shop.release[job] <= clock
        waiting[job] = shop.arrivals[job]
        upcoming[job] = shop.job_start[job]
        keys[job, 0] = 0.0
        keys[job, 1] = uniform(search.random)
        for operation in range(shop.job_start[job], shop.job_start[job + 1]):
            keys[job, 0] += _priority(shop, operation, rule)
    for slot in range(size // 2, -1, -1):
        _sink(waiting, keys, slot, size)
    arrived = size
    for position in range(genes.shape[1]):
        while arrived < jobs and (size == 0 or shop.release[shop.arrivals[arrived]] <= clock):
            waiting[size] = shop.arrivals[arrived]
            clock = later(clock, shop.release[waiting[size]])
            _rise(waiting, keys, size)
            size += 1
            arrived += 1
        slot = below(search.random, size) if rule == RANDOM_JOB else 0
        job = waiting[slot]
        genes[SEQUENCE, position] = job
        keys[job, 0] -= _priority(shop, upcoming[job], rule)
        keys[job, 1] = uniform(search.random)
        if arrived < jobs:
            clock += _priority(shop, upcoming[job], MOST_WORK_LEFT) / at_once
        upcoming[job] += 1
        if upcoming[job] == shop.job_start[job + 1]:
            size -= 1
            waiting[slot] = waiting[size]
        if rule != RANDOM_JOB:
            _sink(waiting, keys, slot, size)


@inlined
def _precedes(keys: np.ndarray, job: int, other: int) -> bool:
    return keys[job, 0] > keys[other, 0] or (keys[job, 0] == keys[other, 0] and keys[job, 1] > keys[other, 1])


@inlined
def _rise(heap: np.ndarray, keys: np.ndarray, slot: int) -> None:
    """Takes the job that was put behind a heap into it."""
    while slot > 0 and _precedes(keys, heap[slot], heap[(slot - 1) >> 1]):
        parent = (slot - 1) >> 1
        heap[slot], heap[parent] = heap[parent], heap[slot]
        slot = parent


@kernel
def _sink(heap: np.ndarray, keys: np.ndarray, slot: int, size: int) -> None:
    """Restores a heap of jobs, highest priority first; a key's second column breaks ties at random."""
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        if child + 1 < size and _precedes(keys, heap[child + 1], heap[child]):
            child += 1
        if not _precedes(keys, heap[child], heap[slot]):
            return
        heap[slot], heap[child] = heap[child], heap[slot]
        slot = child
