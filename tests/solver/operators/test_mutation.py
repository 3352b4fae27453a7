import numpy as np
import pytest
from operator_bench import MACHINE, MUTATE, SWAP, WORKER, Bench, flexible_bench

from instances.model import Instance
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS


@pytest.fixture(params=range(8))
def bench(request):
    return flexible_bench(request.param)


def test_the_mutations_change_one_thing_each(bench):
    def changes(operator):
        return (bench.applied(operator)[0] != bench.one).sum(axis=1).tolist()

    assert changes(SWAP) in ([2, 0, 0], [0, 0, 0])
    assert changes(MACHINE) == [0, 1, 1]
    assert changes(WORKER) == [0, 0, 1]


def test_the_swap_takes_any_two_different_positions():
    bench = Bench(Instance.from_jobs("four", 1, [[[(0, 1)]]] * 4), 1)
    pairs = {tuple(np.flatnonzero(bench.applied(SWAP)[0][SEQUENCE] != bench.one[SEQUENCE])) for _ in range(100)}
    assert pairs == {(first, second) for second in range(4) for first in range(second)}


@pytest.mark.parametrize(
    ("operator", "reached"),
    [(MACHINE, {(1, 0), (2, 3), (2, 4)}), (WORKER, {(0, 1), (0, 2)})],
    ids=["machine", "worker"],
)
def test_any_other_machine_or_worker_is_drawn_and_a_legal_worker_stays(operator, reached):
    crews = [(0, 1, 2), (0, 1), (3, 4)]
    options = [(machine, worker, 1 + machine + worker) for machine, crew in enumerate(crews) for worker in crew]
    bench = Bench(Instance.from_jobs("crews", 3, [[options, *[[(0, 0, 1)]] * 9]], 5), 1)  # nine have no choice
    bench.one[1:, 0] = 0
    mutants = [bench.applied(operator)[0] for _ in range(100)]
    assert {tuple(bench.by_position(genes, row)[1][0] for row in (MACHINES, WORKERS)) for genes in mutants} == reached


def test_a_mutation_is_all_three():
    bench = flexible_bench(1)
    changes = [(bench.applied(MUTATE)[0] != bench.one).sum(axis=1) for _ in range(50)]
    assert np.median(changes, axis=0).tolist() == [2, 1, 2]  # a new machine is also a new skill
