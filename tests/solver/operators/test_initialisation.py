from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from operator_bench import LINEUP, Bench, flexible_bench

from instances.generator import generate
from instances.model import Instance
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, new_genes
from solver.operators.initialisation import MOST_OPERATIONS_LEFT, MOST_WORK_LEFT, RANDOM_JOB, initialise

BALANCE_MACHINES, BALANCE_WORKERS = 3, 6


def populate(search, population, makespans):
    initialise(search, LINEUP, population, makespans)


def follows(instance, genes, weight):
    left = [[weight(options) for options in job] for job in instance.all_options()]
    for job in genes[SEQUENCE]:
        if sum(left[job]) < max(map(sum, left)):
            return False
        left[job].pop(0)
    return True


def sequence_rule(bench, genes):
    if follows(bench.instance, genes, lambda options: min(option.time for option in options)):
        return MOST_WORK_LEFT
    return MOST_OPERATIONS_LEFT if follows(bench.instance, genes, lambda options: 1) else RANDOM_JOB


def balances(bench, genes, row):
    """Whether each operation in turn has taken the least cost plus load."""
    shop, load = bench.shop, Counter()
    ids, costs = (shop.choice_machine, shop.choice_time) if row == MACHINES else (shop.skill_worker, shop.skill_cost)
    for operation in bench.by_position(genes, row)[0]:
        taken = genes[row, operation]
        offered = bench.choices(operation) if row == MACHINES else bench.skills(genes[MACHINES, operation])
        if load[ids[taken]] + costs[taken] > min(load[ids[index]] + costs[index] for index in offered):
            return False
        load[ids[taken]] += costs[taken]
    return True


def rules(bench, genes):
    return sequence_rule(bench, genes), balances(bench, genes, MACHINES), balances(bench, genes, WORKERS)


@pytest.mark.parametrize("seed", range(4))
def test_a_solution_follows_the_rules_that_it_was_made_by(seed):
    bench = flexible_bench(seed)
    for rule in (RANDOM_JOB, MOST_WORK_LEFT, MOST_OPERATIONS_LEFT):
        for machines, workers in np.ndindex(2, 2):
            genes = bench.create(rule + machines * BALANCE_MACHINES + workers * BALANCE_WORKERS)
            assert rules(bench, genes) == (rule, machines, workers)


@pytest.fixture(params=[20, 100])
def mix(request):
    bench = Bench(generate(10, 6, flexibility=(2, 4)), 1)
    population, makespans = new_genes(bench.shop, request.param), np.zeros(request.param)
    populate(bench.search, population, makespans)
    assert makespans.tolist() == [bench.makespan(genes) for genes in population]
    return np.array([rules(bench, genes) for genes in population])


def test_the_sequence_rules_are_mixed_30_30_40(mix):
    shares = np.bincount(mix[:, 0]) / len(mix)
    assert shares[[RANDOM_JOB, MOST_WORK_LEFT, MOST_OPERATIONS_LEFT]].tolist() == [0.3, 0.3, 0.4]


def test_half_balance_their_machines_and_half_their_workers(mix):
    assert mix[:, 1:].mean(axis=0).tolist() == [0.5, 0.5]


@pytest.mark.parametrize("mix", [100], indirect=True)
def test_every_rule_meets_every_other(mix):
    assert len(np.unique(mix, axis=0)) == 3 * 2 * 2


def test_the_random_rules_draw_evenly():
    anyhow = [(machine, worker, 1 + machine + worker) for machine, worker in np.ndindex(3, 3)]
    bench = Bench(Instance.from_jobs("free", 3, [[anyhow] * length for length in (1, 2, 3)], 3), 1)
    drawn = [bench.create(RANDOM_JOB) for _ in range(900)]
    firsts = [
        [genes[SEQUENCE, 0], *(bench.by_position(genes, row)[1][0] for row in (MACHINES, WORKERS))] for genes in drawn
    ]
    for column in np.transpose(firsts):
        assert np.bincount(column) == pytest.approx([300] * 3, abs=50)


@pytest.mark.parametrize("rule", [RANDOM_JOB, MOST_WORK_LEFT, MOST_OPERATIONS_LEFT])
def test_a_job_joins_the_sequence_once_the_work_before_it_reaches_its_release(rule):
    jobs = [[[(0, 10)]] * length for length in (9, 2, 2, 8)]
    bench = Bench(replace(Instance.from_jobs("late", 1, jobs), release=(1000, 5, 5, 25)), 1)
    sequences = np.array([bench.create(rule)[SEQUENCE] for _ in range(40)])
    assert set(sequences[:, :2].flat) == {1, 2}
    assert 3 in sequences[:, 2]
    assert (sequences[:, 12:] == 0).all()
    if rule != RANDOM_JOB:
        assert (sequences[:, 2:8] == 3).all()
