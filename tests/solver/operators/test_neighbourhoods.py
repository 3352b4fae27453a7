import numpy as np
import pytest
from operator_bench import NEIGHBOUR, Bench, flexible_bench

from instances.model import Instance
from solver.kernels.shop import MACHINES, WORKERS
from solver.operators.neighbourhoods import CHANGE, EXCHANGE, REPLACE


@pytest.fixture(params=range(8))
def bench(request):
    return flexible_bench(request.param)


def neighbours(bench, neighbourhood):
    return [bench.applied(NEIGHBOUR, neighbourhood)[0] for _ in range(60)]


def test_exchange_swaps_two_genes_of_different_jobs(bench):
    for genes in neighbours(bench, EXCHANGE):
        assert (genes != bench.one).sum(axis=1).tolist() == [2, 0, 0]


def test_replace_takes_the_shortest_other_machine(bench):
    times = bench.shop.choice_time
    for genes in neighbours(bench, REPLACE):
        [operation] = np.flatnonzero((genes != bench.one).any(axis=0))
        others = set(bench.choices(operation)) - {bench.one[MACHINES, operation]}
        assert genes[MACHINES, operation] in others
        assert times[genes[MACHINES, operation]] == min(times[list(others)])


@pytest.mark.parametrize(("machines", "skills"), [(2, {3, 4, 5}), (1, {1, 2})])
def test_replace_draws_the_worker(machines, skills):
    options = [(machine, worker, 1 + worker) for machine, worker in np.ndindex(machines, 3)]
    bench = Bench(Instance.from_jobs("one", machines, [[options]], 3), 1)
    bench.one[1:] = 0
    assert {genes[WORKERS, 0] for genes in neighbours(bench, REPLACE)} == skills


def test_change_takes_the_most_efficient_other_worker(bench):
    efficiency = bench.shop.curves[:, 0]
    for genes in neighbours(bench, CHANGE):
        [operation] = np.flatnonzero((genes != bench.one).any(axis=0))
        others = set(bench.skills(bench.one[MACHINES, operation])) - {bench.one[WORKERS, operation]}
        assert genes[WORKERS, operation] in others
        assert efficiency[genes[WORKERS, operation]] == max(efficiency[list(others)])
