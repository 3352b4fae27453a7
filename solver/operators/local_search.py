"""What VNS and annealing share: evaluating a neighbour, and then keeping or dropping it."""

import numpy as np

from solver.compiler.compiling import inlined, shared
from solver.compiler.loading import Call
from solver.kernels.allocation import NONE
from solver.kernels.incremental.moves import (
    begin_trial,
    keep_move,
    makespan_within,
    position_of,
    reallocate,
    swap_jobs,
    trace_solution,
)
from solver.kernels.incremental.trace import Trace
from solver.kernels.meter import count
from solver.kernels.search import Search, evaluate
from solver.kernels.shop import NO_GENES, WORKERS, Genes
from solver.operators.lineup import ANYTHING, SWAPPED, Lineup
from solver.operators.neighbourhoods import Move, undo


def local_search_calls(search: Search, trace: Trace) -> list[Call]:
    """The shared entries that a local search needs, besides those that evaluate a whole solution."""
    return [(_evaluate_move, search, trace, NO_GENES, 0, 0, 0, 0.0), (start_from, search, trace, NO_GENES)]


@shared
def start_from(search: Search, trace: Trace, genes: Genes) -> None:
    """Begins a local search at a solution that has been evaluated."""
    if len(trace.order):
        trace_solution(search.shop, search.decoding, trace, genes)


@inlined
def evaluate_move(search: Search, trace: Trace, genes: Genes, move: Move, limit: float) -> float:
    """Spends an evaluation on `genes`, in which the move is made. A value above `limit` may be given as infinity.

    The `limit` is at least the current solution's value. Call `keep` or `drop` next.
    """
    if move.kind == ANYTHING or not trace.state.in_use:
        return evaluate(search, genes)
    return _evaluate_move(search, trace, genes, move.kind, move.place, move.first, limit)


@shared
def _evaluate_move(
    search: Search, trace: Trace, genes: Genes, kind: int, place: int, first: int, limit: float
) -> float:
    shop = search.shop
    skill = NONE
    if kind == SWAPPED:
        low = min(place, first)
        high = max(place, first)
    else:
        low = high = position_of(trace, place)
        skill = np.int64(genes[WORKERS, place])  # type: ignore[assignment]
    begin_trial(shop, search.decoding.table, trace, low, high)
    _follow(search, trace, genes, Move(kind, place, first, 0))
    if not trace.state.in_use:  # following the move has ended that
        return evaluate(search, genes)
    value = makespan_within(shop, search.decoding.table, trace, skill, limit)
    count(search.meter, genes, value)
    return value


@inlined
def keep(search: Search, trace: Trace, genes: Genes, move: Move) -> None:
    if move.kind == ANYTHING:
        start_from(search, trace, genes)
    elif trace.state.in_use:
        keep_move(trace)


@inlined
def drop(search: Search, lineup: Lineup, trace: Trace, genes: Genes, move: Move) -> None:
    undo(lineup, genes, move)
    if trace.state.in_use and move.kind != ANYTHING:
        _follow(search, trace, genes, move)


@inlined
def _follow(search: Search, trace: Trace, genes: Genes, move: Move) -> None:
    """Brings the trace in step with `genes`, after the move has been made or undone."""
    if move.kind == SWAPPED:
        swap_jobs(trace, min(move.place, move.first), max(move.place, move.first))
    else:
        reallocate(search.shop, trace, genes, move.place)
