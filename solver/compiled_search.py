"""Running one compiled search, from a task to its schedule."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from instances.errors import InputError
from solver.decoding import decode_genes
from solver.host.interrupting import run_interruptibly
from solver.interface import Task
from solver.kernels.meter import UNLIMITED, history_of, new_meter
from solver.kernels.scoring import new_scoring
from solver.kernels.search import Search, new_search
from solver.kernels.shop import Genes
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.schedules.front import Front
from solver.schedules.schedule import Schedule

_MAX_POPULATION_BYTES = 8 * 2**30
_BRIEF_SEARCH = 10**6  # operations to decode: some milliseconds, so Ctrl-C can wait, and a thread would cost much


def require_memory(task: Task, solutions: int) -> None:
    if solutions * task.instance.operations * 12 > _MAX_POPULATION_BYTES:
        raise InputError(
            f"population_size is too large for {task.instance.operations:,} operations: it needs over 8 GiB"
        )


def start_search(task: Task, enough: float = -math.inf) -> Search:
    """It will stop early at a makespan of `enough`."""
    shop = shop_of(task.instance)
    budget = task.budget
    meter = new_meter(shop, budget.generations, budget.evaluations, budget.seconds, task.pace)
    meter.state["lower_bound"] = enough
    scoring = new_scoring(task.instance, shop, task.objective)
    return new_search(shop, decoder_state_of(task.instance), scoring, meter, task.seed)


def run_metered(
    task: Task,
    search: Search,
    run: Callable[[], None],
    may_hang: bool = False,
    found: Callable[[], Iterable[Genes]] = tuple,
) -> Schedule | Front:
    """The best schedule that the `search` has seen once `run` ends. With users' code in it, it `may_hang`.

    If the task is to find a front, that is made of the solutions that were `found`.
    """
    meter = search.meter
    state = meter.state

    def timed() -> float:
        state["started"] = time.clock_gettime(time.CLOCK_MONOTONIC)
        run()
        return time.clock_gettime(time.CLOCK_MONOTONIC) - float(state["started"])

    def stop() -> None:
        state["stopped"] = 1

    is_brief = (task.budget.evaluations or UNLIMITED) * task.instance.operations <= _BRIEF_SEARCH
    seconds = timed() if is_brief and not may_hang else run_interruptibly(timed, stop)
    effort: dict[str, Any] = {
        "evaluations": int(state["evaluations"]),
        "generations": int(state["generations"]),
        "seconds": seconds,
        "pace": tuple(meter.pace[meter.pace < UNLIMITED].tolist()) if task.budget.seconds else (),
    }
    if task.objective.front:
        return Front(tuple(decode_genes(task.instance, search, genes, task.objective) for genes in found()), **effort)
    best = decode_genes(task.instance, search, meter.best, task.objective)
    return replace(best, history=tuple(history_of(meter)), **effort)
