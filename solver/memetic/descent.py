"""A descent that the exact decoder judges, for shops with learning.

There the order of a worker's operations on a machine changes their total duration, which no estimate of ours sees.
"""

import numpy as np

from solver.compiler.compiling import entry, inlined
from solver.kernels.decoder import time_operations
from solver.kernels.meter import count, end_generation, stopped
from solver.kernels.randomness import below
from solver.kernels.search import Search
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes
from solver.memetic.plans import Plan, Routing, write_genes


@entry
def descend(search: Search, routing: Routing, genes: Genes, plan: Plan, steps: int, times: np.ndarray) -> None:
    """Gives random operations another option, or another place within their job, and keeps what is no worse.

    `times` is scratch, by operation.
    """
    order = plan.order
    write_genes(routing, plan, genes)
    makespan = _evaluate(search, genes, times)
    for _ in range(steps):
        if stopped(search.meter):
            break
        if below(search.random, 4) == 0:
            makespan = _try_option(search, routing, genes, plan, makespan, times)
            continue
        source = below(search.random, len(order))
        step = 2 * below(search.random, 2) - 1
        job = genes[SEQUENCE, source]
        last = source
        while 0 <= last + step < len(order) and genes[SEQUENCE, last + step] != job:
            last += step
        if last == source:
            continue
        target = source + step * (1 + below(search.random, abs(last - source)))
        shift(genes[SEQUENCE], source, target, step)
        tried = _evaluate(search, genes, times)
        if tried <= makespan:
            makespan = tried
            shift(order, source, target, step)
        else:
            shift(genes[SEQUENCE], target, source, -step)
    end_generation(search.meter)


@inlined
def _evaluate(search: Search, genes: Genes, times: np.ndarray) -> float:
    """With the decoder that the two searches use, so that the first solve waits for no other to be compiled."""
    makespan = time_operations(search.shop, search.decoding, genes, times, times)
    count(search.meter, genes, makespan)
    return makespan


@inlined
def _try_option(
    search: Search, routing: Routing, genes: Genes, plan: Plan, makespan: float, times: np.ndarray
) -> float:
    operation = below(search.random, len(plan.order))
    first = np.int64(routing.first_option[operation])
    end = np.int64(routing.first_option[operation + 1])
    index = first + below(search.random, end - first)  # type: ignore[arg-type]
    genes[MACHINES, operation] = routing.options[index].choice
    genes[WORKERS, operation] = routing.options[index].skill
    tried = _evaluate(search, genes, times)
    if tried <= makespan:
        plan.option[operation] = index
    kept = routing.options[plan.option[operation]]
    genes[MACHINES, operation] = kept.choice
    genes[WORKERS, operation] = kept.skill
    return min(tried, makespan)


@inlined
def shift(values: np.ndarray, source: int, target: int, step: int) -> None:
    moved = values[source]
    while source != target:
        values[source] = values[source + step]
        source += step
    values[target] = moved
