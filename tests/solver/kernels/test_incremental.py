"""A search that follows its moves in a trace must take the very decisions of one that decodes each neighbour whole."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from operator_bench import HDPSO_LINEUP, LINEUP, Bench, compiled, ready
from shops import learning_shops, shops

import shoptune
from instances.generator import generate
from instances.model import Setups
from solver.genetic import evolution
from solver.hdpso import swarm
from solver.kernels import curves
from solver.kernels.decoder import decode_exactly, makespan, new_decoder_state
from solver.kernels.incremental.trace import can_be_traced, new_trace, trace_in_blocks
from solver.kernels.meter import new_meter
from solver.kernels.randomness import uniform
from solver.kernels.scoring import new_scoring
from solver.kernels.search import new_search
from solver.kernels.shop import build_shop
from solver.operators.lineup import NOTHING
from solver.operators.local_search import drop, evaluate_move, keep, start_from
from solver.operators.neighbourhoods import draw_neighbour
from solver.schedules.objectives import MAKESPAN, Objective

SEEDS = st.integers(0, 2**32)
SIZES = {"jobs": 7, "length": 5}


def with_setups(instance, seed, longest):
    """Half of the setups take no time, so the triangle inequality fails often. Sevenths make sums round."""
    random = np.random.default_rng(seed)
    families = [random.integers(3, size=length).tolist() for length in instance.job_lengths]
    shape = (instance.machines, 4, 3)
    times = random.integers(2, size=shape) * random.integers(7 * longest, size=shape) / 7
    return replace(instance, setups=Setups(families, times[:, :3], times[:, 3]))


@st.composite
def timed_shops(draw):
    """Of every kind and curve, with and without setups and releases."""
    instance = draw(shops(**SIZES) | shops(**SIZES) | learning_shops(**SIZES))
    if draw(st.booleans()):
        instance = with_setups(instance, draw(SEEDS), draw(st.sampled_from([3, 100])))
    if draw(st.booleans()):
        instance = replace(instance, release=tuple(draw(st.integers(0, 300)) / 3 for _ in range(instance.jobs)))
    return instance


def search_of(instance, seed, evaluations, objective=MAKESPAN):
    shop = build_shop(instance)
    decoding = new_decoder_state(shop, curves.build_table(shop))
    meter = new_meter(shop, None, evaluations, None)
    return new_search(shop, decoding, new_scoring(instance, shop, objective), meter, seed)


def outcomes(instance, seed, block, evaluations=600):
    """All that GA-VNS and HDPSO leave behind. Without a `block` they decode every neighbour whole."""
    left = []
    for kernel, lineup, new_population, parameters in [
        (evolution.evolve, LINEUP, evolution.new_populations, evolution.Settings(0.8, 0.3, 1, 2, 2, 15)),
        (swarm.fly, HDPSO_LINEUP, swarm.new_swarm, swarm.Settings(0.3, 0.3, 0.3, 2, 50, 8.0, 0.001)),
    ]:
        search = search_of(instance, seed, evaluations)
        trace = trace_in_blocks(search, block) if block and can_be_traced(search) else new_trace(search, moves=0)
        population = new_population(search.shop, 4)
        kernel(ready(search), lineup, trace, population, parameters)
        arrays = [getattr(population, name) for name, _ in population.layout.members]
        left += [*arrays, search.random, search.meter.best, search.meter.history[:, ::2]]
    return [array.tobytes() for array in left]


@settings(max_examples=200)
@given(timed_shops(), SEEDS, st.integers(1, 6))
def test_searches_end_the_same_with_and_without_a_trace(instance, seed, block):
    assert outcomes(instance, seed, block) == outcomes(instance, seed, None)


@pytest.mark.parametrize("entries", [600, 1200, 1800, 2400])
def test_a_search_may_run_off_the_table_of_efficiencies(monkeypatch, entries):
    instance = generate(10, 5)
    expected = outcomes(instance, 1, None, 5000)
    monkeypatch.setattr(curves, "_TABLE_ENTRIES", entries)
    assert curves.build_table(build_shop(instance)).cut_short.any()
    assert outcomes(instance, 1, 4, 5000) == expected


@compiled
def walk(search, lineup, trace, genes, log):
    """Notes each move's limit, the value that the trace gives, and that of a whole decode."""
    start_from(search, trace, genes)
    current = makespan(search.shop, search.decoding, genes)
    for step in range(len(log)):
        move = draw_neighbour(search, lineup, genes, step % 3)
        if move.kind == NOTHING:
            continue
        whole = makespan(search.shop, search.decoding, genes)
        is_close_call = uniform(search.random) < 0.3
        limit = max(current, whole) if is_close_call else current
        log[step, 0] = limit
        log[step, 1] = evaluate_move(search, trace, genes, move, limit)
        log[step, 2] = whole
        if whole <= current:
            keep(search, trace, genes, move)
            current = whole
        else:
            drop(search, lineup, trace, genes, move)


@pytest.mark.parametrize("setups", [0, 30])
@pytest.mark.parametrize("learning", [False, True])
def test_a_value_is_exact_unless_it_is_above_the_limit(learning, setups):
    instance = replace(generate(12, 6, learning=learning), release=tuple(job * 10 / 3 for job in range(12)))
    bench = Bench(with_setups(instance, 1, setups) if setups else instance, 1)
    log = np.zeros((30_000, 3))
    walk(bench.search, LINEUP, bench.trace, bench.one, log)
    limit, given_value, whole = log[log[:, 2] > 0].T
    cut_short = np.isinf(given_value)
    assert (given_value[~cut_short] == whole[~cut_short]).all()
    assert (whole[cut_short] > limit[cut_short]).all()
    assert cut_short.sum() > 0.6 * (whole > limit).sum()


@settings(max_examples=150)
@given(timed_shops(), SEEDS)
def test_the_quick_decoders_give_the_bits_of_the_exact_one(instance, seed):
    bench = Bench(instance, seed)
    starts, ends = np.zeros((2, instance.operations))
    decode_exactly(bench.shop, bench.search.decoding, bench.one, starts, ends)
    assert bench.makespan(bench.one) == ends.max()


def test_other_objectives_and_forgetting_are_not_traced():
    instance = generate(10, 6, due_dates=1.1)
    assert can_be_traced(search_of(instance, 1, 1))
    assert not can_be_traced(search_of(instance, 1, 1, Objective.of("tardiness")))
    assert not can_be_traced(search_of(generate(10, 6, curve={"half_life": 30}), 1, 1))


@pytest.mark.parametrize(
    ("solver", "learning", "best", "improvements", "found_at"),
    [
        ("ga", True, 119.38401296209616, 38, 8118),
        ("ga-vns", True, 96.9433840194237, 121, 14702),
        ("hdpso", True, 103.19586449058481, 111, 19863),
        ("ga", False, 80.0, 19, 15342),
        ("ga-vns", False, 83.0, 21, 8666),
        ("hdpso", False, 80.0, 23, 16072),
    ],
)
def test_results_are_those_of_the_release_that_decoded_all(solver, learning, best, improvements, found_at):
    schedule = shoptune.solve(generate(12, 8, learning=learning), solver, evaluations=20_000)
    assert schedule.makespan == pytest.approx(best, rel=1e-12)
    assert (len(schedule.history), schedule.history[-1][0]) == (improvements, found_at)
