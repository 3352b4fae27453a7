"""Variable neighbourhood search."""

from solver.compiler.compiling import kernel
from solver.kernels.allocation import NONE
from solver.kernels.meter import stopped
from solver.kernels.search import Search, evaluate
from solver.kernels.shop import Genes
from solver.operators.neighbourhoods import NEIGHBOURHOODS, draw_neighbour, undo


@kernel
def vns(search: Search, genes: Genes, makespan: float, rounds: int) -> float:
    """Improves a solution in place and returns its makespan.

    A round draws one neighbour from each neighbourhood in turn. A better one is kept and starts the round again,
    an equal one is kept, a worse one is dropped.
    """
    for _ in range(rounds):
        neighbourhood = 0
        while neighbourhood < NEIGHBOURHOODS:
            if stopped(search.meter):
                return makespan
            move = draw_neighbour(search.shop, genes, neighbourhood, search.random)
            value = makespan if move.place == NONE else evaluate(search, genes)
            if value > makespan:
                undo(genes, neighbourhood, move)
            neighbourhood = 0 if value < makespan else neighbourhood + 1
            makespan = min(makespan, value)
    return makespan
