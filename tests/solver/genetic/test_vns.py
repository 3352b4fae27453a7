import pytest
from operator_bench import LINEUP, Bench, compiled

from instances.model import Instance
from solver.genetic.evolution import vns
from solver.kernels.shop import MACHINES


@compiled
def improve(search, lineup, trace, genes, makespan, rounds):
    return vns(search, lineup, trace, genes, makespan, rounds)


@pytest.mark.parametrize(
    ("other_time", "machine", "makespan", "evaluations"),
    [(4, 1, 4, 4), (5, 1, 5, 2), (6, 0, 5, 2)],
    ids=["better is kept and restarts", "equal is kept and moves on", "worse is dropped and moves on"],
)
def test_a_round_accepts(other_time, machine, makespan, evaluations):
    """Exchange makes no difference here, Replace has one move, and Change has none."""
    bench = Bench(Instance.from_jobs("two ways", 3, [[[(0, 5), (1, other_time)]], [[(2, 1)]]]), 1)
    bench.one[1:, 0] = 0
    assert improve(bench.search, LINEUP, bench.trace, bench.one, 5.0, 1) == bench.makespan(bench.one) == makespan
    assert (bench.one[MACHINES, 0], bench.search.meter.state["evaluations"]) == (machine, evaluations)


def test_each_round_tries_all_three_neighbourhoods():
    bench = Bench(Instance.from_jobs("no time", 1, [[[(0, 0, 0), (0, 1, 0)]]] * 2, 2), 1)
    improve(bench.search, LINEUP, bench.trace, bench.one, 0.0, 7)
    assert bench.search.meter.state["evaluations"] == 3 * 7
