"""Counting evaluations against the budget, and keeping the best solution and the convergence history.

A search may be stopped after any evaluation, and never looks at the clock itself: it sees only `progress`, which
moves in steps. The evaluation count at each step (the *pace*) is all it takes to repeat a timed run exactly.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from solver.compiler.compiling import inlined, kernel
from solver.compiler.records import Struct
from solver.kernels.shop import Genes, Shop, copy_genes, new_genes
from solver.schedules.rows import Point

STEPS = 64
UNLIMITED = 2**62
_HISTORY_ROWS = 1024
_OPERATIONS_PER_LOOK = 8192  # decoded between two looks at the clock: some tens of microseconds

_STATE = np.dtype(
    [
        *[(name, np.int64) for name in ("evaluations", "generations", "step", "history_rows", "next_look", "stride")],
        *[(name, np.int64) for name in ("max_evaluations", "max_generations", "stopped")],
        *[(name, np.float64) for name in ("best", "started", "max_seconds", "lower_bound")],
    ],
    align=True,
)


@intrinsic
def now(typing_context: Any) -> Any:
    """Seconds on the clock of `time.clock_gettime(time.CLOCK_MONOTONIC)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        integer = ir.IntType(32)
        double = ir.DoubleType()
        timespec = cgutils.alloca_once(builder, word, size=2)
        prototype = ir.FunctionType(integer, [integer, timespec.type])
        read = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(read, [integer(time.CLOCK_MONOTONIC), timespec])
        seconds, nanoseconds = (builder.sitofp(builder.load(builder.gep(timespec, [word(i)])), double) for i in (0, 1))
        return builder.fadd(seconds, builder.fmul(nanoseconds, double(1e-9)))

    return types.float64(), generate


class Meter(Struct):
    state: Any  # one record of _STATE
    pace: np.ndarray
    history: np.ndarray  # evaluations, seconds and makespan at each improvement
    best: Genes


def new_meter(
    shop: Shop, generations: int | None, evaluations: int | None, seconds: float | None, pace: Sequence[int] = ()
) -> Meter:
    """With a recorded `pace`, the meter follows it instead of the clock."""
    state = np.zeros(1, dtype=_STATE)[0]
    best = new_genes(shop)
    steps = np.full(STEPS, UNLIMITED)
    if pace:
        steps[: len(pace)] = pace
    elif evaluations:
        steps[:] = [-(-evaluations * step // STEPS) for step in range(1, STEPS + 1)]
    state["best"] = np.inf
    state["lower_bound"] = -np.inf
    state["max_generations"] = generations or UNLIMITED
    state["max_evaluations"] = evaluations or UNLIMITED
    state["max_seconds"] = seconds or np.inf
    state["stride"] = max(1, _OPERATIONS_PER_LOOK // (best.shape[1] + 32))
    state["next_look"] = 0 if seconds else UNLIMITED
    return Meter(state, steps, np.zeros((_HISTORY_ROWS, 3)), best)


def history_of(meter: Meter) -> list[Point]:
    """Its improvements so far."""
    rows = meter.history[: meter.state["history_rows"]].tolist()
    return [Point(int(evaluations), seconds, value) for evaluations, seconds, value in rows]


def spent(meter: Meter) -> float:
    """`progress` for a search that Python steers, and finer: between two steps it goes on at the last one's pace."""
    state = meter.state
    if state["max_generations"] < UNLIMITED:
        return float(state["generations"] / state["max_generations"])
    step = int(meter.pace.searchsorted(state["evaluations"], "right"))
    since = int(state["evaluations"] - meter.pace[step - 1]) if step else 0
    return step / STEPS + min(1 / STEPS, since / projected_evaluations(meter))


def projected_evaluations(meter: Meter) -> float:
    """The evaluations that the whole budget would hold at the last step's pace; before the first, at least so far's."""
    evaluations = meter.state["evaluations"]
    if meter.state["max_generations"] < UNLIMITED:
        return np.inf
    marks = [0, *meter.pace[: meter.pace.searchsorted(evaluations, "right")][-2:].tolist()]
    return STEPS * max(1, marks[-1] - marks[-2] if len(marks) > 1 else int(evaluations))


@inlined
def begin(meter: Meter) -> None:
    meter.state.started = now()


@inlined
def stopped(meter: Meter) -> bool:
    return meter.state.stopped != 0


@inlined
def is_within(meter: Meter) -> bool:
    """For users' code, which may do much between two evaluations. It leaves the pace alone, so a replay is the same."""
    state = meter.state
    if state.max_seconds < np.inf and now() - state.started >= state.max_seconds:
        state.stopped = 1
    return not stopped(meter)


@inlined
def end_generation(meter: Meter) -> None:
    if not stopped(meter):
        meter.state.generations += 1
        if meter.state.generations >= meter.state.max_generations:
            meter.state.stopped = 1


@inlined
def progress(meter: Meter) -> float:
    """The share of the budget that is spent, in [0, 1]."""
    state = meter.state
    if state.max_generations < UNLIMITED:
        return state.generations / state.max_generations
    while state.step < STEPS and meter.pace[state.step] <= state.evaluations:
        state.step += 1
    return state.step / STEPS


@inlined
def count(meter: Meter, genes: Genes, makespan: float) -> None:
    """Books one evaluation."""
    state = meter.state
    state.evaluations += 1
    if makespan < state.best:
        _improve(meter, genes, makespan)
    if state.evaluations >= state.max_evaluations:
        state.stopped = 1
    if state.evaluations >= state.next_look:
        _look_at_clock(meter)


@kernel
def _look_at_clock(meter: Meter) -> None:
    state = meter.state
    state.next_look = state.evaluations + state.stride
    spent = (now() - state.started) / state.max_seconds
    while state.step < STEPS and spent * STEPS >= state.step + 1:
        meter.pace[state.step] = state.evaluations
        state.step += 1
    if spent >= 1:
        state.stopped = 1


@kernel
def _improve(meter: Meter, genes: Genes, makespan: float) -> None:
    state = meter.state
    history = meter.history
    state.best = makespan
    copy_genes(genes, meter.best)
    if makespan <= state.lower_bound:
        state.stopped = 1
    if state.history_rows == len(history):
        state.history_rows //= 2
        for row in range(state.history_rows):
            for column in range(3):
                history[row, column] = history[2 * row, column]
    row = state.history_rows
    history[row, 0] = state.evaluations
    history[row, 1] = now() - state.started
    history[row, 2] = makespan
    state.history_rows += 1
