import numpy as np
import pytest
from operator_bench import CROSS, CROSS_MACHINES, CROSS_WORKERS, POX, Bench, flexible_bench

from instances.model import Instance
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS


@pytest.fixture(params=range(8))
def bench(request):
    return flexible_bench(request.param)


@pytest.fixture
def opposites():
    """Anything is legal. One parent has machine 0 and worker 0 throughout, and the other has 1 and 1."""
    anyhow = [(machine, worker, 1) for machine, worker in np.ndindex(2, 2)]
    bench = Bench(Instance.from_jobs("free", 2, [[anyhow] * 15] * 6, 2), 3)
    for side, parent in enumerate((bench.one, bench.two)):
        parent[MACHINES] = bench.shop.choice_start[:-1] + side
        parent[WORKERS] = bench.shop.skill_start[parent[MACHINES]] + side
    return bench


def swapped(bench, operator, row):
    """By trial and position: whether the two children have each other's gene."""
    trials = [[bench.by_position(child, row)[1] for child in bench.applied(operator)] for _ in range(200)]
    one, two = np.array(trials, dtype=int).transpose(1, 0, 2)
    assert (one + two == 1).all()
    return one


def test_pox_keeps_some_jobs_in_place_and_the_rest_in_the_other_order(bench):
    children = bench.applied(POX)
    kept = bench.search.scratch.job_marks.astype(bool)
    assert 0 < kept.sum() < len(kept)
    for child, own, other in zip(children, (bench.one, bench.two), (bench.two, bench.one), strict=True):
        stays = kept[own[SEQUENCE]]
        assert (child[SEQUENCE][stays] == own[SEQUENCE][stays]).all()
        assert (child[SEQUENCE][~stays] == other[SEQUENCE][~kept[other[SEQUENCE]]]).all()
        assert (child[1:] == own[1:]).all()


def test_pox_leaves_neither_set_of_jobs_empty():
    bench, splits = Bench(Instance.from_jobs("two", 1, [[[(0, 1)]]] * 2), 1), set()
    for _ in range(40):
        bench.applied(POX)
        splits.add(tuple(bench.search.scratch.job_marks))
    assert splits == {(0, 1), (1, 0)}


def test_machines_cross_by_position_and_are_repaired_to_the_shortest(bench):
    child, shop, seen = bench.applied(CROSS_MACHINES)[0], bench.shop, set()
    operations, machines = bench.by_position(child, MACHINES)
    parents = (bench.by_position(parent, MACHINES)[1] for parent in (bench.one, bench.two))
    for operation, machine, own, other in zip(operations, machines, *parents, strict=True):
        offered = slice(*shop.choice_start[operation : operation + 2])
        if machine != own and other in shop.choice_machine[offered]:
            assert machine == other
            seen.add("taken")
        elif machine != own:
            assert shop.choice_time[child[MACHINES, operation]] == shop.choice_time[offered].min()
            seen.add("repaired")
    assert seen == {"taken", "repaired"}
    assert (child[SEQUENCE] == bench.one[SEQUENCE]).all()


def test_machines_cross_at_many_points_and_legal_workers_stay(opposites):
    taken = swapped(opposites, CROSS_MACHINES, MACHINES)
    assert taken.mean(axis=0) == pytest.approx(np.full(90, 0.5), abs=0.15)
    assert np.abs(np.diff(taken)).mean() == pytest.approx(0.5, abs=0.02)
    assert not swapped(opposites, CROSS_MACHINES, WORKERS).any()


def test_workers_cross_between_two_points(opposites):
    stretches = [np.flatnonzero(taken) for taken in swapped(opposites, CROSS_WORKERS, WORKERS)]
    assert all(len(stretch) == stretch[-1] - stretch[0] + 1 for stretch in stretches)
    assert np.mean([stretch[[0, -1]] for stretch in stretches], axis=0) == pytest.approx([30, 60], abs=5)
    assert not swapped(opposites, CROSS_WORKERS, MACHINES).any()


@pytest.mark.parametrize("operator", [CROSS_MACHINES, CROSS_WORKERS])
def test_an_illegal_worker_gives_way_to_a_random_one(operator):
    bench = Bench(Instance.from_jobs("apart", 2, [[[(worker // 3, worker, 1 + worker) for worker in range(6)]]], 6), 1)
    bench.one[1:, 0], bench.two[1:, 0] = (0, 0), (1, 3)
    children = [child for _ in range(100) for child in bench.applied(operator)]
    assert {tuple(child[1:, 0]) for child in children} == {(worker // 3, worker) for worker in range(6)}


def test_a_crossover_is_all_three(opposites):
    assert all(swapped(opposites, CROSS, row).any(axis=1).all() for row in (MACHINES, WORKERS))
    assert (opposites.applied(CROSS)[0][SEQUENCE] != opposites.one[SEQUENCE]).any()
