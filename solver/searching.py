"""Running one compiled search, from a task to its schedule."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from instances.errors import InputError
from solver.decoding import decode_genes
from solver.interface import Task
from solver.kernels.compiling import compile_once
from solver.kernels.meter import UNLIMITED, new_meter
from solver.kernels.search import Search, new_search
from solver.layouts import floor_of, shop_of
from solver.schedule import Point, Schedule

_MAX_POPULATION_BYTES = 8 * 2**30


def require_memory(task: Task, solutions: int) -> None:
    if solutions * task.instance.operations * 12 > _MAX_POPULATION_BYTES:
        raise InputError(
            f"population_size is too large for {task.instance.operations:,} operations: it needs over 8 GiB"
        )


def run_search(task: Task, kernel: Callable[..., None], *arguments: Any, enough: float = -math.inf) -> Schedule:
    """Calls `kernel(search, *arguments)`. It stops early at a makespan of `enough`. Compiling is not timed."""
    shop, budget = shop_of(task.instance), task.budget
    meter = new_meter(shop, budget.generations, budget.evaluations, budget.seconds, task.pace)
    meter.state["lower_bound"] = enough
    search = new_search(shop, floor_of(task.instance), meter, task.seed)
    compile_once(kernel, search, *arguments)
    seconds = _run_interruptibly(kernel, search, arguments)
    state = meter.state
    history = meter.history[: state["history_rows"]].tolist()
    return replace(
        decode_genes(task.instance, meter.best),
        evaluations=int(state["evaluations"]),
        generations=int(state["generations"]),
        seconds=seconds,
        history=tuple(Point(int(evaluations), at, makespan) for evaluations, at, makespan in history),
        pace=tuple(meter.pace[meter.pace < UNLIMITED].tolist()) if budget.seconds else (),
    )


def _run_interruptibly(kernel: Callable[..., None], search: Search, arguments: tuple[Any, ...]) -> float:
    """Python handles Ctrl-C only between its own instructions, so the kernel gets a thread while this one waits."""
    outcome: list[float | BaseException] = []

    def work() -> None:
        try:
            kernel(search, *arguments)
            outcome.append(time.clock_gettime(time.CLOCK_MONOTONIC) - float(search.meter.state["started"]))
        except BaseException as error:
            outcome.append(error)

    thread = threading.Thread(target=work, name="shoptune-search", daemon=True)
    try:
        thread.start()
        thread.join()
    finally:
        search.meter.state["stopped"] = 1
    if isinstance(outcome[0], BaseException):
        raise outcome[0]
    return outcome[0]
