"""Each operator keeps a solution legal, and does what the article says."""

from collections import Counter

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shops import shops

from instances.generator import generate
from instances.model import Instance
from solver.checker import violations
from solver.decoding import decode_genes
from solver.hdpso import swarm
from solver.kernels.meter import new_meter
from solver.kernels.search import new_search
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, new_genes, operations_by_position
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.operators import crossover, initialisation, mutation, neighbourhoods, selection

NAMES = ["create", "pox", "machines", "workers", "swap", "machine", "worker", "neighbour", "undone", "follow"]
CREATE, POX, CROSS_MACHINES, CROSS_WORKERS, SWAP, MACHINE, WORKER, NEIGHBOUR, UNDONE, FOLLOW = range(len(NAMES))
SEEDS = st.integers(0, 2**32)


@numba.njit(_nrt=False)
def apply(search, operator, one, two, detail):
    """Operators have no Python wrappers, so this is the way in. One function compiles much faster than ten."""
    shop, random = search.shop, search.random
    operations_by_position(shop.job_start, one, search.decoding.upcoming, search.scratch.own_order)
    operations_by_position(shop.job_start, two, search.decoding.upcoming, search.scratch.other_order)
    if operator == CREATE:
        initialisation.create(search, one, detail % 3, detail // 3 % 2 == 1, detail // 6 % 2 == 1)
    elif operator == POX:
        crossover.cross_sequences(search, one, two)
    elif operator == CROSS_MACHINES:
        crossover.cross_machines(search, one, two)
    elif operator == CROSS_WORKERS:
        crossover.cross_workers(search, one, two)
    elif operator == SWAP:
        mutation.mutate_sequence(one, random)
    elif operator == MACHINE:
        mutation.mutate_machine(shop, one, random)
    elif operator == WORKER:
        mutation.mutate_worker(shop, one, random)
    elif operator == FOLLOW:
        swarm.follow(search, one, two, search.meter.best)
    else:
        move = neighbourhoods.draw_neighbour(shop, one, detail % 3, random)
        if operator == UNDONE and move.place >= 0:
            neighbourhoods.undo(one, detail % 3, move)


class Bench:
    def __init__(self, instance, seed):
        self.instance, self.shop = instance, shop_of(instance)
        self.search = new_search(self.shop, decoder_state_of(instance), new_meter(self.shop, 1, None, None), seed)
        self.one, self.two = self.create(0), self.create(0)

    def create(self, detail):
        genes = new_genes(self.shop)
        genes[SEQUENCE] = np.repeat(np.arange(self.instance.jobs), self.instance.job_lengths)
        apply(self.search, CREATE, genes, genes, detail)
        return genes

    def applied(self, operator, detail=0):
        one, two = self.one.copy(), self.two.copy()
        apply(self.search, operator, one, two, detail)
        return one, two

    def assert_legal(self, genes):
        shop, choices, skills = self.shop, genes[MACHINES], genes[WORKERS]
        assert tuple(np.bincount(genes[SEQUENCE])) == self.instance.job_lengths
        assert ((shop.choice_start[:-1] <= choices) & (choices < shop.choice_start[1:])).all()
        assert ((shop.skill_start[choices] <= skills) & (skills < shop.skill_end[choices])).all()
        assert violations(self.instance, decode_genes(self.instance, genes)) == []

    def by_position(self, genes, row):
        operations = np.argsort(np.argsort(genes[SEQUENCE], kind="stable"))
        return operations, (self.shop.choice_machine if row == MACHINES else self.shop.skill_worker)[
            genes[row, operations]
        ]


@given(shops(), SEEDS)
def test_every_operator_keeps_a_solution_legal(instance, seed):
    bench = Bench(instance, seed)
    for detail in range(12):
        bench.assert_legal(bench.create(detail))
    for operator in range(POX, len(NAMES)):
        for detail in range(3):
            bench.one, bench.two = bench.applied(operator, detail)
            bench.assert_legal(bench.one)
            bench.assert_legal(bench.two)


@given(shops(), SEEDS)
def test_a_move_is_undone_exactly(instance, seed):
    bench = Bench(instance, seed)
    assert all((bench.applied(UNDONE, neighbourhood)[0] == bench.one).all() for neighbourhood in range(3))


@pytest.fixture(params=range(8))
def bench(request):
    return Bench(generate(8, 6, seed=request.param, flexibility=(2, 4)), request.param)


def test_the_sequence_rules(bench):
    instance = bench.instance
    for rule, weight in [(1, lambda options: min(o.time for o in options)), (2, lambda options: 1)]:
        left = [[weight(instance.options(job, o)) for o in range(n)] for job, n in enumerate(instance.job_lengths)]
        for job in bench.create(rule)[SEQUENCE]:
            assert sum(left[job]) == max(map(sum, left))
            left[job].pop(0)


def test_the_balancing_rules_take_the_least_cost_plus_load(bench):
    genes, shop = bench.create(9), bench.shop
    machine_load, worker_load = Counter(), Counter()
    for operation in bench.by_position(genes, MACHINES)[0]:
        choice, skill = genes[MACHINES, operation], genes[WORKERS, operation]
        for taken, offered, ids, costs, load in [
            (
                choice,
                range(*shop.choice_start[operation : operation + 2]),
                shop.choice_machine,
                shop.choice_time,
                machine_load,
            ),
            (
                skill,
                range(shop.skill_start[choice], shop.skill_end[choice]),
                shop.skill_worker,
                shop.skill_cost,
                worker_load,
            ),
        ]:
            assert load[ids[taken]] + costs[taken] == min(load[ids[index]] + costs[index] for index in offered)
            load[ids[taken]] += costs[taken]


def test_pox_keeps_some_jobs_in_place_and_the_rest_in_the_other_order(bench):
    children = bench.applied(POX)
    kept = bench.search.scratch.job_marks.astype(bool)
    assert 0 < kept.sum() < len(kept)
    for child, own, other in zip(children, (bench.one, bench.two), (bench.two, bench.one), strict=True):
        stays = kept[own[SEQUENCE]]
        assert (child[SEQUENCE][stays] == own[SEQUENCE][stays]).all()
        assert (child[SEQUENCE][~stays] == other[SEQUENCE][~kept[other[SEQUENCE]]]).all()
        assert (child[1:] == own[1:]).all()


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


def test_workers_cross_between_two_points():
    anyone = [(0, worker, 1) for worker in range(2)]
    bench = Bench(Instance.from_jobs("free", 1, [[anyone] * 5] * 6, 2), 3)
    bench.one[WORKERS], bench.two[WORKERS] = bench.shop.skill_start, bench.shop.skill_start + 1
    one, two = (bench.by_position(child, WORKERS)[1] for child in bench.applied(CROSS_WORKERS))
    swapped = np.flatnonzero(one)
    assert len(swapped) == swapped[-1] - swapped[0] + 1
    assert (one + two == 1).all()


def test_the_mutations_change_one_thing_each(bench):
    def changes(operator):
        return (bench.applied(operator)[0] != bench.one).sum(axis=1).tolist()

    assert changes(SWAP) in ([2, 0, 0], [0, 0, 0])
    assert changes(MACHINE) == [0, 1, 1]
    assert changes(WORKER) == [0, 0, 1]


def test_the_neighbourhoods(bench):
    shop = bench.shop
    exchanged, replaced, changed = (bench.applied(NEIGHBOUR, neighbourhood)[0] for neighbourhood in range(3))
    assert (exchanged != bench.one).sum(axis=1).tolist() == [2, 0, 0]
    [operation] = np.flatnonzero(replaced[MACHINES] != bench.one[MACHINES])
    others = set(range(*shop.choice_start[operation : operation + 2])) - {bench.one[MACHINES, operation]}
    assert shop.choice_time[replaced[MACHINES, operation]] == min(shop.choice_time[list(others)])
    [operation] = np.flatnonzero((changed != bench.one).any(axis=0))
    choice = changed[MACHINES, operation]
    others = set(range(shop.skill_start[choice], shop.skill_end[choice])) - {bench.one[WORKERS, operation]}
    assert shop.curves[changed[WORKERS, operation], 0] == max(shop.curves[list(others), 0])


@numba.njit(_nrt=False)
def select(makespans, count, ranking, size, random):
    selection.rank_best(makespans, count, ranking)
    return selection.tournament(makespans, size, random)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=12), st.data())
def test_ranking_and_tournaments(values, data):
    makespans, ranking = np.array(values, dtype=float), np.zeros(len(values), dtype=np.int64)
    count = data.draw(st.integers(0, len(values)))
    winner = select(makespans, count, ranking, 500, np.array([1], dtype=np.uint64))
    assert ranking[:count].tolist() == np.argsort(makespans, kind="stable")[:count].tolist()
    assert makespans[winner] == makespans.min()


def test_the_sequence_rules_are_mixed_30_30_40():
    assert Counter(initialisation._RULE_CYCLE) == {0: 3, 1: 3, 2: 4}
