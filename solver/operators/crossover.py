"""The article's three crossovers, with their repairs. Two parents become two offspring, in place."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from solver.compiler.compiling import inlined, kernel
from solver.kernels.allocation import NONE, choice_on, shortest_choice, skill_or_random
from solver.kernels.randomness import below, bits, other_than
from solver.kernels.search import Search
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, operations_by_position
from solver.operators.lineup import Lineup, apply_own

_POX = 0
_OF_MACHINES = 1
_OF_WORKERS = 2


@intrinsic
def trailing_zeros(typing_context: Any, word: Any) -> Any:
    """The position of the lowest set bit of an unsigned 64-bit `word`, or 64 if it is 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero_is_undefined = ir.IntType(1)(0)
        return builder.cttz(arguments[0], zero_is_undefined)

    return types.uint64(types.uint64), generate


@kernel
def cross(search: Search, lineup: Lineup, one: Genes, two: Genes) -> None:
    """All of the lineup's crossovers in turn."""
    are_orders_known = False
    for step in range(len(lineup.crossovers)):
        number = lineup.crossovers[step]
        keeps_sequences = _OF_MACHINES <= number <= _OF_WORKERS
        if keeps_sequences and not are_orders_known:
            note_orders(search, one, two)
        are_orders_known = keeps_sequences
        if number == _POX:
            cross_sequences(search, one, two)
        elif number == _OF_MACHINES:
            cross_machines(search, one, two)
        elif number != _OF_WORKERS:
            apply_own(search, lineup, number, one, two, 2)
        elif search.shop.crews:
            cross_workers(search, one, two)


@inlined
def note_orders(search: Search, one: Genes, two: Genes) -> None:
    """The operation at each position of both, which the crossovers of machines and of workers go by."""
    operations_by_position(search.shop.job_start, one[SEQUENCE], search.decoding.upcoming, search.scratch.own_order)
    operations_by_position(search.shop.job_start, two[SEQUENCE], search.decoding.upcoming, search.scratch.other_order)


@inlined
def cross_sequences(search: Search, one: Genes, two: Genes) -> None:
    """POX: each keeps the positions of one set of jobs, and takes the other jobs in the other parent's order."""
    kept = search.scratch.job_marks
    from_one = search.scratch.own_order
    from_two = search.scratch.other_order
    jobs = len(kept)
    if jobs < 2:
        return
    for job in range(jobs):
        kept[job] = below(search.random, 2)
    first = below(search.random, jobs)
    kept[first] = 1
    kept[other_than(search.random, 0, jobs, first)] = 0  # so that neither set is empty
    _list_moving_jobs(one, kept, from_one)
    _list_moving_jobs(two, kept, from_two)
    _fill_moving_jobs(one, kept, from_two)
    _fill_moving_jobs(two, kept, from_one)


@inlined
def _list_moving_jobs(genes: Genes, kept: np.ndarray, moving: np.ndarray) -> None:
    size = np.uint64(0)
    for position in range(genes.shape[1]):
        job = genes[SEQUENCE, position]
        moving[size] = job  # overwritten next if the job is kept: cheaper than a branch that cannot be predicted
        size += np.uint64(1 - kept[job])


@inlined
def _fill_moving_jobs(genes: Genes, kept: np.ndarray, moving: np.ndarray) -> None:
    taken = np.uint64(0)
    for position in range(genes.shape[1]):
        job = genes[SEQUENCE, position]
        moves = 1 - kept[job]
        genes[SEQUENCE, position] = job * kept[job] + moving[taken] * moves
        taken += np.uint64(moves)


@inlined
def cross_machines(search: Search, one: Genes, two: Genes) -> None:
    """Multi-point: the machines at the positions of a random 0-1 vector change places."""
    shop = search.shop
    scratch = search.scratch
    for block in range(0, one.shape[1], 64):
        vector = bits(search.random)
        while vector:
            position = block + np.int64(trailing_zeros(vector))
            vector &= vector - np.uint64(1)
            if position >= one.shape[1]:
                break
            own = scratch.own_order[position]
            other = scratch.other_order[position]
            own_machine = shop.choice_machine[one[MACHINES, own]]
            other_machine = shop.choice_machine[two[MACHINES, other]]
            if own_machine != other_machine:
                _take_machine(search, one, own, other_machine)
                _take_machine(search, two, other, own_machine)


@inlined
def _take_machine(search: Search, genes: Genes, operation: int, machine: int) -> None:
    """An illegal machine gives way to the one with the shortest basic time, and an illegal worker to a random one."""
    shop = search.shop
    choice = choice_on(shop, operation, machine)
    if choice == NONE:
        choice = shortest_choice(shop, operation, NONE)
    if choice != genes[MACHINES, operation]:
        worker = shop.skill_worker[genes[WORKERS, operation]]
        genes[MACHINES, operation] = choice
        genes[WORKERS, operation] = skill_or_random(shop, choice, worker, search.random)


@inlined
def cross_workers(search: Search, one: Genes, two: Genes) -> None:
    """Two-point: the workers between two positions change places; an illegal one gives way to a random one."""
    shop = search.shop
    scratch = search.scratch
    random = search.random
    first = below(random, one.shape[1])
    second = below(random, one.shape[1])
    for position in range(min(first, second), max(first, second) + 1):
        own = scratch.own_order[position]
        other = scratch.other_order[position]
        own_worker = shop.skill_worker[one[WORKERS, own]]
        other_worker = shop.skill_worker[two[WORKERS, other]]
        if own_worker != other_worker:
            one[WORKERS, own] = skill_or_random(shop, one[MACHINES, own], other_worker, random)
            two[WORKERS, other] = skill_or_random(shop, two[MACHINES, other], own_worker, random)
