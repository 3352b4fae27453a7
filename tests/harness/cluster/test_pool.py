"""The pool on a Ray of our own, with runs that last until the test opens their gate."""

from collections import deque
from contextlib import closing
from itertools import count

import psutil
import pytest
from processes import write_gated_solver
from support import wait_for

from harness.cluster.batches import Batches
from harness.cluster.demands import Demands
from harness.cluster.nodes import Nodes
from harness.cluster.pool import Pool
from harness.cluster.start import ray_session
from instances.errors import InputError
from instances.generator import generate
from solver.budget import Budget
from solver.parameters.conditions import complete
from solver.registry import find_solver
from solver.runs import RunRequest

SEEDS = count()
SHOP = generate(1, 1)
COMPILED = """
from shoptune import Solution

def solve(instance, params, budget, seed):
    import numba, numpy, pyarrow  # Ray is told that Arrow is missing, and Numba that BLAS is, but not for good
    from solver.toolbox.evaluation import read_asked

    assert read_asked.dispatcher.stats.cache_hits, "compiled in the worker"
    assert numba.njit(lambda a: a @ a)(numpy.ones(2)) == 2
    return Solution([0], [0], [0])
"""


@pytest.fixture(scope="module")
def restore():
    with ray_session(3, None) as restore:
        yield restore


@pytest.fixture
def runs(tmp_path):
    write_gated_solver(tmp_path)
    solver = find_solver("gated:solve", tmp_path)
    return lambda number, gate="none": [
        RunRequest(SHOP, solver, {"gate": gate}, Budget(evaluations=1), next(SEEDS)) for _ in range(number)
    ]


def open_pool(restore, cpus, built_in=()):
    return closing(Pool(restore, cpus, Demands(built_in), print))


def work(pool, backlog, number):
    """Until so many runs have ended."""
    done = []
    wait_for(lambda: done.extend(pool.work(backlog, 0.05)) or len(done) >= number, seconds=300)
    assert [result.error for _, result in done if result.error] == []
    return done


def workers():
    family = set(psutil.Process().children(recursive=True))
    return {p for p in psutil.process_iter(["name"]) if p in family and p.info["name"].startswith("ray::Worker")}


def seeds(done):
    return [request.seed for request, _ in done]


def test_runs_start_in_the_order_of_the_backlog(restore, runs):
    requests = runs(300)
    with open_pool(restore, 1) as pool:
        done = work(pool, deque(requests), 300)
    assert seeds(sorted(done, key=lambda pair: pair[1].started)) == [request.seed for request in requests]


@pytest.mark.slow
def test_a_slow_run_among_quick_ones_holds_up_no_other_and_each_ends_once(restore, runs, tmp_path):
    with open_pool(restore, 3) as pool:
        work(pool, deque(runs(600)), 600)  # after which it takes them all to be quick
        slow, *quick = requests = runs(1, "a") + runs(200)
        backlog = deque(requests)
        assert sorted(seeds(work(pool, backlog, 200))) == [request.seed for request in quick]
        (tmp_path / "a.open").touch()
        backlog += (later := runs(200))
        assert sorted(seeds(work(pool, backlog, 201))) == [request.seed for request in (slow, *later)]
        assert [pair for _ in range(10) for pair in pool.work(backlog, 0.1)] == []


@pytest.mark.slow
def test_a_worker_with_all_kernels_needs_at_most_150_mb_of_its_own(restore):
    """Its resident size also counts libraries, which all workers share and the page cache maps as it likes."""
    solvers, shop = [find_solver(name) for name in ("memetic", "ga-vns", "hdpso")], generate(15, 8)
    backlog = deque(RunRequest(shop, s, complete(s.parameters, {}), Budget(evaluations=2000), 0) for s in solvers)
    before = workers()
    with open_pool(restore, 1, [solver.name for solver in solvers]) as pool:
        work(pool, backlog, 3)
        (worker,) = workers() - before
        memory = worker.memory_info()
        print(memory)
        assert memory.rss - getattr(memory, "shared", 0) <= 150 * 2**20


@pytest.mark.slow
def test_a_worker_leaves_compiling_to_another_process(restore, tmp_path):
    (tmp_path / "compiled.py").write_text(COMPILED)
    request = RunRequest(SHOP, find_solver("compiled:solve", tmp_path), {}, Budget(evaluations=1), 0)
    with open_pool(restore | {"SHOPTUNE_CACHE": str(tmp_path / "empty")}, 1) as pool:
        assert work(pool, deque([request]), 1)[0][1].values["makespan"] > 0
    assert list(tmp_path.glob("empty/kernels/**/*.nbc"))


def test_batches_are_of_runs_known_to_be_quick(runs):
    batches, backlog = Batches(), deque(runs(2000))
    assert len(batches.take(backlog, 2)[0]) == 1
    for request in runs(200):
        batches.note(request, 0.001)
    assert len(batches.take(backlog, 2)[0]) == 128
    assert len(batches.take(deque(runs(40)), 2)[0]) == 10
    for seconds in (5, 0.001, 0.001):
        batches.note(backlog[0], seconds)
    assert len(batches.take(backlog, 2)[0]) == 1


@pytest.mark.parametrize("text", ["soon", "0", "nan"])
def test_a_bad_node_timeout_is_refused(monkeypatch, text):
    monkeypatch.setenv("SHOPTUNE_NODE_TIMEOUT", text)
    with pytest.raises(InputError, match="SHOPTUNE_NODE_TIMEOUT must be a positive number of seconds"):
        Nodes(print, {})
